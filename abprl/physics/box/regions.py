"""The part of the box in which a kind starts, and to which its caught particles return."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from torch import Tensor

from abprl._support import checks
from abprl.errors import BadValue
from abprl.physics.box.geometry import length

FORMS = "{x: [low, high], y: [low, high]} or {centre: [x, y], radius: r}"


class Region(NamedTuple):
    """Where a kind starts: a rectangle, or the disc inside a square. Lengths are in σ.

    Attributes:
        x: The centre's x.
        y: The centre's y.
        width: The full extent along x.
        height: The full extent along y.
        is_disc: Whether the region is the disc, whose diameter is `width`.
    """

    x: float
    y: float
    width: float
    height: float
    is_disc: bool = False

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Region":
        """From either of the `FORMS`. A rectangle may be a line."""
        try:
            if settings.keys() in ({"centre", "radius"}, {"radius"}):
                across = 2 * checks.positive("", settings["radius"])
                return cls(*checks.point("", settings.get("centre", (0, 0))), across, across, True)
            if settings.keys() == {"x", "y"}:
                (left, right), (low, high) = (checks.point("", settings[axis]) for axis in "xy")
                if left <= right and low <= high:
                    return cls((left + right) / 2, (low + high) / 2, right - left, high - low)
        except BadValue:
            pass
        raise BadValue("start", dict(settings), f"a region, {FORMS}")

    @property
    def area(self) -> float:
        """In σ², including any part that a wall or an obstacle covers."""
        return self.width * self.height * (math.pi / 4 if self.is_disc else 1.0)

    def draw(self, uniform: Tensor) -> Tensor:
        """A place for each pair of numbers in (0, 1). Those that it `holds` are uniform."""
        centre, size = uniform.new_tensor(self[:4]).split(2)
        return centre + (uniform - 0.5) * size

    def holds(self, position: Tensor) -> Tensor:
        """Whether each place of `position` [..., 2] lies in the region, as flags [...]."""
        centre, size = position.new_tensor(self[:4]).split(2)
        if self.is_disc:
            return length(position - centre) <= self.width / 2
        return ((position - centre).abs() <= size / 2 * (1 + 1e-12)).all(-1)
