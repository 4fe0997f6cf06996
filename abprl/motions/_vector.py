import operator
from functools import reduce
from typing import Any

AXES = ("x", "y")


class Vector(tuple[Any, ...]):
    """One value for each axis. Vectors add and subtract, and a number scales them."""

    __array_ufunc__ = None  # So that a NumPy number leaves the product to this class.

    def __add__(self, other: Any) -> "Vector":
        return Vector(own + theirs for own, theirs in zip(self, other, strict=True))

    def __sub__(self, other: Any) -> "Vector":
        return Vector(own - theirs for own, theirs in zip(self, other, strict=True))

    def __mul__(self, factor: Any) -> "Vector":
        return Vector(own * factor for own in self)

    def __rmul__(self, factor: Any) -> "Vector":
        return Vector(factor * own for own in self)

    def __truediv__(self, divisor: Any) -> "Vector":
        return Vector(own / divisor for own in self)

    def __neg__(self) -> "Vector":
        return Vector(-own for own in self)

    def dot(self, other: Any) -> Any:
        """The scalar product."""
        return reduce(operator.add, (a * b for a, b in zip(self, other, strict=True)))
