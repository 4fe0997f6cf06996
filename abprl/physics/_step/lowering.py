"""Graphs in the form in which a backend runs them: over slots that are numbered from 0.

What depends only on parameters is worked out once, in float64. What depends only on those and on
a particle's inputs is worked out once in a call. No number that a sweep would vary is left in a
graph, so equal graphs can share a kernel.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from abprl._graph.expressions import (
    CONDITIONS,
    Expression,
    condition,
    evaluate_numbers,
    in_order,
    real,
    substitute,
    variables_in,
)
from abprl.physics._step import slots
from abprl.physics._step.names import Names
from abprl.physics._step.slots import slot

Result = TypeVar("Result")
Graphs = tuple[Expression, ...]
_RENUMBERED = (slots.TABLE, slots.NORMAL, slots.DRAW, slots.SHOWN, slots.SUM)


class Stage(NamedTuple):
    """Groups of outputs. Their slots of the role `SUM` add up the `summands` over all partners."""

    groups: tuple[Graphs, ...]
    summands: Graphs = ()

    @property
    def outputs(self) -> Graphs:
        return tuple(chain(*self.groups))

    def grouped(self, results: Iterable[Result]) -> list[list[Result]]:
        """One result for each of the `outputs`, in the same groups."""
        remaining = iter(results)
        return [list(islice(remaining, len(group))) for group in self.groups]


class Shared(NamedTuple):
    """What stands behind the slots of several stages.

    Attributes:
        constants: Over the inputs, the numbers and the tables.
        shown: What partners read of a particle, over its own slots.
        normals: How many a particle draws in a step.
        draws: How many uniform numbers its start takes.
    """

    constants: Graphs
    shown: Graphs
    normals: int
    draws: int


class Lowering:
    """Lowers stages that share their numbers, constants and tables, and then supplies those."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._found: dict[str, dict[Any, int]] = defaultdict(dict)
        self._shown: dict[Expression, Expression] = {}

    def stage(self, *groups: Sequence[Expression]) -> Stage:
        self._found[slots.SUM] = {}
        whole = Stage(tuple(map(tuple, groups)))
        lowered = whole.grouped(self._lower(whole.outputs))
        summands = self._lower(list(self._found[slots.SUM]))
        for shown in list(self._found[slots.SHOWN]):
            (self._shown[shown],) = self._lower([shown])
        return Stage(tuple(map(tuple, lowered)), tuple(summands))

    def keep(self, constant: Expression) -> None:
        """Give this expression the next constant's slot, whether or not a stage reads it."""
        self._numbered(slots.CONSTANT, (len(self._found[slots.CONSTANT]), *self._plain([constant])))

    def shared(self) -> Shared:
        constants = tuple(k[1] if isinstance(k, tuple) else k for k in self._found[slots.CONSTANT])
        counts = (len(self._found[role]) for role in (slots.NORMAL, slots.DRAW))
        return Shared(constants, tuple(self._shown.values()), *counts)

    def numbers(self, dt: float) -> list[float]:
        parameters = self._names.parameters | {"dt": dt}
        known = {slots.Slot(slots.PARAMETER, key): value for key, value in parameters.items()}
        return list(map(float, evaluate_numbers(self._found[slots.NUMBER], known)))

    def tables(self) -> list[Tensor]:
        return [self._names.tables[key] for key in self._found[slots.TABLE]]

    def _lower(self, outputs: Sequence[Expression]) -> list[Expression]:
        fixed = (slots.NUMBER, slots.TABLE, slots.INPUT)
        return _hoist(self._plain(outputs), fixed, partial(self._hoisted, slots.CONSTANT))

    def _plain(self, outputs: Sequence[Expression]) -> list[Expression]:
        leaves = (leaf for leaf in variables_in(outputs) if leaf.role in _RENUMBERED)
        numbered = substitute(outputs, {leaf: self._numbered(*leaf) for leaf in leaves})
        return _hoist(numbered, (slots.PARAMETER,), partial(self._hoisted, slots.NUMBER))

    def _hoisted(self, role: str, node: Expression) -> Expression:
        source = slots.PARAMETER if role == slots.NUMBER else slots.INPUT
        if not any(leaf.role == source for leaf in variables_in([node])):
            return node
        hoisted = self._numbered(role, real(node))
        return condition(hoisted) if node.operation in CONDITIONS else hoisted

    def _numbered(self, role: str, key: Any) -> Expression:
        return slot(role, self._found[role].setdefault(key, len(self._found[role])))


def _hoist(
    outputs: Sequence[Expression],
    roles: Collection[str],
    replace: Callable[[Expression], Expression],
) -> list[Expression]:
    """`outputs`, after `replace` has had each largest part whose leaves all have these `roles`."""
    rebuilt: dict[Expression, Expression] = {}

    def new(node: Expression) -> Expression:
        return rebuilt[node] if node in rebuilt else replace(node)

    for node in in_order(outputs):
        is_changing = node.operation == "variable" and node.value.role not in roles
        if is_changing or any(operand in rebuilt for operand in node.operands):
            rebuilt[node] = node.with_operands(map(new, node.operands))
    return list(map(new, outputs))
