"""Functions whose textbook formulas lose their digits in float32, in forms that keep them.

Each is also right to float64's precision, and its graph has an accurate derivative.
"""

import math
from collections.abc import Sequence
from functools import cache, partial, reduce

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial

from abprl._graph.expressions import ZERO, Expression, Operand, apply, where

_exp, _log, _sqrt, _abs, _floor, _less = (
    partial(apply, name) for name in ("exp", "log", "sqrt", "abs", "floor", "less")
)
# Below this size, the first thirteen terms of the exponential series are enough.
_SMALL = 0.25
_SERIES = [1 / math.factorial(n) for n in range(13)]
# With this, 1 - 2 _PIVOT / (x + _PIVOT) maps all x >= 0 to [-1, 1], for a polynomial.
_PIVOT = 3.75


def _polynomial(coefficients: Sequence[float], x: Expression) -> Expression:
    return reduce(lambda total, one: total * x + one, coefficients[::-1], ZERO)


def _size(x: Expression) -> Expression:
    """|x|, but with the slope 1 at 0, so that a function of it keeps its slope there."""
    return where(_less(x, 0.0), -x, x)


def expm1(x: Expression) -> Expression:
    return where(_less(_abs(x), _SMALL), x * _polynomial(_SERIES[1:], x), _exp(x) - 1.0)


def sinh(x: Expression) -> Expression:
    series = x * _polynomial(_SERIES[1::2], x**2)
    return where(_less(_abs(x), _SMALL), series, 0.5 * (_exp(x) - _exp(-x)))


def cosh(x: Expression) -> Expression:
    series = _polynomial(_SERIES[::2], x**2)
    return where(_less(_abs(x), _SMALL), series, 0.5 * (_exp(x) + _exp(-x)))


def log1p(x: Expression) -> Expression:
    lost_in_rounding = x - ((1.0 + x) - 1.0)
    return _log(1.0 + x) + where(_less(_abs(x), _SMALL), lost_in_rounding, 0.0)


def softplus(x: Expression, beta: Operand = 1.0, threshold: Operand = 20.0) -> Expression:
    return where(_less(threshold, beta * x), x, log1p(_exp(beta * x)) / beta)


def asinh(x: Expression) -> Expression:
    size = _size(x)
    moderate = log1p(size + x**2 / (1.0 + _sqrt(1.0 + x**2)))
    value = where(_less(size, 1e8), moderate, _log(size) + math.log(2))
    return where(_less(x, 0.0), -value, value)


def acosh(x: Expression) -> Expression:
    return log1p((x - 1.0) + _sqrt(x - 1.0) * _sqrt(x + 1.0))


@cache
def _tail_coefficients() -> list[float]:
    """Of (1 + 2x) exp(x²) erfc(x), which is close to 1 for all x >= 0."""

    def flattened(mapped: np.ndarray) -> np.ndarray:
        x = _PIVOT * (1 + mapped) / (1 - mapped)
        return (1 + 2 * x) * torch.special.erfcx(torch.from_numpy(x)).numpy()

    return Chebyshev.interpolate(flattened, 20).convert(kind=Polynomial).coef.tolist()


def erfc(x: Expression) -> Expression:
    flattened = _polynomial(_tail_coefficients(), 1.0 - 2 * _PIVOT / (_size(x) + _PIVOT))
    tail = flattened / (1.0 + 2.0 * _size(x)) * _exp(-(x**2))
    return where(_less(x, 0.0), 2.0 - tail, tail)


def floor_divide(a: Expression, b: Expression) -> Expression:
    """A graph divides by way of 1/b, whose rounding would leave 49 // 49 one short."""
    guess = _floor(a / b)
    rest = where(_less(b, 0.0), b * guess - a, a - b * guess)
    return guess + apply("at_most", _abs(b), rest) - _less(rest, 0.0)


def round_to_even(x: Expression) -> Expression:
    """A half goes to the even neighbour, as in torch."""
    below = _floor(x)
    is_half = apply("equal", x - below, 0.5)
    return where(is_half, 2.0 * _floor(0.5 * x + 0.5), below + _less(0.5, x - below))
