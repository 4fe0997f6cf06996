"""The three sorts of term that users write: `External`, `Pair` and `Flow`."""

import keyword
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeAlias

from torch import Tensor

from abprl import checks
from abprl.errors import BadValue
from abprl.forces._agreement import require_agreement
from abprl.forces._overflow import without_overflow
from abprl.forces.derivatives import derivative, scaled
from abprl.forces.formulas import as_python_reads, parse
from abprl.forces.functions import Unsupported
from abprl.forces.graph import (
    SQUARED_DISTANCE,
    ZERO,
    Expression,
    apply,
    constant,
    evaluate_numbers,
    real,
    variable,
)
from abprl.forces.tracing import own_values, trace
from abprl.frozen_mapping import FrozenMapping

Formula: TypeAlias = str | float | Callable[..., Any]
VectorFormula: TypeAlias = Sequence[Formula] | Callable[..., Any]
Names: TypeAlias = Sequence[str] | str
EDGES = ("edge_x", "edge_y")
DISTANCE = apply("sqrt", variable(SQUARED_DISTANCE))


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


class Term:
    """One contribution to the particles' motion. It is read once, when made, and cannot change.

    A subclass may define methods named after its formulas (`energy`, `force`, ...) in place of
    passing them. That is how a YAML file's `_target_` reaches a torch function.

    Attributes:
        law: What it does, as graphs over the variables, the parameters and the tables.
        parameters: The named numbers in its formulas. Kernels take them as arguments.
        kinds: The kinds that it acts on, or None for all.
        formulas: What it was given, by name.
    """

    variables: ClassVar[tuple[str, ...]] = ()
    _reserved: ClassVar[tuple[str, ...]] = ()
    law: Law

    def __init__(self, parameters: Mapping[str, float] | None, kinds: Any) -> None:
        self.parameters = FrozenMapping(self._checked_parameters(parameters))
        self.kinds = kinds
        self.formulas: dict[str, Any] = {}
        self._used: set[str] = set()

    def tables(self, periodic: tuple[bool, bool]) -> dict[str, Tensor]:
        """The arrays that `law` looks values up in, flat, for a box with these periodic axes."""
        return {}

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
        return self.variables, self.law, self.parameters, self.kinds

    def _checked_parameters(self, parameters: Any) -> dict[str, float]:
        if not isinstance(parameters, Mapping | None):
            raise BadValue("parameters", parameters, "a mapping of names to numbers, like {k: 2}")
        taken = [*self.variables, *EDGES, *self._reserved]
        for name, value in (parameters or {}).items():
            is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not is_word or as_python_reads(name) in taken:
                allowed = f"named by a word that is neither Python's nor one of {', '.join(taken)}"
                raise BadValue(f"parameters.{name}", value, allowed)
            taken.append(as_python_reads(name))
        return {n: checks.finite(f"parameters.{n}", v) for n, v in (parameters or {}).items()}

    def _read(
        self, key: str, given: Any, sizes: Iterable[int], variables: Sequence[str] = ()
    ) -> tuple[Expression, ...]:
        """The components of the formula `key`, whose number is one of `sizes`; () if not given."""
        given = getattr(self, key, None) if given is None else given
        if given is None:
            return ()
        self.formulas[key] = given
        names = {name: variable(name) for name in (*(variables or self.variables), *EDGES)}
        names |= {name: variable(name) for name in self.parameters}
        if "r" in self.variables and "r" in names:
            names["r"] = DISTANCE
        try:
            parts = given if isinstance(given, list | tuple) else [given]
            components = [one for part in parts for one in self._components(part, names)]
            if len(components) not in sizes:
                raise Unsupported("a single formula" if 1 in sizes else "two formulas, [x, y]")
        except Unsupported as error:
            shown = getattr(given, "__name__", given)
            raise BadValue(key, shown, str(error)) from error.__cause__
        return tuple(map(real, components))

    def _components(self, given: Any, names: Mapping[str, Expression]) -> Sequence[Expression]:
        if isinstance(given, str):
            return [parse(given, names, self._used)]
        if callable(given):
            own = own_values(given, names.keys() - self.parameters.keys())
            passed = {name: one for name, one in names.items() if name not in own}
            graphs = trace(given, passed, self._used)
            require_agreement(given, graphs, passed, self.parameters)
            return graphs
        if isinstance(given, Real) and not isinstance(given, bool):
            return [constant(float(given))]
        raise Unsupported("formula text, a number or a torch function")

    def _settle(self, law: Law, needs: Sequence[str]) -> None:
        if not any(key in self.formulas for key in needs):
            raise BadValue(needs[0], None, f"given: this term needs {' or '.join(needs)}")
        for name in self.parameters.keys() - self._used:
            allowed = "used by one of the term's formulas, or left out"
            raise BadValue(f"parameters.{name}", self.parameters[name], allowed)
        self.law = Law(*without_overflow(law))


def kind_names(key: str, names: Any) -> tuple[str, ...] | None:
    """One name or a list of names as a tuple, or None for all kinds. Errors name `key`."""
    listed = [names] if isinstance(names, str) else names
    if listed is None:
        return None
    if not (isinstance(listed, list | tuple) and listed and all(type(n) is str for n in listed)):
        raise BadValue(key, names, "a list of one or more names of kinds, or null for all")
    return tuple(listed)


class External(Term):
    """A force or a torque that depends on where a particle is and where it points.

    The particle moves at `mobility` times (`force` - ∇`energy`) and turns at `torque`. An energy
    that depends on `angle` turns it too, at its rotational mobility. Each formula is text or a
    torch function of `x`, `y`, `angle`, `t`, `edge_x`, `edge_y` and the parameters.

    Args:
        energy: The potential energy U.
        force: Its two components, for a force that has no energy.
        torque: An angular speed, anticlockwise.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        kinds: The names of the kinds that feel it; None for all.
    """

    variables = ("x", "y", "angle", "t")

    def __init__(
        self,
        energy: Formula | None = None,
        force: VectorFormula | None = None,
        torque: Formula | None = None,
        parameters: Mapping[str, float] | None = None,
        kinds: Names | None = None,
    ) -> None:
        super().__init__(parameters, kind_names("kinds", kinds))
        (potential,) = self._read("energy", energy, [1]) or [ZERO]
        along_x, along_y = self._read("force", force, [2]) or (ZERO, ZERO)
        (turning,) = self._read("torque", torque, [1]) or [ZERO]
        law = potential_law(potential)
        law = law._replace(
            force_x=law.force_x + along_x, force_y=law.force_y + along_y, turning=turning
        )
        self._settle(law, ("energy", "force", "torque"))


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
    """

    variables = ("x", "y", "t")

    def __init__(
        self,
        velocity: VectorFormula | None = None,
        parameters: Mapping[str, float] | None = None,
        kinds: Names | None = None,
    ) -> None:
        super().__init__(parameters, kind_names("kinds", kinds))
        along_x, along_y = self._read("velocity", velocity, [2]) or (ZERO, ZERO)
        self._settle(flow_law(along_x, along_y), ("velocity",))


def flow_law(along_x: Expression, along_y: Expression) -> Law:
    """What the flow (u, w) does: it carries particles, and turns them at (∂w/∂x - ∂u/∂y)/2."""
    rotation = 0.5 * (derivative(along_y, "x") - derivative(along_x, "y"))
    return Law(flow_x=along_x, flow_y=along_y, rotation=rotation)


class Pair(Term):
    """What a particle feels from each other one that is closer than `cutoff`.

    The formulas are read from the side of the particle that feels them, so they need not be
    reciprocal. Each is text or a torch function of `r`, `dx` and `dy` (towards the other), `angle`,
    `other_angle`, `sigma` (the mean of the two diameters) and the parameters.

    Args:
        energy: The energy of the pair. It is not shifted to vanish at the cutoff.
        force: Two components, or one formula for a central force, which repels where positive.
        torque: An angular speed, anticlockwise.
        cutoff: The range: a number, or a formula in `sigma` and the parameters.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        kinds: `[a, b]` for all pairs among these kinds, `[[a, b], ...]` for just the listed pairs
            of kinds (both members feel it), or None for all.
        sources: Makes it one-sided: `kinds` feel these kinds, which feel nothing in return.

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
    ) -> None:
        self.links = _links(kinds, sources)
        feeling = [first for first, _ in self.links]
        super().__init__(parameters, None if None in feeling else sum(filter(None, feeling), ()))
        (potential,) = self._read("energy", energy, [1]) or [ZERO]
        given = self._read("force", force, [1, 2]) or (ZERO, ZERO)
        (turning,) = self._read("torque", torque, [1]) or [ZERO]
        (self.reach,) = self._read("cutoff", cutoff, [1], ["sigma"]) or [ZERO]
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
        self._settle(law, ("energy", "force", "torque"))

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
