"""Rigid bodies made of beads. The beads are particles, so they are seen and felt like any other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abprl._support import checks
from abprl.errors import BadValue

SHAPES = ("rod", "disc", "cross")
MOST_BEADS = 100_000
_USUAL_SPACING = 0.5


class Friction(NamedTuple):
    """Force over velocity along the body's x axis and across it, and torque over angular speed."""

    along: float
    across: float
    turning: float


@dataclass(frozen=True)
class Body:
    """The shape and friction of a rigid body, for `Kind.of_bodies`.

    Under the total force F and torque T on its beads, a body moves at F / friction along and across
    its axis and turns at T / `friction_turning`. Its thermal noise matches these frictions at the
    k_BT of its kind, `diffusion / mobility`.

    Attributes:
        shape: "rod" (along x), "disc" (a ring that nothing enters), "cross", or points
            as [[x, y], ...]. The body's centre is the mean of its beads.
        size: For a named shape, the distance between the centres of its farthest beads.
        spacing: The largest distance between neighbouring beads, 0.5 by default for a named shape.
            Given with points, it fills the line from each point to the next with beads. Without
            it, the points themselves are the beads.
        friction_along: None sums the beads' own frictions, 1 / `mobility` each.
        friction_across: Likewise.
        friction_turning: None sums r² / `mobility` over the beads.
        pivot: Whether the centre is held, so that the body only turns.
    """

    shape: str | Sequence[tuple[float, float]] = "rod"
    size: float | None = None
    spacing: float | None = None
    friction_along: float | None = None
    friction_across: float | None = None
    friction_turning: float | None = None
    pivot: bool = False

    def __post_init__(self) -> None:
        checks.store(self, pivot=checks.flag("pivot", self.pivot))
        for name in ("spacing", "friction_along", "friction_across", "friction_turning"):
            if getattr(self, name) is not None:
                checks.store(self, **{name: checks.positive(name, getattr(self, name))})
        for name in ("friction_along", "friction_across"):
            if self.pivot and getattr(self, name) is not None:
                raise BadValue(name, getattr(self, name), "left out for a body on a pivot")
        if isinstance(self.shape, str):
            checks.choice("shape", self.shape, SHAPES)
            spacing = self.spacing or _USUAL_SPACING
            checks.store(self, spacing=spacing)
            if checks.positive("size", self.size) > MOST_BEADS / 4 * spacing:
                raise BadValue("size", self.size, f"at most {MOST_BEADS // 4} times the spacing")
            return
        if self.size is not None:
            raise BadValue("size", self.size, "left out where the shape lists its beads")
        listed = self.shape if isinstance(self.shape, list | tuple) else ()
        beads = tuple(checks.point("shape", bead) for bead in listed)
        if len(set(beads)) < 2:
            allowed = f"one of {', '.join(SHAPES)}, or two or more different points [[x, y], ...]"
            raise BadValue("shape", self.shape, allowed)
        finest = sum(map(math.dist, beads, beads[1:])) / MOST_BEADS
        if self.spacing and self.spacing < finest:
            allowed = f"above {finest:.3g}, for at most {MOST_BEADS} beads"
            raise BadValue("spacing", self.spacing, allowed)
        checks.store(self, shape=beads)

    @cached_property
    def beads(self) -> np.ndarray:
        """Where the beads are when the centre is at the origin and the angle is 0: [beads, 2]."""
        if not isinstance(self.shape, str):
            beads = _filled(self.shape, self.spacing) if self.spacing else np.array(self.shape)
            return beads - beads.mean(0)
        assert self.size and self.spacing
        radius = self.size / 2
        if self.shape == "disc":
            count = max(3, math.ceil(2 * math.pi * radius / self.spacing))
            angle = np.arange(count) * (2 * math.pi / count)
            return radius * np.stack((np.cos(angle), np.sin(angle)), axis=1)
        along = np.linspace(-radius, radius, 2 * math.ceil(radius / self.spacing - 1e-9) + 1)
        rod = np.stack((along, 0 * along), axis=1)
        if self.shape == "rod":
            return rod
        return np.concatenate((rod, np.delete(rod, len(rod) // 2, axis=0)[:, ::-1]))

    @property
    def radius(self) -> float:
        """The distance from the centre to the farthest bead."""
        return float(np.hypot(*self.beads.T).max())

    @cached_property
    def bead_spacing(self) -> float:
        """The typical distance from a bead to its nearest neighbour."""
        some = self.beads[:: math.ceil(len(self.beads) / 100)]
        distances = np.linalg.norm(some[:, None] - self.beads, axis=-1)
        return float(np.median(np.where(distances > 0, distances, np.inf).min(1)))

    @property
    def hollow(self) -> float:
        """The radius of the room inside a disc's ring, where no particle may be placed."""
        return self.radius if self.shape == "disc" else 0.0

    def friction(self, mobility: float) -> Friction:
        """With beads of this mobility. A pivot's friction against moving is infinite."""
        summed = len(self.beads) / mobility
        return Friction(
            math.inf if self.pivot else self.friction_along or summed,
            math.inf if self.pivot else self.friction_across or summed,
            self.friction_turning or float(np.square(self.beads).sum()) / mobility,
        )


def _filled(points: Sequence[tuple[float, float]], spacing: float) -> np.ndarray:
    """Evenly spaced beads from each point to the next. A place that is passed twice gets one."""
    lines = [
        np.linspace(start, end, math.ceil(math.dist(start, end) / spacing * (1 - 1e-9)) + 1)
        for start, end in pairwise(points)
    ]
    beads = np.concatenate(lines)
    grain = 1e-6 * min(spacing, np.ptp(beads))
    _, firsts = np.unique(np.round((beads - beads[0]) / grain), axis=0, return_index=True)
    return beads[np.sort(firsts)]


@lru_cache(maxsize=64)
def _outline(body: Body, gap: float) -> np.ndarray:
    """The pairs of beads [edges, 2] that bound all that a body encloses, in any order.

    A place is enclosed if every way out passes between two beads that are less than `gap` apart.
    """
    beads = body.beads
    if body.shape == "disc":
        return np.stack((np.arange(len(beads)), np.roll(np.arange(len(beads)), -1)), axis=1)
    if isinstance(body.shape, str) or np.linalg.matrix_rank(beads, rtol=1e-9) < 2:
        return np.zeros((0, 2), int)
    from matplotlib.tri import Triangulation  # Matplotlib is slow to import.

    mesh = Triangulation(*beads.T)
    sides = np.stack((mesh.triangles, np.roll(mesh.triangles, -1, axis=1)), axis=-1)
    is_wide = np.linalg.norm(beads[sides[..., 0]] - beads[sides[..., 1]], axis=-1) >= gap
    # The outside floods one triangle after another. It is the last entry, or neighbour -1.
    flooded = np.arange(len(sides) + 1) == len(sides)
    while (reached := (flooded[mesh.neighbors] & is_wide).any(1) & ~flooded[:-1]).any():
        flooded[:-1] |= reached
    return sides[~flooded[:-1, None] & flooded[mesh.neighbors]].astype(int)
