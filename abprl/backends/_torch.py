"""The step in plain torch, on any device. The other backends are tested against this."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from abprl.backends.base import ROUNDING, UNCHANGED, Backend, Call, Conditions
from abprl.physics import noise
from abprl.physics._placing import placement
from abprl.physics._step import slots
from abprl.physics._step.capture import touches
from abprl.physics._step.compose import VARIANCE, step_of
from abprl.physics._step.evaluation import Evaluator, Partners
from abprl.physics._step.lowering import Stage
from abprl.physics.box.geometry import length
from abprl.physics.box.neighbours import Pairs
from abprl.physics.interactions import Interactions, Moment
from abprl.physics.particles.rigid_motion import Bodies
from abprl.physics.state import State
from abprl.physics.world import SOLID, World

# As a share of the shortest range.
SKIN = 0.4
PARTICLE_STEPS_PER_DRAW = 2**14
# Under a step's key, the normals have the labels from 0 on, and a capture has this one.
CAPTURE_LABEL = -3


class _PairList:
    """The near pairs, listed anew when a particle has used up half the skin."""

    def __init__(
        self, interactions: Interactions, position: Tensor, present: Tensor | None
    ) -> None:
        self._interactions, self._present, world = interactions, present, interactions.world
        self._space, self._skin = world.space, SKIN * float(world.ranges[world.ranges > 0].min())
        self._list(position)

    def _list(self, position: Tensor) -> None:
        self._listed_at = position.clone()
        self._pairs = self._interactions.pairs(position, self._skin, self._present)
        ranges = position.new_tensor(self._interactions.world.ranges)
        self._reach = self._interactions.of_kinds(ranges, self._pairs)

    def at(self, position: Tensor) -> Pairs:
        """The pairs that are in range at `position` [replicas, particles, 2]."""
        if length(self._space.separation(self._listed_at, position)).max() > self._skin / 2:
            self._list(position)
        (first, second, _), flat = self._pairs, position.reshape(-1, 2)
        separation = self._space.separation(flat[first], flat[second])
        near = (length(separation) < self._reach).nonzero()[:, 0]
        return Pairs(first[near], second[near], separation[near])


class Repulsion:
    """The forces between solid particles alone, for programs with a time loop of their own."""

    def __init__(self, world: World, solid: Tensor, position: Tensor) -> None:
        self._interactions = Interactions(world, solid.device)
        self._near = _PairList(self._interactions, position, None)

    def force(self, all_positions: Tensor) -> tuple[Tensor, Tensor]:
        """The force on each particle [replicas, particles, 2], and r² of each pair in range."""
        pairs, zeros = self._near.at(all_positions), 0 * all_positions[..., 0]
        moment = Moment(all_positions, zeros, zeros[:, 0], pairs)
        return self._interactions.effects([SOLID], moment).force, pairs.separation.square().sum(-1)


class TorchBackend(Backend):
    """Evaluates the step in float64. It changes no tensor in place until a call has ended.

    Args:
        world: What it simulates.
        device: Where the state lives.
    """

    def __init__(self, world: World, device: torch.device) -> None:
        super().__init__(world, device)
        self._step, lowering = step_of(world)
        self._evaluator = Evaluator(lowering, device)
        self._predators = world.indices("is_predator", device)
        self._capture_radius = world.per_particle("capture_radius", device)[self._predators]
        self._is_prey = world.per_particle("is_prey", device)
        self._bodies = [Bodies(world, kind.name) for kind in world.bodies]

    def _advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions = UNCHANGED,
    ) -> None:
        call = Call(state, speed, torque, steps, conditions)
        steps, dt = self.world.schedule(steps)
        self._check_start(state)
        run = _Run(self, call, dt)
        draws = _draws(state.streams("motion"), steps, self._step.shared.normals)
        for step, (normals, keys) in enumerate(draws):
            run.slots |= {slots.TIME: (run.began + step * dt,), slots.NORMAL: normals.unbind(-1)}
            for stage in self._step.moves:
                before = run.position
                too_far, too_close = run.move(stage)
                if too_close or too_far:
                    run.write(state)
                    raise (
                        self._pushed_through()
                        if too_close
                        else self._went_too_far(call, step * dt, dt)
                    )
                if len(self._predators) and stage is self._step.moves[0]:
                    run.capture(before, keys)
        run.write(state)

    def _check_start(self, state: State) -> None:
        if not state.position.isfinite().all():
            raise self._not_finite()
        space = self.world.space
        if not space.is_open(state.position, -ROUNDING * max(space.extents)).all():
            raise self._not_open()


class _Run:
    """The state of one call, as it changes from move to move."""

    def __init__(self, backend: TorchBackend, call: Call, dt: float) -> None:
        self._backend, self._world, self._step, self._dt = backend, backend.world, backend._step, dt
        self._present, moment = call.conditions.present, call.moment(backend.world)
        interactions = backend.interactions
        self.slots = backend._evaluator.fixed(interactions.inputs(moment), dt)
        self.slots |= interactions.state_slots(moment)
        self.position, (self.began,) = call.state.position, self.slots[slots.TIME]
        self._travelled, self._captures = call.state.travelled, call.state.captures
        self._place(self.position, self.slots[slots.VALUE])
        has_sums = any(stage.summands for stage in self._step.moves)
        self._near = _PairList(interactions, self.position, self._present) if has_sums else None

    def move(self, stage: Stage) -> tuple[bool, bool]:
        """Make one of the step's moves, unless it raises one of the two flags that it returns."""
        world, space = self._world, self._world.space
        if "flow" in world.surroundings.replaced:
            flow, rotation = world.surroundings.flow(self.position, world.box)
            self.slots[slots.OUTSIDE] = (*flow.unbind(-1), rotation)
        pairs = Partners(*self._near.at(self.position)) if self._near and stage.summands else None
        parts, changes, faults = self._backend._evaluator.run(stage, self.slots, pairs)
        too_far, too_close = (bool(fault.any() if fault.dim() else fault) for fault in faults)
        if too_far or too_close:
            return too_far, too_close
        move = self._stacked(parts)
        for bodies in self._backend._bodies:
            angle = self.slots[slots.VALUE][0]
            move, changes[0] = bodies.rigid(self.position, angle, move, changes[0].expand_as(angle))
        if self._step.has_walls:
            made = space.reflect(self.position, move)
            self.slots |= {slots.MOVE: move.unbind(-1), slots.MADE: made.unbind(-1)}
            parts, changes = self._run(self._step.settle, **{slots.CHANGE: changes})
            move = self._stacked(parts)
        values = [
            old + change for old, change in zip(self.slots[slots.VALUE], changes, strict=True)
        ]
        self._travelled = self._travelled + move
        self._place(space.wrap(self.position + move), values)
        return False, False

    def capture(self, before: Tensor, keys: Tensor) -> None:
        world, backend, predators = self._world, self._backend, self._backend._predators
        sight = self._to_predators(self.position)
        gap = length(sight) - backend._capture_radius
        touched = gap < 0
        if self._step.has_bridges:
            own = self.slots[slots.CONSTANT][VARIANCE].expand_as(keys)
            gap_before = length(self._to_predators(before)) - backend._capture_radius
            draws = noise.uniform(noise.split(noise.branch(keys, -2), len(predators)))
            variance = own[..., None] + own[:, None, predators]
            touched = touches(gap, gap_before, variance, world.dt / self._dt, draws)
        touched &= backend._is_prey[:, None]
        if self._present is not None:
            touched &= self._present[..., None] & self._present[:, None, predators]
        if not touched.any():
            return
        touched &= ~world.space.blocks(self.position[:, :, None].expand_as(sight), sight)
        position, caught = placement.respawn(world, self.position, touched.any(-1), keys)
        first_to_touch = touched & (touched.cumsum(-1) == 1) & caught[..., None]
        self._captures = (self._captures + caught).index_add(1, predators, first_to_touch.sum(1))
        draws = noise.uniform(noise.split(noise.branch(keys, -1), self._step.shared.draws))
        given = {slots.POSITION: position.unbind(-1), slots.DRAW: draws.unbind(-1)}
        both = zip(*self._run(self._step.respawn, **given), self.slots[slots.VALUE], strict=True)
        self._place(position, [torch.where(caught, new, old) for new, old in both])

    def write(self, state: State) -> None:
        state.position.copy_(self.position)
        state.travelled.copy_(self._travelled)
        state.captures.copy_(self._captures)
        self._backend._write_values(state, self.slots[slots.VALUE])

    def _place(self, position: Tensor, values: Sequence[Tensor]) -> None:
        self.position, self.slots[slots.POSITION] = position, position.unbind(-1)
        (self.slots[slots.VALUE],) = self._run(self._step.confine, **{slots.VALUE: values})

    def _run(self, stage: Stage, **given: Sequence[Tensor]) -> list[list[Tensor]]:
        return self._backend._evaluator.run(stage, self.slots | given)

    def _stacked(self, parts: Sequence[Tensor]) -> Tensor:
        return torch.stack(torch.broadcast_tensors(*parts, self._captures)[:-1], dim=-1)

    def _to_predators(self, position: Tensor) -> Tensor:
        """[replicas, particles, predators, 2]."""
        predators = position[:, None, self._backend._predators]
        return self._world.space.separation(position[:, :, None], predators)


def _draws(streams: Tensor, steps: int, normals: int) -> Iterator[tuple[Tensor, Tensor]]:
    """For each step: every particle's normals, and its key for a capture."""
    batch = max(1, PARTICLE_STEPS_PER_DRAW // streams.numel())
    for numbers in torch.arange(steps, device=streams.device).split(batch):
        keys = noise.branch(streams, numbers[:, None, None])
        yield from zip(
            noise.normal(noise.split(keys, normals)), noise.branch(keys, CAPTURE_LABEL), strict=True
        )
