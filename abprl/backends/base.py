"""The one job of a backend: advance a state under given speeds and torques."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import torch
from torch import Tensor

from abprl._support import checks
from abprl.errors import BadValue, SimulationError
from abprl.physics._step.compose import Composer
from abprl.physics._time_step import watch
from abprl.physics.box import geometry
from abprl.physics.fields._mesh_field import mesh_field, mesh_is_accurate
from abprl.physics.fields.chemical import Field, direct_field
from abprl.physics.interactions import Effects, Interactions, Moment, with_replaced_flow
from abprl.physics.state import State
from abprl.physics.world import SOLID, World

# A position that was set may lie behind a wall by this share of the box.
ROUNDING = 1e-9


class Conditions(NamedTuple):
    """What may differ between replicas and particles during one call. None changes nothing.

    Attributes:
        present: [replicas, particles] flags. A particle that is not present still moves, but no
            pair term acts on it or comes from it, and it neither catches nor is caught.
        diffusion_scale: [replicas, particles, 2], factors on D and on D_r.
    """

    present: Tensor | None = None
    diffusion_scale: Tensor | None = None


UNCHANGED = Conditions()


def _calls_a_subclass(world: World) -> bool:
    """Whether a step needs a method that a subclass of `Surroundings` has replaced."""
    only_for_starts = {"open_area"} if world.predators else {"open_area", "is_open"}
    return bool(set(world.surroundings.replaced) - only_for_starts)


class Call(NamedTuple):
    """The arguments of `Backend.advance`."""

    state: State
    speed: Tensor
    torque: Tensor
    steps: int
    conditions: Conditions

    def of(self, replicas: slice) -> "Call":
        """The same for some of the replicas."""
        present, scale = (None if one is None else one[replicas] for one in self.conditions)
        state, drive = self.state.map(itemgetter(replicas)), (self.speed, self.torque)
        return Call(
            state, drive[0][replicas], drive[1][replicas], self.steps, Conditions(present, scale)
        )

    def moment(self, world: World) -> Moment:
        scale = self.conditions.diffusion_scale
        return Moment.of(self.state, world)._replace(
            speed=self.speed, torque=self.torque, diffusion_scale=scale
        )


class Backend(ABC):
    """Each step does, in this order:

    1. Find how every particle's position, angle and variables change, from the state before the
       step: its motion, the terms and noise. A body moves as one, under the forces on its beads.
    2. Reflect the moves at the walls, apply them, and wrap into the box.
    3. Count the particles that a predator has caught, and put them back at random.
    4. With long steps, mirror the overlaps of solid particles, and apply that as in 2.
    """

    # Above this many sources, the mesh is quicker than this backend's direct sum.
    mesh_above = 1000
    # Whether it can call the methods that a subclass of `Surroundings` has replaced.
    runs_python = True

    def __init__(self, world: World, device: torch.device) -> None:
        if _calls_a_subclass(world) and not self.runs_python:
            raise BadValue(
                "backend",
                "compiled",
                f"torch, since {type(world.surroundings).__name__} has its own"
                f" {' and '.join(world.surroundings.replaced)}. Every backend runs a flow that is"
                " written as an abprl.forces.Flow, and walls that are circles or segments",
            )
        self._world, self._device = world, device
        self._sources = world.indices("emits", device)
        self._particles = world.particles
        self._variables = world._names.variables[1:]
        self._watch = watch.Watch(world)
        self._decided = Composer(world).decided()

    @property
    def world(self) -> World:
        return self._world

    @cached_property
    def interactions(self) -> Interactions:
        return Interactions(self.world, self._device)

    def advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions | None = None,
    ) -> None:
        """Move `state` on by `steps` times `world.dt`, in place.

        `speed` and `torque` are [replicas, particles] and hold throughout. The noise depends
        on each replica's key and step, and on how time is cut into calls.
        """
        steps = checks.count("steps", steps)
        shape = (state.key.shape[0], self._particles)
        if self._variables or state.variables:
            self._check_variables(state, shape)
        present, diffusion_scale = conditions or UNCHANGED
        for name, tensor, expected in (
            ("speed", speed, shape),
            ("torque", torque, shape),
            ("state.position", state.position, (*shape, 2)),
            ("state.angle", state.angle, shape),
            ("state.travelled", state.travelled, (*shape, 2)),
            ("state.captures", state.captures, shape),
            ("state.step", state.step, shape[:1]),
            ("state.earlier_steps", state.earlier_steps, shape[:1]),
            ("present", present, shape),
            ("diffusion_scale", diffusion_scale, (*shape, 2)),
        ):
            if tensor is not None and tensor.shape != expected:
                raise BadValue(f"{name}.shape", tuple(tensor.shape), str(expected))
        world, call = self._world, Call(state, speed, torque, steps, conditions or UNCHANGED)
        if self._decided:
            values = self.interactions.evaluate(self._decided, call.moment(world), steps * world.dt)
            self._write_values(state, values)
        self._advance(state, speed, torque, steps, *([conditions] if conditions else []))
        self._count_steps(state, steps)
        for check in self._watch.due(shape[0] * shape[1], steps):
            check(self.interactions, self._moment(call), world.schedule(steps)[1])

    def effects(
        self,
        state: State,
        name: str | None = None,
        present: Tensor | None = None,
        speed: Tensor | None = None,
    ) -> Effects:
        """What all of the world's terms do in `state`, or the one with this name in `forces`.

        `present` is as in `Conditions`. Formulas read `speed` [replicas, particles], or else 0.
        """
        world = self.world
        labels = (
            [*world.terms]
            if name is None
            else [f"forces.{checks.choice('force', name, world.forces)}"]
        )
        moment = Moment.of(state, world)._replace(speed=speed)
        if any(label in world.pair_terms for label in labels):
            moment = moment._replace(pairs=self.interactions.pairs(state.position, present=present))
        effects = self.interactions.effects(labels, moment)
        return with_replaced_flow(world, effects, moment) if name is None else effects

    def chemical_field(self, position: Tensor, receivers: slice) -> Field:
        """The field of all emitting particles at the particles `receivers`."""
        world = self.world
        if position.shape[1:] != (self._particles, 2):
            raise BadValue("position.shape", tuple(position.shape), f"(…, {world.particles}, 2)")
        receivers = slice(*receivers.indices(self._particles)[:2])
        many = min(self._sources.numel(), receivers.stop - receivers.start) > self.mesh_above
        if many and mesh_is_accurate(len(self._sources), world.space, world.decay_length):
            return mesh_field(position, self._sources, receivers, world.space, world.decay_length)
        return self._direct_field(position, receivers)

    def separations(self, position: Tensor, origins: slice, target: int) -> Tensor:
        """The shortest vectors [replicas, origins, 2] from some particles to one `target`."""
        return self.world.space.separation(position[:, origins], position[:, target, None])

    def in_body_frame(self, vector: Tensor, angle: Tensor, members: slice) -> Tensor:
        """`vector` [replicas, members, 2] as its components (ahead, to the left).

        `angle` is [replicas, particles], the headings of all particles in radians.
        """
        return geometry.to_body_frame(vector, geometry.unit_vector(angle[:, members]))

    def _check_variables(self, state: State, shape: tuple[int, int]) -> None:
        state._require_variables(self._variables)
        for name, values in state.variables.items():
            if values.shape != shape:
                raise BadValue(f"state.variables[{name!r}].shape", tuple(values.shape), str(shape))

    def _count_steps(self, state: State, steps: int) -> None:
        state.step += steps

    @abstractmethod
    def _advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions = UNCHANGED,
    ) -> None: ...

    def _direct_field(self, position: Tensor, receivers: slice) -> Field:
        world = self.world
        return direct_field(position, self._sources, receivers, world.space, world.decay_length)

    def _write_values(self, state: State, values: Sequence[Tensor] | Tensor) -> None:
        """Copy the angle and the variables, in the step's order, into `state`."""
        state.angle.copy_(geometry.wrap(values[0], math.tau))
        for index, name in enumerate(self._variables, start=1):
            state.variables[name].copy_(values[index])

    def _moment(self, call: Call, elapsed: float = 0.0) -> Moment:
        moment, present = call.moment(self.world), call.conditions.present
        has_pairs = bool(self.world.pair_terms)
        pairs = self.interactions.pairs(moment.position, present=present) if has_pairs else None
        return moment._replace(time=moment.time + elapsed, pairs=pairs)

    def _went_too_far(self, before: Call, elapsed: float, dt: float) -> SimulationError:
        """The error for a step that began in the state of `before`, `elapsed` into the call."""
        given = before.state.position, before.state.angle, before.speed, before.torque
        if all(one.isfinite().all() for one in given):
            watch.blame(self.interactions, self._moment(before, elapsed), dt, not self.runs_python)
        return self._not_finite()

    def _not_finite(self) -> SimulationError:
        return SimulationError(
            "A position, angle, speed or torque is not finite, or a particle moved half the box"
            " in one step. Check the action set and the time step."
        )

    def _not_open(self) -> SimulationError:
        return SimulationError(
            "A position is inside an obstacle, beyond a wall or not finite. Check the state that"
            " was set."
        )

    def _pushed_through(self) -> SimulationError:
        closest = self.world.pair_terms[SOLID].closest
        advice = (
            "long_dt or the speed" if self.world.mirrors else "dt or the speed, or raise epsilon"
        )
        return SimulationError(
            f"Particles were pushed through each other (closer than {closest:.2f} diameters)."
            f" Lower {advice}."
        )
