"""A world's terms as Triton functions. Their parameters are read from arrays, and not built in."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from abprl.forces.graph import SQUARED_DISTANCE, ZERO
from abprl.physics.kernel_plan import Kinds, Plan, TermPlan
from abprl.physics.triton.printing import Printer

_SINGLE_VARIABLES = ("x", "y", "angle", "t")
_PAIR_VARIABLES = (
    *("dx", "dy", SQUARED_DISTANCE, "angle", "other_angle"),
    *("sigma", "compliance", "other_compliance"),
)
_PAIR_PARTS = ("force_x", "force_y", "turning", "twist")
_SINGLE_PARTS = (*_PAIR_PARTS, "flow_x", "flow_y", "rotation")


class Laws(NamedTuple):
    """Each function gives the sum of its terms, or is None if there are none.

    Attributes:
        singles: Of the particle's kind and variables; returns the parts of a `Law` but the energy.
        pairs: Of both kinds and the pair's variables; returns the force's two components, the
            turning, the twist and whether the two are too close.
        mirrors: As `pairs`.
        parameters: All the numbers and tables that they read.
        places: For each table, where in `parameters` it begins, and its last index.
    """

    singles: Any
    pairs: Any
    mirrors: Any
    parameters: Tensor
    places: Tensor


def laws_for(plan: Plan, arguments: Mapping[Any, float | Tensor]) -> Laws:
    tables = {key: one for key, one in arguments.items() if isinstance(one, Tensor)}
    numbers = {key: one for key, one in arguments.items() if key not in tables}
    parts, places = [torch.tensor(list(numbers.values()), dtype=torch.float64)], []
    for table in tables.values():
        places += [sum(map(len, parts)), len(table) - 1]
        parts.append(table)
    singles, pairs, mirrors = (
        _sum_of(terms, tuple(numbers), tuple(tables))
        for terms in (plan.singles, plan.pairs, plan.mirrors)
    )
    parameters = torch.cat(parts).float()
    return Laws(singles, pairs, mirrors, parameters, torch.tensor(places or [0], dtype=torch.int32))


@cache
def _sum_of(terms: tuple[TermPlan, ...], numbers: tuple[Any, ...], tables: tuple[Any, ...]) -> Any:
    if not terms:
        return None
    is_pair = terms[0].reach is not ZERO
    variables = _PAIR_VARIABLES if is_pair else _SINGLE_VARIABLES
    own = {name: "squared" if name == SQUARED_DISTANCE else name for name in variables}
    kinds = ("kind", "other_kind") if is_pair else ("kind",)
    printer = Printer(("parameters", "places", "used", *kinds, *own.values()))
    nothing = printer.let("tl.full(used.shape, 0.0, tl.float32)")
    sums: dict[str, list[str]] = {name: [] for name in (_PAIR_PARTS if is_pair else _SINGLE_PARTS)}
    too_close = []
    for term in terms:

        def read(name: str, number: int = term.number) -> str:
            if name in own and (number, name) not in numbers:
                return own[name]
            if (number, name) in tables:
                place = 2 * tables.index((number, name))
                table = printer.let(f"parameters + tl.load(places + {place})")
                printer.let(f"tl.load(places + {place + 1}).to(tl.float32)", f"{table}_last")
                return table
            key = (number, name) if (number, name) in numbers else name
            return printer.let(f"tl.load(parameters + {numbers.index(key)})")

        acts = (
            printer.let(f"used & ({_linked(term.links, kinds)})")
            if term.links is not None
            else "used"
        )
        if term.has_closest:
            closest = printer.let(f"{read('closest pair')} * sigma")
            too_close.append(printer.let(f"{acts} & (squared < {closest} * {closest})"))
        parts = {name: part for name in sums if (part := getattr(term.law, name)) is not ZERO}
        *values, reach = printer.graph((*parts.values(), term.reach), read)
        if is_pair:
            acts = printer.let(f"{acts} & (squared < {reach} * {reach})")
        for name, value in zip(parts, values, strict=True):
            sums[name].append(printer.let(f"tl.where({acts}, {value}, 0.0)"))
    results = [" + ".join(values) or nothing for values in sums.values()]
    if is_pair:
        results.append(" | ".join(too_close) or f"{nothing} > 0")
    return printer.function("terms", results)


def _linked(links: Sequence[tuple[Kinds, Kinds]], names: Sequence[str]) -> str:
    def among(name: str, kinds: Kinds) -> str:
        return f"({' | '.join(f'({name} == {kind})' for kind in kinds)})"

    either = " | ".join(f"({' & '.join(map(among, names, link))})" for link in links)
    return either or "kind < 0"
