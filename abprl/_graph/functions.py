"""The functions that a formula or a torch function may use, by their names in torch."""

import math
from collections.abc import Callable
from functools import partial, reduce

from abprl._graph import expressions as graph
from abprl._graph import special as _special
from abprl._graph.derivatives import sign
from abprl._graph.expressions import Expression, Operand, apply, real, where

_exp, _log, _sqrt, _abs, _floor, _atan2, _less = (
    partial(apply, name) for name in ("exp", "log", "sqrt", "abs", "floor", "atan2", "less")
)


def _extremum(operation: str, first: Operand, second: Operand, *more: Operand) -> Expression:
    return reduce(partial(apply, operation), more, apply(operation, first, second))


def _clamp(x: Operand, min: Operand | None = None, max: Operand | None = None) -> Expression:
    x = real(x) if min is None else apply("maximum", x, min)
    return x if max is None else apply("minimum", x, max)


def _primitive(operation: str) -> Callable[..., Expression]:
    return lambda x: apply(operation, x)


def _truncate(x: Expression) -> Expression:
    return sign(x) * _floor(_abs(x))


def _remainder(a: Expression, b: Expression) -> Expression:
    return a - b * _special.floor_divide(a, b)


def _other_leg(x: Expression) -> Expression:
    return _sqrt((1.0 - x) * (1.0 + x))


_PRIMITIVE = ("sqrt", "exp", "log", "sin", "cos", "tanh", "erf", "abs", "floor")

# Each takes expressions. Names in one key mean the same.
_DEFINITIONS: dict[str, Callable[..., Expression]] = {
    **{name: _primitive(name) for name in _PRIMITIVE},
    "atan2 arctan2": lambda y, x: _atan2(y, x),
    "add": graph.add,
    "sub subtract": lambda a, b: a - b,
    "mul multiply": graph.multiply,
    "div divide true_divide": lambda a, b: a / b,
    "floor_divide": _special.floor_divide,
    "remainder": _remainder,
    "fmod": lambda a, b: _remainder(a, where(_less(a, 0.0), -_abs(b), _abs(b))),
    "neg negative": lambda x: -x,
    "positive": real,
    "pow": graph.power,
    "square": lambda x: x**2,
    "reciprocal": graph.reciprocal,
    "rsqrt": lambda x: 1.0 / _sqrt(x),
    "hypot": lambda a, b: _sqrt(a * a + b * b),
    "exp2": lambda x: _exp(x * math.log(2)),
    "expm1": _special.expm1,
    "log1p": _special.log1p,
    "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "asin arcsin": lambda x: _atan2(x, _other_leg(x)),
    "acos arccos": lambda x: _atan2(_other_leg(x), x),
    "atan arctan": lambda x: _atan2(x, 1.0),
    "sinh": _special.sinh,
    "cosh": _special.cosh,
    "asinh arcsinh": _special.asinh,
    "acosh arccosh": _special.acosh,
    "atanh arctanh": lambda x: 0.5 * (_special.log1p(x) - _special.log1p(-x)),
    "erfc": _special.erfc,
    "sigmoid": lambda x: 1.0 / (1.0 + _exp(-x)),
    "softplus": _special.softplus,
    "relu": lambda x: apply("maximum", x, 0.0),
    "sign sgn": sign,
    "ceil": lambda x: -_floor(-x),
    "trunc": _truncate,
    "round": _special.round_to_even,
    "heaviside": lambda x, values=0.5: where(apply("equal", x, 0.0), values, _less(0.0, x)),
    "min minimum": partial(_extremum, "minimum"),
    "max maximum": partial(_extremum, "maximum"),
    "clamp clip": _clamp,
    "clamp_min": lambda x, min: _clamp(x, min),
    "clamp_max": lambda x, max: _clamp(x, None, max),
    "where": lambda condition, input, other: where(condition, input, other),
    "lt less": lambda a, b: _less(a, b),
    "gt greater": lambda a, b: _less(b, a),
    "le less_equal": lambda a, b: apply("at_most", a, b),
    "ge greater_equal": lambda a, b: apply("at_most", b, a),
    "eq": lambda a, b: apply("equal", a, b),
    "ne not_equal": lambda a, b: apply("not", apply("equal", a, b)),
    "logical_and": lambda a, b: apply("both", a, b),
    "logical_or": lambda a, b: apply("either", a, b),
    "logical_not": lambda x: apply("not", x),
    "zeros_like": lambda x: graph.ZERO,
    "ones_like": lambda x: graph.ONE,
    "full_like": lambda x, fill_value: real(fill_value),
}
FUNCTIONS = {name: one for names, one in _DEFINITIONS.items() for name in names.split()}


class Unsupported(Exception):
    """A formula or function does something that no backend could; the message says what."""
