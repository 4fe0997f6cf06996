"""Colouring particles by one of their variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps

from abprl._support import checks
from abprl.errors import BadValue
from abprl.physics.world import World

SHADES = 33


class Shades:
    """From dark to bright over a span of the variable `name`.

    Without a `span`, that reaches to the variable's limits. Where it has none, the span grows
    with the values that have been shown.

    Attributes:
        owners: Whether each particle has the variable.
        palette: [SHADES, 4].
    """

    def __init__(self, world: World, name: Any, span: Sequence[float] | None = None) -> None:
        declared = [one for one in world._names.declarations if one.name == name]
        if not declared:
            known = world._names.variables[1:]
            listed = f"({', '.join(known) or 'it has none'}){checks.suggestion(name, known)}"
            raise BadValue("colour", name, f"one of the world's variables {listed}")
        if span is not None and not checks.point("colour_span", span)[0] < span[1]:
            raise BadValue("colour_span", span, "[low, high], with low below high")
        self.name, self._ends = name, span or declared[0].variable.limits
        self.owners = world.spread([any(k in one.kinds for one in declared) for k in world.slices])
        self.palette = colormaps["plasma"](np.linspace(0, 0.9, SHADES))
        self._low, self._high = math.inf, -math.inf

    def colours(self, values: np.ndarray) -> np.ndarray:
        """For the owners' values, [owners, 4]."""
        seen = min(self._low, values.min()), max(self._high, values.max())
        ends = (
            end if math.isfinite(end) else one for end, one in zip(self._ends, seen, strict=True)
        )
        self._low, self._high = ends
        shares = (values - self._low) / (self._high - self._low or 1.0)
        return self.palette[np.rint(shares.clip(0, 1) * (SHADES - 1)).astype(int)]

    def labels(self) -> list[str]:
        """Of the darkest, the middle and the brightest shade so far."""
        middle = (self._low + self._high) / 2
        return [f"{self.name} {self._low:.3g}", f"{middle:.3g}", f"{self._high:.3g}"]
