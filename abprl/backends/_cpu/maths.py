"""Logarithm, exponential, sine and cosine of lanes, to about float32's precision."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numba.core import types
from numpy.polynomial import Chebyshev, Polynomial

from abprl.backends._cpu.lanes import (
    Floats,
    Words,
    bits_of,
    fma,
    for_numba,
    from_bits,
    to_floats,
    to_words,
    where,
)

# A `Value` while code is written, and one of Numba's types inside its functions.
Lanes: TypeAlias = Any
FULL_CIRCLE = 2.0**32
_ROUNDER = 1.5 * 2.0**23
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def fit(function: Callable[..., Any], degree: int, low: float, high: float) -> tuple[float, ...]:
    """The Chebyshev interpolant's coefficients, highest power first, rounded to float32."""
    series = Chebyshev.interpolate(function, degree, domain=(low, high)).convert(kind=Polynomial)
    return tuple(float(np.float32(coefficient)) for coefficient in series.coef[::-1])


_LOG = fit(lambda x: np.log1p(x) / x, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_POWER_OF_TWO = fit(np.exp2, 5, -0.5, 0.5)
# In the square of x, for the half angle πx with |x| <= 1/2; each carries a factor √2.
_HALF_SINE = fit(lambda s: math.sqrt(2) * np.pi * np.sinc(np.sqrt(s)), 4, 0, 0.25)
_HALF_COSINE = fit(lambda s: math.sqrt(2) * np.cos(np.pi * np.sqrt(s)), 4, 0, 0.25)


def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """As two halves in x², which the CPU can work on side by side."""
    if len(coefficients) < 7:
        return reduce(lambda total, coefficient: fma(total, x, coefficient), coefficients)
    odd, even = coefficients[-2::-2][::-1], coefficients[::-2][::-1]
    return fma(polynomial(odd, x * x), x, polynomial(even, x * x))


@for_numba(Floats)
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(b < a, a, b)


@for_numba(Floats)
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@for_numba(Floats)
def nearest_whole(x: Lanes) -> Lanes:
    """Round |x| < 2²²: float32 has no room for a fraction beside the large constant."""
    return (x + _ROUNDER) - _ROUNDER


@for_numba(Floats)
def log(x: Lanes) -> Lanes:
    """The natural logarithm of 0 < x < 2¹²⁶."""
    exponent = (bits_of(x) - _ROOT_HALF_BITS) & -(2**23)
    excess = from_bits(bits_of(x) - exponent) - 1.0
    return fma(to_floats(exponent), math.log(2) / 2**23, excess * polynomial(_LOG, excess))


@for_numba(Floats)
def exp(x: Lanes) -> Lanes:
    """The exponential of |x| < 87."""
    power = x * (1 / math.log(2))
    whole = nearest_whole(power)
    return from_bits(bits_of(polynomial(_POWER_OF_TWO, power - whole)) + (to_words(whole) << 23))


def cos_sin_of_turns(x: Lanes) -> tuple[Lanes, Lanes]:
    """Of at most half a turn either way. Doubling the half angle needs no quadrants."""
    square = x * x
    sine, cosine = x * polynomial(_HALF_SINE, square), polynomial(_HALF_COSINE, square)
    return fma(cosine, cosine, -1.0), sine * cosine


@for_numba(types.UniTuple(Floats, 2))
def cos_sin(phase: Lanes) -> tuple[Lanes, Lanes]:
    """Cosine and sine of an angle in 2⁻³² turns."""
    return cos_sin_of_turns(to_floats(phase) * (1 / FULL_CIRCLE))


@for_numba(Words)
def to_phase(turns: Lanes) -> Lanes:
    return to_words((turns - nearest_whole(turns)) * FULL_CIRCLE)
