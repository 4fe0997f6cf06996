"""Rewrites a graph so that exponentials which cancel each other never overflow on the way.

The slope of 1 / (1 + exp(a)) is exp(a) times the square of that quotient. At a = 100 this is
infinity times 0 in float32, though the slope is merely tiny. So wherever such factors meet, each
is held as `size * exp(exponent)`, and the exponents are added before an exponential is taken.
All other parts of a graph stay as they are.
"""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from abprl._graph.derivatives import sign
from abprl._graph.expressions import ONE, ZERO, Expression, apply, constant, in_order, where

# Whole powers from this one on overflow at ordinary distances, as exponentials do.
_STEEP_POWER = 16
# These are huge or tiny wherever their operands are.
_PASSING_ON = ("add", "multiply", "negate", "abs", "sqrt", "whole_power", "where")
# These can bring a number beyond the range of floats back into it.
_TAMING = ("reciprocal", "sqrt", "power")


class _Scaled(NamedTuple):
    size: Expression
    exponent: Expression = ZERO

    def joined(self) -> Expression:
        # In two halves, so that a small size can make up for a large exponent.
        half = apply("exp", 0.5 * self.exponent)
        return self.size * half * half


def without_overflow(outputs: Iterable[Expression]) -> list[Expression]:
    """Graphs that equal the `outputs` in mathematics."""
    outputs = list(outputs)
    plain: dict[Expression, Expression] = {}
    scaled: dict[Expression, _Scaled] = {}
    # The exponentials that a node grows with (+1) or shrinks with (-1). Two tell all that matters.
    trends: dict[Expression, set[tuple[Expression, int]]] = {}
    for node in in_order(outputs):
        inner = [trends[operand] for operand in node.operands]
        operands = [plain[operand] for operand in node.operands]
        parts = [scaled[operand] for operand in node.operands]
        trends[node] = _trends(node, set(islice(set().union(*inner), 2)))
        whole = _scaled(node, parts, operands) if trends[node] else None
        may_cancel = node.operation == "multiply" and all(inner) and len(trends[node]) > 1
        if whole and (may_cancel or (node.operation in _TAMING and inner[0])):
            plain[node] = whole.joined()
        elif node.operation == "log" and inner[0]:
            plain[node] = apply("log", parts[0].size) + parts[0].exponent
        elif node.operation == "equal" and node.operands[1] is ZERO:
            plain[node] = apply("equal", parts[0].size, ZERO)
        else:
            plain[node] = node.with_operands(operands)
        scaled[node] = whole or _Scaled(plain[node])
    return [plain[node] for node in outputs]


def _is_steep(node: Expression) -> bool:
    is_whole = node.operation == "whole_power"
    return node.value >= _STEEP_POWER if is_whole else node.operation in ("exp", "power")


def _trends(node: Expression, inner: set[tuple[Expression, int]]) -> set[tuple[Expression, int]]:
    if _is_steep(node):
        return {(node, 1)}
    if node.operation == "reciprocal":
        return {(source, -direction) for source, direction in inner}
    return inner if node.operation in _PASSING_ON else set()


def _scaled(node: Expression, parts: list[_Scaled], operands: list[Expression]) -> _Scaled:
    sizes, exponents = zip(*parts, strict=True)
    if node.operation == "exp":
        return _Scaled(ONE, operands[0])
    if _is_steep(node):
        power = operands[1] if node.operation == "power" else constant(node.value)
        base = where(apply("equal", sizes[0], ZERO), ONE, apply("abs", sizes[0]))
        return _Scaled(sign(sizes[0]) ** power, power * (apply("log", base) + exponents[0]))
    match node.operation:
        case "add":
            return _sum(*parts)
        case "multiply":
            return _Scaled(sizes[0] * sizes[1], exponents[0] + exponents[1])
        case "where":
            return _Scaled(where(operands[0], *sizes[1:]), where(operands[0], *exponents[1:]))
    factor = {"reciprocal": -1.0, "sqrt": 0.5, "whole_power": node.value}.get(node.operation, 1.0)
    return _Scaled(node.with_operands(sizes), factor * exponents[0])


def _sum(first: _Scaled, second: _Scaled) -> _Scaled:
    """The larger exponent is taken out of the sum, unless its summand is 0."""
    if first.exponent is second.exponent:
        return _Scaled(first.size + second.size, first.exponent)
    is_larger = apply("both", apply("less", first.exponent, second.exponent), second.size)
    swaps = apply("either", is_larger, apply("equal", first.size, ZERO))
    major, minor = (
        _Scaled(where(swaps, b.size, a.size), where(swaps, b.exponent, a.exponent))
        for a, b in ((first, second), (second, first))
    )
    is_level = apply("at_most", major.exponent, minor.exponent)
    gap = where(is_level, ZERO, minor.exponent - major.exponent)
    return _Scaled(major.size + minor.size * apply("exp", gap), major.exponent)
