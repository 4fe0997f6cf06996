"""What each name in a formula stands for in one world, and what the world's terms add up to."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from abprl._graph.derivatives import derivative
from abprl._graph.expressions import (
    ONE,
    SQUARED_DISTANCE,
    ZERO,
    Expression,
    apply,
    substitute,
    variables_in,
    where,
)
from abprl._graph.formulas import as_python_reads
from abprl._graph.reading import EDGES, Formulas, is_word
from abprl._support import checks
from abprl.errors import BadValue
from abprl.forces import Pair, Term
from abprl.forces.terms import Law
from abprl.motions import Variable, Vector
from abprl.motions._vector import AXES
from abprl.physics._step import slots
from abprl.physics._step.slots import INPUTS, Slot, slot

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind
    from abprl.physics.world import World

Scope = Mapping[str, Expression]
POSITION, SEPARATION = (
    Vector(slot(role, axis) for axis in range(len(AXES)))
    for role in (slots.POSITION, slots.SEPARATION)
)
ANGLE, DT = slot(slots.VALUE, 0), slot(slots.PARAMETER, "dt")
HEADING = Vector((apply("cos", ANGLE), apply("sin", ANGLE)))
_FRAMES = (
    dict(zip(AXES, (Vector((ONE, ZERO)), Vector((ZERO, ONE))), strict=True)),
    {"ahead": HEADING, "left": Vector((-HEADING[1], HEADING[0]))},
)
_FLOW_NAMES = [f"flow_{a}{b}" for f in _FRAMES for a in f for b in ("", *(f"_d{c}" for c in f))]
_TRAITS = ("diameter", "mobility", "diffusion", "rotational_diffusion")
# No variable may take these names, which some formula or motion reads.
_TAKEN = (
    *(*AXES, "z", "angle", "ex", "ey", "ez", "t", "dt", "pi", "speed", "torque", "rotation"),
    *(*_TRAITS, "compliance", "sigma"),
    *("r", "dx", "dy", "dz", *EDGES, "edge_z", "position", "heading", "normal", "uniform"),
    *("force", "force_x", "force_y", "flow", *_FLOW_NAMES, "arm_x", "arm_y", "is_long"),
)
OTHER, PREVIOUS = "other_", "previous_"


class Declaration(NamedTuple):
    """A variable of some kinds. `label` is its setting, and `parameters` are its motion's."""

    name: str
    variable: Variable
    kinds: tuple[str, ...]
    label: str
    parameters: Mapping[str, float]


class Felt(NamedTuple):
    """What some terms do to a particle together.

    Attributes:
        rates: What they add to each variable's rate.
        too_close: The number of partners that have been pushed through the particle.
    """

    law: Law
    rates: Mapping[str, Expression]
    too_close: Expression


class Names:
    """Turns graphs over names into graphs over slots, and gathers the numbers behind those.

    Attributes:
        variables: The names behind the slots of the role `VALUE`. The first is the angle.
        parameters: By the index of its slot, each parameter's value but that of `DT`.
        tables: Likewise.
    """

    def __init__(self, world: "World") -> None:
        self.world = world
        self.parameters: dict[Hashable, float] = {}
        self.tables: dict[Hashable, Tensor] = {}
        self.declarations = _declarations(world)
        self.variables = tuple(dict.fromkeys(["angle", *(one.name for one in self.declarations)]))
        self._effects: dict[str, dict[Any, Expression]] = {}

    def check(self) -> None:
        """Refuse a formula with a name that means nothing here, or two things."""
        for label, term in self.world.terms.items():
            self.require_known(label, term, self._scope_of(term))
            for name in term._rates:
                having = (one for one in self.declarations if _same(one.name, name))
                if not any(term.acts_on(kind) for one in having for kind in one.kinds):
                    known = ", ".join(self.variables[1:]) or "none"
                    allowed = f"the rate of a variable that the term's kinds have (all: {known})"
                    raise BadValue(f"{label}.rates.{name}", term.formulas[f"rates.{name}"], allowed)
        for place, one in enumerate(self.declarations):
            self.require_known(one.label, one.variable, [*self.own, *one.parameters])
            read = variables_in([one.variable._start])
            for later in self.declarations[place:]:
                if as_python_reads(later.name) in read and {*later.kinds} & {*one.kinds}:
                    allowed = (
                        f"written with variables that are declared before it, unlike {later.name}"
                    )
                    raise BadValue(f"{one.label}.start", one.variable.formulas["start"], allowed)

    def require_known(self, label: str, formulas: Formulas, known: Collection[str]) -> None:
        formulas._require_known(label, known, self.variables[1:])
        for name, variable in product(formulas.parameters, self.variables[1:]):
            if _same(name, variable):
                allowed = f"named otherwise, since {name} is a variable"
                raise BadValue(f"{label}.parameters.{name}", formulas.parameters[name], allowed)

    def typical(self, kind: "Kind", angle: Any = 0.0, prefix: str = "") -> dict[str, Any]:
        """Numbers for what a resting particle of `kind` carries, for checks and pictures that have
        no state. The fluid counts as still."""
        numbers = dict.fromkeys((*self.variables, *_FLOW_NAMES, "speed"), 0.0)
        numbers |= {name: getattr(kind, name) for name in (*_TRAITS, "compliance")}
        numbers |= {name: one._typical() for name, one in self.of_kind(kind.name).items()}
        numbers |= {"angle": angle, "ex": np.cos(angle), "ey": np.sin(angle)}
        return {prefix + as_python_reads(name): value for name, value in numbers.items()}

    def limits(self) -> np.ndarray:
        """[kinds, variables, 2], the least and the greatest value."""
        limits = np.tile((-np.inf, np.inf), (len(self.world.kinds), len(self.variables), 1))
        for one in self.declarations:
            kinds = [name in one.kinds for name in self.world.slices]
            limits[kinds, self.variables.index(one.name)] = one.variable.limits
        return limits

    def of_kind(self, kind: str) -> dict[str, Variable]:
        return {one.name: one.variable for one in self.declarations if kind in one.kinds}

    def limits_of(self, name: str, kind: str, key: str) -> tuple[float, float]:
        """A variable's limits. If the kind lacks it, the setting `key` is refused."""
        own = self.of_kind(kind)
        if name not in own:
            listed = f"{', '.join(own) or 'it has none'}){checks.suggestion(name, own)}"
            raise BadValue(key, name, f"a variable of {kind!r} ({listed}")
        return own[name].limits

    def numbers(self, label: Hashable, values: Mapping[str, float]) -> dict[str, Expression]:
        self.parameters |= {(label, name): value for name, value in values.items()}
        return {name: slot(slots.PARAMETER, (label, name)) for name in values}

    def table(self, key: Hashable, values: Any) -> Expression:
        self.tables[key] = torch.as_tensor(values, dtype=torch.float64)
        return slot(slots.TABLE, key)

    def by_kind(self, name: str, value_of: "Callable[[Kind], float] | None" = None) -> Expression:
        """An attribute of the particle's kind, or else what `value_of` makes of the kind."""
        values = [value_of(kind) if value_of else getattr(kind, name) for kind in self.world.kinds]
        if len(set(values)) == 1:
            return self.numbers("kinds", {name: values[0]})[name]
        return apply("lookup", INPUTS.kind, self.table(name, values))

    def only(self, kinds: Iterable[str], value: Expression, other: Expression = ZERO) -> Expression:
        """`value` for the particles of these kinds, and `other` for the rest."""
        chosen = [number for number, name in enumerate(self.world.slices) if name in kinds]
        if len(chosen) in (0, len(self.world.kinds)):
            return value if chosen else other
        return where(_is_among(INPUTS.kind, chosen), value, other)

    def bind(
        self, label: str, formulas: Formulas, graphs: Iterable[Expression], scope: Scope
    ) -> list[Expression]:
        """The `graphs` of these `formulas`, whose own parameters and tables come before `scope`."""
        tables = formulas.tables(self.world.space.wraps).items()
        own = {name: self.table((label, name), samples) for name, samples in tables}
        return substitute(graphs, {**scope, **own, **self.numbers(label, formulas._arguments())})

    @cached_property
    def own(self) -> dict[str, Expression]:
        """The names in a formula about one particle."""
        if "flow" in self.world.surroundings.replaced:
            return self._without_flow
        flows = [label for label, term in self.world.terms.items() if _is_flow(term)]
        law = self.felt(flows).law
        flow, names = Vector((law.flow_x, law.flow_y)), {}
        slopes = [Vector(derivative(part, axis.value) for part in flow) for axis in POSITION]
        for frame in _FRAMES:
            for part, unit in frame.items():
                names[f"flow_{part}"] = flow.dot(unit)
                for axis, along in frame.items():
                    names[f"flow_{part}_d{axis}"] = along.dot(one.dot(unit) for one in slopes)
        return self._without_flow | names

    def felt(self, labels: Iterable[str]) -> Felt:
        """The sum of the world's terms or mirrors with these names."""
        single: dict[Any, Expression] = defaultdict(lambda: ZERO)
        summands: dict[Any, Expression] = defaultdict(lambda: ZERO)
        for label in labels:
            if label not in self._effects:
                self._effects[label] = self._effect(label)
            for key, part in self._effects[label].items():
                (summands if label in self.world.pair_terms else single)[key] += part
        for key, summand in summands.items():
            if summand is not ZERO:
                single[key] += (0.5 if key == "energy" else 1.0) * slot(slots.SUM, summand)
        rates = {name: single["rate", as_python_reads(name)] for name in self.variables}
        return Felt(Law(*(single[name] for name in Law._fields)), rates, single["too_close"])

    def torque(self, law: Law) -> Expression:
        """The angular speed that a law's turning and twist cause together."""
        return law.turning + law.twist * self.by_kind("rotational_mobility")

    @cached_property
    def _carried(self) -> dict[str, Expression]:
        """What a particle has wherever it is. A pair term reads the other's too."""
        kinds = self.world.kinds
        diffusion = self.by_kind("diffusion", lambda kind: kind.diffusion * (not kind.pinned))
        rotation = self.by_kind("rotational_diffusion")
        # A noise that no kind has is not drawn.
        diffusion *= any(kind.diffusion for kind in kinds)
        rotation *= any(kind.rotational_diffusion for kind in kinds)
        return {
            **{
                as_python_reads(name): slot(slots.VALUE, n) for n, name in enumerate(self.variables)
            },
            **{f"e{axis}": part for axis, part in zip(AXES, HEADING, strict=True)},
            "speed": INPUTS.speed,
            "diameter": self.by_kind("diameter"),
            "mobility": self.by_kind("mobility"),
            "diffusion": diffusion * INPUTS.diffusion_scale,
            "rotational_diffusion": rotation * INPUTS.rotation_scale,
        }

    @cached_property
    def _shared(self) -> dict[str, Expression]:
        edges = self.numbers("box", dict(zip(EDGES, self.world.space.edges, strict=True)))
        return {"t": slot(slots.TIME), **edges}

    @cached_property
    def _without_flow(self) -> dict[str, Expression]:
        return dict(zip(AXES, POSITION, strict=True)) | self._carried | self._shared

    @cached_property
    def _of_pairs(self) -> dict[str, Expression]:
        carried = self._carried | {"compliance": self.by_kind("compliance")}
        names = carried | {f"{OTHER}{name}": _shown(one) for name, one in carried.items()}
        names |= {f"d{axis}": part for axis, part in zip(AXES, SEPARATION, strict=True)}
        names["sigma"] = 0.5 * (names["diameter"] + names[f"{OTHER}diameter"])
        return {SQUARED_DISTANCE: slot(slots.SQUARE)} | names | self._shared

    def _scope_of(self, term: Term) -> Scope:
        if isinstance(term, Pair):
            return self._of_pairs
        return self._without_flow if _is_flow(term) else self.own

    def _effect(self, label: str) -> dict[Any, Expression]:
        """Each part of a term's law and each of its rates; for a pair term, from one partner."""
        term = {**self.world.terms, **self.world.mirrors}[label]
        graphs = term.law._asdict() | {
            ("rate", as_python_reads(n)): r for n, r in term._rates.items()
        }
        scope = self._scope_of(term)
        parts = dict(zip(graphs, self.bind(label, term, graphs.values(), scope), strict=True))
        # The term took its derivatives without knowing what its free names depend on.
        for name in term._free:
            (slope,) = self.bind(label, term, [derivative(term.law.energy, name)], scope)
            for key, along in zip(("force_x", "force_y", "twist"), (*POSITION, ANGLE), strict=True):
                parts[key] -= slope * derivative(scope[name], along.value)
        if isinstance(term, Pair):
            return self._within_reach(label, term, parts)
        kinds = [name for name in self.world.slices if term.acts_on(name)]
        return {key: self.only(kinds, part) for key, part in parts.items()}

    def _within_reach(
        self, label: str, term: Pair, parts: Mapping[Any, Expression]
    ) -> dict[Any, Expression]:
        square, acts = slot(slots.SQUARE), self.world.cutoffs(term) > 0
        # Backends list only the pairs that some term reaches, which mostly needs no second test.
        is_all = np.array_equal(acts, self.world.ranges > 0)

        def nearer_than(distance: Expression) -> Expression:
            is_near = apply("less", square, distance * distance)
            return is_near if is_all else apply("both", _is_linked(acts), is_near)

        inside = nearer_than(*self.bind(label, term, [term.reach], self._of_pairs))
        masked = {key: _masked(inside, part) for key, part in parts.items()}
        if term.closest:
            (share,) = self.numbers(label, {"closest pair": term.closest}).values()
            masked["too_close"] = where(nearer_than(share * self._of_pairs["sigma"]), ONE, ZERO)
        return masked


def _same(name: str, other: str) -> bool:
    return as_python_reads(name) == as_python_reads(other)


def _is_flow(term: Term) -> bool:
    return (term.law.flow_x, term.law.flow_y) != (ZERO, ZERO)


def _shown(expression: Expression) -> Expression:
    leaves: list[Slot] = variables_in([expression])
    is_shared = all(leaf.role == slots.PARAMETER for leaf in leaves)
    return expression if is_shared else slot(slots.SHOWN, expression)


def _masked(inside: Expression, part: Expression) -> Expression:
    # A central force is one strength times dx and dy, and masking that strength once is enough.
    if part.operation == "multiply" and part.operands[1] in SEPARATION:
        return where(inside, part.operands[0], ZERO) * part.operands[1]
    return where(inside, part, ZERO)


def _is_among(kind: Expression, numbers: Sequence[int]) -> Expression:
    return reduce(partial(apply, "either"), (apply("equal", kind, one) for one in numbers))


def _is_linked(acts: np.ndarray) -> Expression:
    """Whether `acts` [kinds, kinds] holds for the particle's kind and the other's."""
    feeling: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for kind in np.flatnonzero(acts.any(1)).tolist():
        feeling[tuple(np.flatnonzero(acts[kind]).tolist())].append(kind)
    links = (
        apply("both", _is_among(INPUTS.kind, own), _is_among(_shown(INPUTS.kind), others))
        for others, own in feeling.items()
    )
    return reduce(partial(apply, "either"), links)


def motion_label(kind: "Kind") -> str:
    return f"kinds.{kind.name}.motion"


def _declarations(world: "World") -> list[Declaration]:
    found, of_motions = [], set[str]()
    for kind in world.kinds:
        motion = kind.motion
        of_motions |= {*motion.vectors, *motion.parameters}
        parts = {f"{name}_{axis}": one for name, one in motion.vectors.items() for axis in AXES}
        for name, variable in {**motion.variables, **parts}.items():
            label = f"{motion_label(kind)}.{name}"
            found.append(Declaration(name, variable, (kind.name,), label, motion.parameters))
    of_motions |= {one.name for one in found}
    for name, variable in world.variables.items():
        if name in of_motions:
            raise BadValue("variables", name, "named otherwise: a kind's motion uses that name")
        kinds = variable.kinds or tuple(world.slices)
        found.append(Declaration(name, variable, kinds, f"variables.{name}", {}))
    for one in found:
        if not is_word(one.name):
            raise BadValue("variables", one.name, "named by a word that is not one of Python's")
        if as_python_reads(one.name) in _TAKEN or one.name.startswith((OTHER, PREVIOUS)):
            raise BadValue(
                "variables", one.name, "named otherwise: formulas read that name already"
            )
    return found
