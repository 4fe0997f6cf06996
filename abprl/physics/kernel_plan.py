"""What a kernel must know of a world, split into what it is built for and what it is passed."""

from collections.abc import Callable
from functools import cache
from inspect import signature
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from torch import Tensor

from abprl.forces import Pair, Term
from abprl.forces.graph import ZERO, Expression, constant, variable
from abprl.forces.terms import EDGES, Law
from abprl.forces.tracing import trace
from abprl.physics.world import World

# Some of a world's kinds, by their index.
Kinds: TypeAlias = tuple[int, ...]


class TermPlan(NamedTuple):
    """One term. In the `arguments`, its parameters and tables are under (`number`, name).

    Attributes:
        links: It acts where, in one of these, the particle's kind is in the first set, and for a
            pair the other's in the second. None means on all that are near, which needs no test.
        reach: A pair term's cutoff.
        has_closest: Whether a pair nearer than its argument "closest pair" (in σ) stops the run.
        parameters: Their names, which hide any variable of the same name.
    """

    number: int
    law: Law
    links: tuple[tuple[Kinds, Kinds], ...] | None
    reach: Expression = ZERO
    has_closest: bool = False
    parameters: frozenset[str] = frozenset()


class Plan(NamedTuple):
    """Worlds with equal plans share a kernel. No number that a sweep would vary is in it."""

    long_steps: bool
    singles: tuple[TermPlan, ...]
    pairs: tuple[TermPlan, ...]
    mirrors: tuple[TermPlan, ...]
    has_lines: bool
    has_circles: bool
    has_bodies: bool
    has_sizes: bool


def plan_for(world: World) -> tuple[Plan, dict[Any, float | Tensor]]:
    """The plan, and the `arguments` that go with it."""
    space, terms = world.space, {**world.terms, **world.pair_terms}
    diameters = {
        kind.diameter for kind, row in zip(world.kinds, world.ranges, strict=True) if row.any()
    }
    diameters |= {
        k.diameter for k, column in zip(world.kinds, world.ranges.T, strict=True) if column.any()
    }
    arguments: dict[Any, float | Tensor] = dict(zip(EDGES, space.edges, strict=True))
    arguments["sigma"] = min(diameters, default=1.0)
    plans = {}
    for index, (name, term) in enumerate(terms.items()):
        plans[name] = _term_plan(world, index, term)._replace(parameters=frozenset(term.parameters))
        own: dict[str, Any] = {**term.parameters, **term.tables(space.wraps)}
        own |= {"closest pair": term.closest} if isinstance(term, Pair) else {}
        arguments |= {(index, key): value for key, value in own.items()}
    mirrors = tuple(plans.pop(name) for name in world.mirrors)
    plan = Plan(
        long_steps=world.integrator == "long",
        singles=tuple(one for one in plans.values() if one.reach is ZERO),
        pairs=tuple(one for one in plans.values() if one.reach is not ZERO),
        mirrors=mirrors,
        has_lines=bool(space.segments) or (space.arena is None and not all(space.periodic)),
        has_circles=bool(space.circles),
        has_bodies=bool(world.bodies),
        has_sizes=len(diameters) > 1,
    )
    return plan, arguments


def _term_plan(world: World, index: int, term: Term) -> TermPlan:
    law = term.law._replace(energy=ZERO)
    if not isinstance(term, Pair):
        chosen = tuple(n for n, kind in enumerate(world.kinds) if term.acts_on(kind.name))
        return TermPlan(index, law, None if len(chosen) == len(world.kinds) else ((chosen, ()),))
    acts = world.cutoffs(term) > 0
    feeling: dict[Kinds, Kinds] = {}
    for kind in np.flatnonzero(acts.any(1)).tolist():
        others = tuple(np.flatnonzero(acts[kind]).tolist())
        feeling[others] = (*feeling.get(others, ()), kind)
    links = tuple((own, others) for others, own in feeling.items())
    is_all = np.array_equal(acts, world.ranges > 0)
    return TermPlan(index, law, None if is_all else links, term.reach, term.closest > 0)


@cache
def traced(function: Callable[..., Any], **fixed: float) -> tuple[Expression, ...]:
    """The graph of one of `reflection`'s functions, some of whose arguments may be `fixed`."""
    names = {name: variable(name) for name in signature(function).parameters}
    return trace(function, names | {name: constant(one) for name, one in fixed.items()}, set())
