"""The three sorts of term that users write: `External`, `Pair` and `Flow`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

from abprl._graph.derivatives import derivative, scaled
from abprl._graph.expressions import (
    SQUARED_DISTANCE,
    ZERO,
    Expression,
    constant,
    evaluate_numbers,
    variable,
)
from abprl._graph.overflow import without_overflow
from abprl._graph.reading import DISTANCE, EDGES, Formula, Formulas, is_word, kind_names
from abprl._support.frozen_mapping import FrozenMapping
from abprl.errors import BadValue

VectorFormula: TypeAlias = Sequence[Formula] | Callable[..., Any]
Names: TypeAlias = Sequence[str] | str


class Law(NamedTuple):
    """All that a term does to one particle, as graphs. What it leaves out is `ZERO`.

    Attributes:
        force_x: Times the particle's mobility, a velocity.
        force_y: The same, along y.
        turning: An angular speed.
        twist: -∂U/∂φ. Times the particle's rotational mobility, an angular speed.
        flow_x: The fluid's velocity, which carries all particles that are not pinned.
        flow_y: The same, along y.
        rotation: Half the fluid's vorticity, an angular speed of those particles.
        energy: U.
    """

    force_x: Expression = ZERO
    force_y: Expression = ZERO
    turning: Expression = ZERO
    twist: Expression = ZERO
    flow_x: Expression = ZERO
    flow_y: Expression = ZERO
    rotation: Expression = ZERO
    energy: Expression = ZERO


class Term(Formulas):
    """One contribution to the particles' motion. It is read once, when made, and cannot change.

    A subclass may define methods named after its formulas (`energy`, `force`, ...) in place of
    passing them. That is how a YAML file's `_target_` reaches a torch function.

    Attributes:
        law: What it does, as graphs over the variables, the parameters and the tables.
        parameters: The named numbers in its formulas. Kernels take them as arguments.
        kinds: The kinds that it acts on, or None for all.
        formulas: What it was given, by name.
    """

    law: Law

    def __init__(self, parameters: Mapping[str, float] | None, kinds: Any) -> None:
        super().__init__(parameters)
        self.kinds = kinds
        self._rates: Mapping[str, Expression] = FrozenMapping({})

    def named_kinds(self) -> list[str]:
        """Every kind that the term names, which the world must have."""
        return list(self.kinds or ())

    def acts_on(self, kind: str) -> bool:
        """Whether the particles of `kind` feel this term."""
        return self.kinds is None or kind in self.kinds

    def __setattr__(self, name: str, value: Any) -> None:
        if "law" in vars(self) and hasattr(self, name):
            raise AttributeError(f"{name} of a force cannot change: make a new term and World.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        given = {**self.formulas, "parameters": dict(self.parameters), "kinds": self.kinds}
        listed = ", ".join(f"{name}={value!r}" for name, value in given.items() if value)
        return f"{type(self).__name__}({listed})"

    def _identity(self) -> tuple[Any, ...]:
        return self.variables, self.law, self._rates, self.parameters, self.kinds

    def _given(
        self, key: str, given: Any, sizes: Iterable[int], only: Sequence[str] = ()
    ) -> tuple[Expression, ...]:
        """`_read` what was passed, or else a subclass's method of that name."""
        return self._read(key, getattr(self, key, None) if given is None else given, sizes, only)

    def _settle(self, law: Law, rates: Any, needs: Sequence[str]) -> None:
        if not isinstance(rates, Mapping | None) or not all(map(is_word, rates or ())):
            raise BadValue("rates", rates, "a mapping from the names of variables to formulas")
        read = {name: self._read(f"rates.{name}", one, [1]) for name, one in (rates or {}).items()}
        graphs = {name: without_overflow(one)[0] for name, one in read.items() if one}
        if not (graphs or any(key in self.formulas for key in needs)):
            raise BadValue(needs[0], None, f"given: this term needs {' or '.join(needs)}, or rates")
        self._require_used()
        self._rates = FrozenMapping(graphs)
        self.law = Law(*without_overflow(law))


class External(Term):
    """A force or a torque that depends on where a particle is and where it points.

    The particle moves at `mobility` times (`force` - ∇`energy`) and turns at `torque`. An energy
    that depends on `angle` turns it too, at its rotational mobility. Each formula is text or a
    torch function of `x`, `y`, `angle`, `t`, `edge_x`, `edge_y`, the parameters, and the
    particle's variables, `speed` and surrounding flow.

    Args:
        energy: The potential energy U.
        force: Its two components, for a force that has no energy.
        torque: An angular speed, anticlockwise.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        kinds: The names of the kinds that feel it; None for all.
        rates: By the name of a variable, what it adds to that variable's rate.
    """

    variables = ("x", "y", "angle", "t")

    def __init__(
        self,
        energy: Formula | None = None,
        force: VectorFormula | None = None,
        torque: Formula | None = None,
        parameters: Mapping[str, float] | None = None,
        kinds: Names | None = None,
        rates: Mapping[str, Formula] | None = None,
    ) -> None:
        super().__init__(parameters, kind_names("kinds", kinds))
        (potential,) = self._given("energy", energy, [1]) or [ZERO]
        along_x, along_y = self._given("force", force, [2]) or (ZERO, ZERO)
        (turning,) = self._given("torque", torque, [1]) or [ZERO]
        law = potential_law(potential)
        law = law._replace(
            force_x=law.force_x + along_x, force_y=law.force_y + along_y, turning=turning
        )
        self._settle(law, rates, ("energy", "force", "torque"))


def potential_law(energy: Expression) -> Law:
    """What the energy U does: the force -∇U, and the twist -∂U/∂φ."""
    along_x, along_y, twist = (-derivative(energy, name) for name in ("x", "y", "angle"))
    return Law(along_x, along_y, twist=twist, energy=energy)


class Flow(Term):
    """A flow of the fluid. It carries particles along, and turns them at half its vorticity.

    Args:
        velocity: Its two components, as text or a torch function of `x`, `y`, `t`, `edge_x`,
            `edge_y` and the parameters.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        kinds: The names of the kinds that it carries; None for all.
        rates: By the name of a variable, what it adds to that variable's rate.
    """

    variables = ("x", "y", "t")

    def __init__(
        self,
        velocity: VectorFormula | None = None,
        parameters: Mapping[str, float] | None = None,
        kinds: Names | None = None,
        rates: Mapping[str, Formula] | None = None,
    ) -> None:
        super().__init__(parameters, kind_names("kinds", kinds))
        along_x, along_y = self._given("velocity", velocity, [2]) or (ZERO, ZERO)
        self._settle(flow_law(along_x, along_y), rates, ("velocity",))


def flow_law(along_x: Expression, along_y: Expression) -> Law:
    """What the flow (u, w) does: it carries particles, and turns them at (∂w/∂x - ∂u/∂y)/2."""
    rotation = 0.5 * (derivative(along_y, "x") - derivative(along_x, "y"))
    return Law(flow_x=along_x, flow_y=along_y, rotation=rotation)


class Pair(Term):
    """What a particle feels from each other one that is closer than `cutoff`.

    The formulas are read from the side of the particle that feels them, so they need not be
    reciprocal. Each is text or a torch function of `r`, `dx` and `dy` (towards the other), `angle`,
    `other_angle`, `sigma` (the mean of the two diameters), the parameters, and the variables of
    both, such as `fuel` and `other_fuel`.

    Args:
        energy: The energy of the pair. It is not shifted to vanish at the cutoff.
        force: Two components, or one formula for a central force, which repels where positive.
        torque: An angular speed, anticlockwise.
        cutoff: The range: a number, or a formula in `sigma` and the parameters.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        kinds: `[a, b]` for all pairs among these kinds, `[[a, b], ...]` for just the listed pairs
            of kinds (both members feel it), or None for all.
        sources: Makes it one-sided: `kinds` feel these kinds, which feel nothing in return.
        rates: By the name of a variable, what it adds to that variable's rate.

    Attributes:
        reach: The cutoff, as a graph.
        links: The term acts where, in one of these, the kind that feels it is in the first set
            and the other kind in the second. None stands for all kinds.
        closest: A pair nearer than this share of `sigma` counts as pushed through each other.
    """

    variables: ClassVar[tuple[str, ...]] = ("r", "dx", "dy", "angle", "other_angle", "sigma")
    # Backends supply these too, for the terms that keep solid particles apart.
    _reserved = ("compliance", "other_compliance")
    closest = 0.0

    def __init__(
        self,
        energy: Formula | None = None,
        force: VectorFormula | Formula | None = None,
        torque: Formula | None = None,
        cutoff: Formula | None = None,
        parameters: Mapping[str, float] | None = None,
        kinds: Names | Sequence[Sequence[str]] | None = None,
        sources: Names | None = None,
        rates: Mapping[str, Formula] | None = None,
    ) -> None:
        self.links = _links(kinds, sources)
        feeling = [first for first, _ in self.links]
        super().__init__(parameters, None if None in feeling else sum(filter(None, feeling), ()))
        (potential,) = self._given("energy", energy, [1]) or [ZERO]
        given = self._given("force", force, [1, 2]) or (ZERO, ZERO)
        (turning,) = self._given("torque", torque, [1]) or [ZERO]
        (self.reach,) = self._given("cutoff", cutoff, [1], ["sigma"]) or [ZERO]
        if self.reach.operation == "constant" and not 0 < self.reach.value < math.inf:
            raise BadValue("cutoff", cutoff, "the range of the force: a number above 0")
        # dx points away from the particle, so moving it forwards lowers dx.
        attraction = scaled(constant(2.0), derivative(potential, SQUARED_DISTANCE))
        if len(given) == 1:
            attraction, given = attraction - given[0] / DISTANCE, (ZERO, ZERO)
        along_x, along_y = (
            attraction * variable(axis) + derivative(potential, axis) + own
            for axis, own in zip(("dx", "dy"), given, strict=True)
        )
        law = Law(along_x, along_y, turning, -derivative(potential, "angle"), energy=potential)
        self._settle(law, rates, ("energy", "force", "torque"))

    def named_kinds(self) -> list[str]:
        return [name for link in self.links for side in link for name in side or ()]

    def joins(self, kind: str, other: str) -> bool:
        """Whether a particle of `kind` feels one of the kind `other`."""
        return any(
            (first is None or kind in first) and (second is None or other in second)
            for first, second in self.links
        )

    def cutoff_at(self, sigma: float, edges: Sequence[float]) -> float:
        """The range, for a pair of this mean diameter in a box with these edges."""
        numbers = {"sigma": sigma, **dict(zip(EDGES, edges, strict=True)), **self.parameters}
        return float(evaluate_numbers([self.reach], numbers)[0])

    def _identity(self) -> tuple[Any, ...]:
        return *super()._identity(), self.reach, self.links


Link: TypeAlias = tuple[tuple[str, ...] | None, tuple[str, ...] | None]


def _links(kinds: Any, sources: Any) -> tuple[Link, ...]:
    if not (isinstance(kinds, list | tuple) and any(isinstance(k, list | tuple) for k in kinds)):
        feeling = kind_names("kinds", kinds)
        return ((feeling, kind_names("sources", sources) or feeling),)
    if sources is not None:
        raise BadValue("sources", sources, "left out where kinds lists pairs")
    links: list[Link] = []
    for pair in kinds:
        names = kind_names("kinds", pair)
        if names is None or len(names) != 2:
            raise BadValue("kinds", kinds, "a list of names, or a list of pairs of names")
        links += [(names[:1], names[1:]), (names[1:], names[:1])]
    return tuple(links)
