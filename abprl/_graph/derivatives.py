"""The derivative of a graph, as another graph.

It is carried forwards, so a branch that `where` does not choose cannot spoil it with a NaN, as it
does under autograd.
"""

import math
from collections.abc import Callable, Hashable

from abprl._graph.expressions import (
    CONDITIONS,
    ONE,
    ZERO,
    Expression,
    apply,
    in_order,
    variable,
    where,
)

# Gives the tip of a cone, such as sqrt(x**2 + y**2) at the origin, the slope 0 and not 0/0.
_TINY = 1e-30


def sign(x: Expression) -> Expression:
    return where(apply("less", x, 0.0), -1.0, apply("less", 0.0, x))


# The slope of each function f of one operand x.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "reciprocal": lambda f, x: -(f * f),
    "whole_power": lambda f, x: f.value * x ** (f.value - 1),
    "sqrt": lambda f, x: 0.5 / (f + _TINY),
    "exp": lambda f, x: f,
    "log": lambda f, x: 1.0 / x,
    "sin": lambda f, x: apply("cos", x),
    "cos": lambda f, x: -apply("sin", x),
    # 1 - f² would have no digits left in the tails.
    "tanh": lambda f, x: 4.0 / (apply("exp", x) + apply("exp", -x)) ** 2,
    "erf": lambda f, x: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "abs": lambda f, x: sign(x),
}


def derivative(expression: Expression, name: Hashable) -> Expression:
    """The partial derivative by the variable `name`."""
    slopes = {variable(name): ONE}
    growths: dict[Expression, Expression] = {}
    for node in in_order([expression]):
        inner = [slopes[operand] for operand in node.operands]
        is_flat = node.operation in CONDITIONS or node.operation in ("floor", "lookup")
        if is_flat or all(slope is ZERO for slope in inner):
            slopes.setdefault(node, ZERO)
        else:
            growth = _growth(node, inner, growths)
            growths |= {node: growth} if growth else {}
            is_power = growth and node.operation == "whole_power"
            slopes[node] = node * growths[node] if is_power else _chain_rule(node, inner)
    return slopes[expression]


def _growth(
    node: Expression, slopes: list[Expression], growths: dict[Expression, Expression]
) -> Expression | None:
    """The slope over the value, for powers of a multiple of 1/x. It saves most of their work."""
    if node.operation == "reciprocal":
        return -1.0 * (node * slopes[0])
    changing = [one for one, slope in zip(node.operands, slopes, strict=True) if slope is not ZERO]
    if node.operation not in ("multiply", "whole_power") or len(changing) > 1:
        return None
    return growths[changing[0]] * (node.value or 1.0) if changing[0] in growths else None


def scaled(factor: Expression, slope: Expression) -> Expression:
    """`factor * slope`. Where each summand of the slope has a coefficient, the factor joins those,
    which a kernel works out once if they hold nothing but parameters."""
    return _absorbed(factor, slope, levels=5) or factor * slope


def _absorbed(factor: Expression, node: Expression, levels: int) -> Expression | None:
    if not levels or node.operation not in ("add", "negate", "multiply"):
        return None
    if node.operation == "multiply":
        first, second = node.operands
        if first.operation == "whole_power":
            inner = _absorbed(factor, second, levels - 1)
            return inner and first * inner
        return factor * first * second if _is_coefficient(first) else None
    parts = [_absorbed(factor, operand, levels - 1) for operand in node.operands]
    return apply(node.operation, *filter(None, parts)) if all(parts) else None


def _is_coefficient(node: Expression) -> bool:
    is_product = node.operation == "multiply" and node.operands[0].operation == "constant"
    return node.operation == "constant" or (is_product and not node.operands[1].operands)


def _unless_zero(factor: Expression, product: Expression) -> Expression:
    """Where a power's base is 0, its slope has infinite factors. A `factor` of 0 outweighs them."""
    if factor.operation == "constant":
        return ZERO if factor is ZERO else product
    return where(apply("equal", factor, ZERO), ZERO, product)


def _chain_rule(node: Expression, slopes: list[Expression]) -> Expression:
    if node.operation in _SLOPES:
        return _SLOPES[node.operation](node, node.operands[0]) * slopes[0]
    if node.operation == "negate":
        return scaled(-ONE, slopes[0])
    if node.operation == "where":
        return where(node.operands[0], *slopes[1:])
    (a, b), (da, db) = node.operands, slopes
    match node.operation:
        case "add":
            return da + db
        case "multiply":
            return scaled(b, da) + scaled(a, db)
        case "power":
            by_base = _unless_zero(b, _unless_zero(da, b * a ** (b - 1.0) * da))
            return by_base + _unless_zero(a, node * apply("log", a) * db)
        case "atan2":
            return (b * da - a * db) / (a * a + b * b + 1e-36)
    # An extremum. Adding node - node passes on a NaN, which the comparison alone would hide.
    first_wins = apply("less", a, b) if node.operation == "minimum" else apply("less", b, a)
    return where(first_wins, da, db) + (node - node)
