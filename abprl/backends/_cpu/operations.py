"""The operations of a force's graph, on lanes. Each treats NaN and infinity as torch does."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from abprl._graph.expressions import Expression, Program
from abprl.backends._cpu import maths
from abprl.backends._cpu.lanes import floats, gather, of_floats, sqrt, to_words, where
from abprl.backends._cpu.maths import Lanes, fit, maximum, minimum, polynomial
from abprl.backends._cpu.values import Memory

# Both in the square of x. erf(x) = tanh(x p(x²)), and is 1 to float32 beyond 4.
_ARCTANGENT = fit(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), 8, 0, 1)
_erfc = np.vectorize(math.erfc)
_ERF = fit(lambda s: np.log(2 / _erfc(np.sqrt(s)) - 1) / (2 * np.sqrt(s)), 11, 0, 16)


def _abs(x: Lanes) -> Lanes:
    return of_floats("fabs", x)


def _nan_unless_finite(x: Lanes) -> Lanes:
    return x - x


def _exp(x: Lanes) -> Lanes:
    return where(x < -86.0, 0.0, where(x > 88.0, math.inf, maths.exp(x) + _nan_unless_finite(x)))


def _log(x: Lanes) -> Lanes:
    otherwise = where(x == 0.0, -math.inf, math.nan)
    return where(x > 0.0, where(x < math.inf, maths.log(x), x), otherwise)


def _cos_sin(x: Lanes) -> tuple[Lanes, Lanes]:
    turns = x * (1 / math.tau)
    return maths.cos_sin_of_turns(turns - of_floats("rint", turns))


def _whole_power(x: Lanes, exponent: int) -> Lanes:
    if exponent == 1:
        return x
    root = _whole_power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root


def _power(base: Lanes, exponent: Lanes) -> Lanes:
    size = where(exponent == 0.0, 1.0, _exp(exponent * _log(_abs(base))))
    remainder = exponent - 2.0 * of_floats("floor", exponent * 0.5)
    if_negative = where(remainder == 0.0, size, where(remainder == 1.0, -size, math.nan))
    return where(base < 0.0, if_negative, size)


def _tanh(x: Lanes) -> Lanes:
    near_zero = x * polynomial((-17 / 315, 2 / 15, -1 / 3, 1.0), x * x)
    return where(_abs(x) < 0.2, near_zero, 1.0 - 2.0 / (_exp(2.0 * x) + 1.0))


def _atan2(y: Lanes, x: Lanes) -> Lanes:
    larger, smaller = of_floats("maximum", _abs(x), _abs(y)), minimum(_abs(x), _abs(y))
    ratio = where(larger == 0.0, 0.0, smaller / larger)
    angle = ratio * polynomial(_ARCTANGENT, ratio * ratio)
    angle = where(_abs(x) < _abs(y), math.pi / 2 - angle, angle)
    return of_floats("copysign", where(x < 0.0, math.pi - angle, angle), y)


def _lookup(index: Lanes, table: tuple[Memory, Lanes]) -> Lanes:
    samples, last = table
    return gather(samples, to_words(minimum(maximum(index, floats(0.0)), last)))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "negate": operator.neg,
    "reciprocal": lambda x: 1.0 / x,
    "whole_power": _whole_power,
    "power": _power,
    "sqrt": sqrt,
    "exp": _exp,
    "log": _log,
    "sin": lambda x: _cos_sin(x)[1],
    "cos": lambda x: _cos_sin(x)[0],
    "tanh": _tanh,
    "erf": lambda x: _tanh(x * polynomial(_ERF, minimum(x * x, floats(16.0)))),
    "atan2": _atan2,
    "abs": _abs,
    "floor": lambda x: of_floats("floor", x),
    "minimum": lambda a, b: of_floats("minimum", a, b),
    "maximum": lambda a, b: of_floats("maximum", a, b),
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "both": operator.and_,
    "either": operator.or_,
    "not": operator.invert,
    "where": where,
    "lookup": _lookup,
}


def run(outputs: Iterable[Expression], read: Callable[[Any], Any]) -> list[Lanes]:
    """Write the code of a graph; `read` gives a variable's lanes from its name."""
    return Program(outputs, OPERATIONS, floats)(read)
