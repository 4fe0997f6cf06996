"""Formulas in plain torch: what a world's terms, or any graphs, give in one state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from abprl._graph.expressions import Expression, Program, torch_program
from abprl._graph.formulas import as_python_reads
from abprl.errors import SettingError
from abprl.forces import Pair
from abprl.physics._step import slots
from abprl.physics._step.evaluation import Evaluator, Partners, Slots
from abprl.physics._step.lowering import Lowering, Stage
from abprl.physics._step.slots import Inputs
from abprl.physics.box.neighbours import Pairs, find_pairs
from abprl.physics.state import State
from abprl.physics.world import World


class Effects(NamedTuple):
    """What terms do to each particle. All are [replicas, particles], vectors with a last axis.

    Attributes:
        force: Times the mobility, a velocity.
        torque: The angular speed that torques and energies cause.
        flow: The fluid's velocity.
        rotation: The fluid's angular speed, half its vorticity.
        energy: The external energy, and half that of each pair, so that the sum is the box's.
    """

    force: Tensor
    torque: Tensor
    flow: Tensor
    rotation: Tensor
    energy: Tensor


class Moment(NamedTuple):
    """What formulas depend on. `time` is [replicas], and `pairs` holds all that are in range.

    Without a speed and a torque the particles are at rest. `diffusion_scale` is as in `Conditions`.
    """

    position: Tensor
    angle: Tensor
    time: Tensor
    pairs: Pairs | None = None
    variables: Mapping[str, Tensor] = {}
    speed: Tensor | None = None
    torque: Tensor | None = None
    diffusion_scale: Tensor | None = None

    @classmethod
    def of(cls, state: State, world: World) -> "Moment":
        return cls(
            state.position, state.angle, state.clock.double() * world.dt, None, state.variables
        )


@dataclass(frozen=True)
class _Values:
    """The angle and the variables by index. A picture of real particles has none of the latter."""

    moment: Moment
    names: Sequence[str]

    def __getitem__(self, index: int) -> Tensor:
        if index and self.names[index] not in self.moment.variables:
            raise SettingError(f"A formula reads {self.names[index]}, which this state lacks.")
        return self.moment.variables[self.names[index]] if index else self.moment.angle


class Interactions:
    """Evaluates graphs of a world on one device: for all particles, or `only` one of a kind."""

    def __init__(
        self,
        world: World,
        device: torch.device,
        only: str | None = None,
        program: Callable[..., Program] = torch_program,
    ) -> None:
        self.world, self._device, self._program = world, device, program
        self._on_device = partial(torch.tensor, device=device)
        kinds = world.spread(range(len(world.kinds)))
        self._kind = self._on_device(kinds if only is None else kinds[world.slices[only]][:1])
        self._owner = self._on_device(world.owners()) if world.bodies else None
        self._ranges = self._on_device(world.ranges)
        self._zero, self._one = self._on_device((0.0, 1.0), dtype=torch.float64)
        particle = torch.arange(len(self._kind), device=device) if world.bodies else self._zero
        self._identity = self._kind.double(), particle.double()
        self._stages: dict[tuple[Expression, ...], tuple[Stage, Evaluator]] = {}
        self._effects: dict[tuple[str, ...], tuple[Expression, ...]] = {}

    def pairs(self, position: Tensor, skin: float = 0.0, present: Tensor | None = None) -> Pairs:
        """The pairs that some term reaches, or would if they came `skin` closer."""
        pairs = find_pairs(position, self.world.space, float(self.world.ranges.max()) + skin)
        reach = self.of_kinds(self._ranges, pairs)
        kept = (reach > 0) & (pairs.separation.square().sum(-1) < (reach + skin) ** 2)
        if self._owner is not None:
            own, other = (self._owner[index % self.world.particles] for index in pairs[:2])
            kept &= own != other
        if present is not None:
            kept &= present.flatten()[pairs.first] & present.flatten()[pairs.second]
        index = kept.nonzero()[:, 0]
        return Pairs(*(column[index] for column in pairs))

    def of_kinds(self, table: Tensor, pairs: Pairs) -> Tensor:
        """For each pair, the entry of `table` [kinds, kinds]."""
        own, other = (self._kind[index % self.world.particles] for index in pairs[:2])
        return table[own, other]

    def inputs(self, moment: Moment) -> Inputs:
        drive = (
            self._zero if one is None else one.double() for one in (moment.speed, moment.torque)
        )
        scale = moment.diffusion_scale
        scales = (
            (self._one,) * 2 if scale is None else scale.to(self._device, torch.float64).unbind(-1)
        )
        return Inputs(*self._identity, *drive, *scales)

    def state_slots(self, moment: Moment) -> dict[str, Any]:
        return {
            slots.POSITION: moment.position.unbind(-1),
            slots.VALUE: _Values(moment, self.world._names.variables),
            slots.TIME: (moment.time[:, None],),
        }

    def evaluate(
        self,
        graphs: Iterable[Expression],
        moment: Moment,
        dt: float = 0.0,
        shift: Tensor | None = None,
        more: Callable[[int], Slots] | None = None,
    ) -> Tensor:
        """Graphs over the world's slots, as [graphs, replicas, particles].

        With `shift` (x, y, angle), each particle gets what it would if it alone were displaced by
        that. `more` gives further slots, from the number of random ones that the graphs have.
        """
        graphs = tuple(graphs)
        if graphs not in self._stages:
            lowering = Lowering(self.world._names)
            stage = lowering.stage(graphs)
            self._stages[graphs] = stage, Evaluator(lowering, self._device, self._program)
        stage, evaluator = self._stages[graphs]
        given = evaluator.fixed(self.inputs(moment), dt) | self.state_slots(moment)
        given |= more(max(evaluator.shared.draws, evaluator.shared.normals)) if more else {}
        pairs = moment.pairs and Partners(*moment.pairs, given)
        if shift is not None:
            position = self.world.space.wrap(moment.position + shift[:2])
            given = given | self.state_slots(
                moment._replace(position=position, angle=moment.angle + shift[2])
            )
            pairs = pairs and pairs._replace(separation=pairs.separation - shift[:2])
        (values,) = evaluator.run(stage, given, pairs)
        return torch.stack([value.expand_as(moment.angle) for value in values])

    def effects(
        self, labels: Iterable[str], moment: Moment, shift: Tensor | None = None
    ) -> Effects:
        """The sum of the world's terms with these names; `shift` is as for `evaluate`."""
        labels, names = tuple(labels), self.world._names
        if labels not in self._effects:
            law = names.felt(labels).law
            self._effects[labels] = (
                *law[:2],
                names.torque(law),
                law.flow_x,
                law.flow_y,
                law.rotation,
                law.energy,
            )
        parts = self.evaluate(self._effects[labels], moment, shift=shift)
        return Effects(parts[:2].movedim(0, -1), parts[2], parts[3:5].movedim(0, -1), *parts[5:])


def with_replaced_flow(world: World, effects: Effects, moment: Moment) -> Effects:
    """`effects` with the flow of a subclass of `Surroundings`, if there is one."""
    if "flow" not in world.surroundings.replaced:
        return effects
    flow, rotation = world.surroundings.flow(moment.position, world.box)
    return effects._replace(flow=effects.flow + flow, rotation=effects.rotation + rotation)


def sample(world: World, kind: str, points: Tensor, time: float = 0.0) -> Effects:
    """What a lone particle of `kind` would feel at `points` [n, 2]. It rests, points along +x, and
    has typical values of its variables."""
    labels = [name for name, term in world.terms.items() if not isinstance(term, Pair)]
    zeros = 0 * points[:, :1]
    typical = world._names.typical(world.kind(kind))
    variables = {name: zeros + typical[as_python_reads(name)] for name in world._names.variables}
    moment = Moment(points[:, None], zeros, zeros[:, 0] + time, None, variables)
    effects = Interactions(world, points.device, only=kind).effects(labels, moment)
    return Effects(*(one[:, 0] for one in with_replaced_flow(world, effects, moment)))
