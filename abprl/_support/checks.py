"""Checks of single values. Each returns the value in its proper type or raises `BadValue`."""

import math
from collections.abc import Collection
from decimal import ROUND_FLOOR, Decimal, localcontext
from difflib import get_close_matches
from numbers import Real
from typing import Any

from abprl.errors import BadValue


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def finite(key: str, value: Any) -> float:
    if not _is_finite(value):
        raise BadValue(key, value, "a finite number")
    return float(value)


def positive(key: str, value: Any) -> float:
    if not (_is_finite(value) and value > 0):
        raise BadValue(key, value, "a finite number above 0")
    return float(value)


def non_negative(key: str, value: Any) -> float:
    if not (_is_finite(value) and value >= 0):
        raise BadValue(key, value, "a finite number, 0 or more")
    return float(value)


def fraction(key: str, value: Any) -> float:
    if not (_is_finite(value) and 0 <= value <= 1):
        raise BadValue(key, value, "a number from 0 to 1")
    return float(value)


def count(key: str, value: Any, minimum: int = 1) -> int:
    """A whole number, however it is spelt: 1000, 1000.0 or 1e3."""
    if not (_is_finite(value) and value == int(value) and value >= minimum):
        raise BadValue(key, value, f"a whole number, {minimum} or more")
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise BadValue(key, value, "true or false")
    return value


def point(key: str, value: Any) -> tuple[float, float]:
    if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_finite, value))):
        raise BadValue(key, value, "a point [x, y]")
    return float(value[0]), float(value[1])


def choice(key: str, value: Any, options: Collection[str]) -> str:
    if not (isinstance(value, str) and value in options):
        raise BadValue(key, value, f"one of {', '.join(options)}{suggestion(value, options)}")
    return value


def suggestion(word: object, options: Collection[str]) -> str:
    """' (did you mean x?)' for the option nearest to `word`, or '' when none is near."""
    nearest = get_close_matches(str(word), options, n=1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def rounded_down(limit: float) -> str:
    """An upper limit to two digits, such that the figure shown is within it."""
    with localcontext(prec=2, rounding=ROUND_FLOOR):
        return f"{float(+Decimal(limit)):g}"


def store(frozen: object, **checked: object) -> None:
    """Replace a frozen dataclass's fields by their checked values, from `__post_init__`."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)
