"""A world's terms in plain torch: what each does to every particle in a given state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from abprl.forces import Pair, Term
from abprl.forces.graph import SQUARED_DISTANCE, ZERO, Program, torch_program, variables_in
from abprl.forces.terms import EDGES, Law
from abprl.physics.geometry import length
from abprl.physics.neighbours import Pairs, find_pairs
from abprl.physics.world import World

# Two particles in one place have no direction between them, and get no central force.
LEAST_SQUARED_DISTANCE = 1e-24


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
    """What terms depend on. `time` is [replicas], and `pairs` holds all that are in range."""

    position: Tensor
    angle: Tensor
    time: Tensor
    pairs: Pairs | None


class Interactions:
    """Evaluates a world's terms on one device: for all particles, or `only` one of a kind."""

    def __init__(
        self,
        world: World,
        device: torch.device,
        only: str | None = None,
        program: Callable[..., Program] = torch_program,
    ) -> None:
        self.world, self._program = world, partial(program, device=device)
        self._device = device
        self._on_device = partial(torch.tensor, device=device)
        kinds = world.spread(range(len(world.kinds)))
        self._kind = self._on_device(kinds if only is None else kinds[world.slices[only]][:1])
        self._owner = self._on_device(world.owners()) if world.bodies else None
        self._by_kind = {
            name: self._on_device(
                [getattr(kind, name) for kind in world.kinds], dtype=torch.float64
            )
            for name in ("diameter", "compliance", "rotational_mobility")
        }
        self._prepared: dict[int, _Prepared] = {}

    def pairs(self, position: Tensor, skin: float = 0.0, present: Tensor | None = None) -> Pairs:
        """The pairs that some term reaches, or would if they came `skin` closer."""
        first, second, separation = find_pairs(
            position, self.world.space, float(self.world.ranges.max()) + skin
        )
        own, other = first % self.world.particles, second % self.world.particles
        reach = self._on_device(self.world.ranges)[self._kind[own], self._kind[other]]
        kept = (reach > 0) & (separation.square().sum(-1) < (reach + skin) ** 2)
        if self._owner is not None:
            kept &= self._owner[own] != self._owner[other]
        if present is not None:
            kept &= present.flatten()[first] & present.flatten()[second]
        index = kept.nonzero()[:, 0]
        return Pairs(first[index], second[index], separation[index])

    def effects(
        self, terms: Mapping[str, Term], moment: Moment, shift: Tensor | None = None
    ) -> Effects:
        """The sum over `terms`. With `shift` (x, y, angle), each particle feels what it would if
        it alone were displaced by that."""
        total = moment.angle.new_zeros(len(Law._fields), *moment.angle.shape)
        for term in terms.values():
            prepared = self._prepare(term)
            if isinstance(term, Pair):
                self._add_pairs(total, prepared, moment, shift)
            else:
                self._add_single(total, prepared, moment, shift)
        _, _, turning, twist, _, _, rotation, energy = total
        torque = turning + twist * self._by_kind["rotational_mobility"][self._kind]
        return Effects(
            total[:2].movedim(0, -1), torque, total[4:6].movedim(0, -1), rotation, energy
        )

    def cutoffs(self, term: Pair, pairs: Pairs) -> Tensor:
        """The range of `term` for each pair; 0 where it does not act."""
        return self._lasting(self._prepare(term), pairs)["cutoff"]

    def closest(self, term: Pair, pairs: Pairs) -> Tensor:
        """Whether each pair is one that `term` counts as pushed through each other."""
        return length(pairs.separation) < self._lasting(self._prepare(term), pairs)["closest"]

    def _lasting(self, term: "_Prepared", pairs: Pairs) -> dict[str, Tensor]:
        """What follows from the kinds of each pair. It is kept for as long as their list is."""
        if term.listed is not pairs.first:
            own, other = (self._kind[index % self.world.particles] for index in pairs[:2])
            diameter, compliance = self._by_kind["diameter"], self._by_kind["compliance"]
            cutoff, sigma = term.acts[own, other], (diameter[own] + diameter[other]) / 2
            term.listed = pairs.first
            term.lasting = {
                "cutoff": cutoff,
                "closest": term.closest * sigma * (cutoff > 0),
                "sigma": sigma,
                "compliance": compliance[own],
                "other_compliance": compliance[other],
            }
        return term.lasting

    def _add_single(
        self, total: Tensor, term: "_Prepared", moment: Moment, shift: Tensor | None
    ) -> None:
        position, angle = moment.position, moment.angle
        if shift is not None:
            position, angle = self.world.space.wrap(position + shift[:2]), angle + shift[2]
        x, y = position.unbind(-1)
        values = term.evaluate({"x": x, "y": y, "angle": angle, "t": moment.time[:, None]})
        for row, value in values.items():
            total[row] += torch.where(term.acts[self._kind], value, 0.0)

    def _add_pairs(
        self, total: Tensor, term: "_Prepared", moment: Moment, shift: Tensor | None
    ) -> None:
        assert moment.pairs is not None
        first, second, separation = moment.pairs
        turn: Tensor | float = 0.0
        if shift is not None:
            separation, turn = separation - shift[:2], shift[2]
        dx, dy = separation.unbind(-1)
        squared = torch.addcmul(dx * dx, dy, dy).clamp_(min=LEAST_SQUARED_DISTANCE)
        variables = {
            "dx": dx,
            "dy": dy,
            SQUARED_DISTANCE: squared,
            **self._lasting(term, moment.pairs),
        }
        in_range = (squared < variables["cutoff"].square()).nonzero()[:, 0]
        first = first[in_range]
        variables = {name: variables[name][in_range] for name in term.names if name in variables}
        if "angle" in term.names or "other_angle" in term.names:
            variables["angle"] = moment.angle.take(first) + turn
            variables["other_angle"] = moment.angle.take(second[in_range])
        sums = total.flatten(1)
        for row, value in term.evaluate(variables).items():
            share = 0.5 if Law._fields[row] == "energy" else 1.0
            sums[row].index_add_(0, first, value.expand_as(first), alpha=share)

    def _prepare(self, term: Term) -> "_Prepared":
        if id(term) not in self._prepared:
            self._prepared[id(term)] = _Prepared(term, self.world, self._device, self._program)
        return self._prepared[id(term)]


def with_replaced_flow(world: World, effects: Effects, moment: Moment) -> Effects:
    """`effects` with the flow of a subclass of `Surroundings`, if there is one."""
    if "flow" not in world.surroundings.replaced:
        return effects
    flow, rotation = world.surroundings.flow(moment.position, world.box)
    return effects._replace(flow=effects.flow + flow, rotation=effects.rotation + rotation)


def sample(world: World, kind: str, points: Tensor, time: float = 0.0) -> Effects:
    """What a lone particle of `kind` that points along +x would feel at `points` [n, 2]."""
    forces = {
        name: term
        for name, term in world.terms.items()
        if term.acts_on(kind) and not isinstance(term, Pair)
    }
    moment = Moment(points[:, None], 0 * points[:, :1], torch.full_like(points[:, 0], time), None)
    effects = Interactions(world, points.device, only=kind).effects(forces, moment)
    return Effects(*(one[:, 0] for one in with_replaced_flow(world, effects, moment)))


class _Prepared:
    """A term on a device. `acts` is a flag for each kind, or for a pair term its cutoffs."""

    def __init__(
        self, term: Term, world: World, device: torch.device, program: Callable[..., Program]
    ) -> None:
        on_device = partial(torch.tensor, device=device)
        self._term = term  # Keeps its id from being used again.
        self._rows = [row for row, part in enumerate(term.law) if part is not ZERO]
        self._program = program(term.law[row] for row in self._rows)
        self.names, self.closest = variables_in(term.law), getattr(term, "closest", 0.0)
        self.listed: Tensor | None = None
        self.lasting: dict[str, Tensor] = {}
        numbers = {**dict(zip(EDGES, world.space.edges, strict=True)), **term.parameters}
        self._fixed = {name: on_device(one, dtype=torch.float64) for name, one in numbers.items()}
        self._fixed |= {
            name: one.to(device) for name, one in term.tables(world.space.wraps).items()
        }
        if isinstance(term, Pair):
            self.acts = on_device(world.cutoffs(term))
        else:
            self.acts = on_device([term.acts_on(kind.name) for kind in world.kinds])

    def evaluate(self, variables: Mapping[str, Tensor]) -> dict[int, Tensor]:
        """Each part of the law that is not zero, by its place in `Law`."""
        values = self._program({**variables, **self._fixed}.__getitem__)
        return dict(zip(self._rows, values, strict=True))
