"""A camera's frames, checked and brought into the simulation's units and axes."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abprl.errors import AbprlError

# Once a frame has passed, particles may stray this many times farther before one is refused.
SLACK = 10.0
# In fields of view. A stage's coordinates may be off centre, but not by this much.
FARTHEST = 20.0


class FrameError(AbprlError, ValueError):
    """A camera frame is refused. The controller is as it was before."""


class Frame(NamedTuple):
    """The `ids`, and a row of x, y and angle for each."""

    ids: list[Hashable]
    poses: np.ndarray


def as_frame(ids: Any, positions: Any, angles: Any) -> Frame:
    """Refuses arrays that do not fit together, and an id that comes twice."""
    try:
        names = ids.tolist() if hasattr(ids, "tolist") else list(ids)
        counts = Counter(names)
        places, headings = np.asarray(positions, dtype=float), np.asarray(angles, dtype=float)
    except (TypeError, ValueError) as error:
        raise FrameError(
            f"A frame needs a list of ids, and numbers for the rest: {error}"
        ) from None
    places = places if places.size else places.reshape(0, 2)
    if (places.shape, headings.shape) != ((len(names), 2), (len(names),)):
        raise FrameError(
            f"For {len(names)} ids, the positions must have the shape {(len(names), 2)} and the"
            f" angles {(len(names),)}, not {places.shape} and {headings.shape}."
        )
    if len(counts) < len(names):
        raise FrameError(f"The id {counts.most_common(1)[0][0]!r} comes twice in one frame.")
    return Frame(names, np.column_stack((places, headings)))


@dataclass(frozen=True)
class Camera:
    """How a frame's numbers relate to the simulation's.

    Attributes:
        scale: One unit of x and y, in the simulation's lengths.
        unit: That unit in words.
        centre: Where the simulation's origin lies in the frame.
        y_down: Whether y points down. Either way, angles run from the x axis towards the y axis.
        angle_unit: "rad", "deg", or None for radians that are refused if they look like degrees.
        edges: The field of view's width and height, in the simulation's lengths.
        diameter: That of a particle, likewise.
        is_placed: Whether it matters to the policy where the origin is.
    """

    scale: float
    unit: str
    centre: tuple[float, float]
    y_down: bool
    angle_unit: str | None
    edges: tuple[float, float]
    diameter: float
    is_placed: bool

    @property
    def radians(self) -> float:
        """One unit of the angles."""
        return math.pi / 180 if self.angle_unit == "deg" else 1.0

    def to_simulation(self, poses: np.ndarray) -> np.ndarray:
        """Rows of x, y and angle in the simulation's units, with y pointing up."""
        sign = -1 if self.y_down else 1
        own = (poses - (*self.centre, 0)) * (self.scale, sign * self.scale, sign * self.radians)
        own[:, 2] = (own[:, 2] + math.pi) % math.tau - math.pi
        return own

    def check(self, poses: np.ndarray, is_first: bool) -> None:
        """Refuse finite rows that are plainly in another unit. A few outliers do not count."""
        count, slack = len(poses), 1.0 if is_first else SLACK
        if not count:
            return
        ordered = np.sort(poses[:, :2], axis=0)
        span = (ordered[-1 - count // 4] - ordered[count // 4]).max()
        widest = max(self.edges) / self.scale
        reading = f"They are read in units of {self.unit}"
        if span > slack * widest:
            raise FrameError(
                f"The positions spread over more than {span:.3g}, but the field of view is"
                f" {widest:.3g} across. {reading}. Give their unit, or a larger field_of_view."
            )
        largest = np.abs(ordered[[0, -1]]).max()
        if span > 0 and largest * self.scale < self.diameter / 2 / slack:
            raise FrameError(
                f"No position is larger than {largest:.3g}, so all particles would lie within one"
                f" diameter. {reading}. Give their unit."
            )
        off_centre = (np.abs(poses[:, :2] - self.centre) * self.scale / self.edges).max(axis=1)
        limit = 0.55 if self.is_placed and is_first else FARTHEST * slack
        if 2 * (off_centre > limit).sum() > count:
            x, y = self.centre
            raise FrameError(
                f"Most positions lie outside the field of view, which is {widest:.3g} across and"
                f" has its centre at ({x:g}, {y:g}). {reading}. Give the centre, or their unit."
            )
        if is_first and not self.angle_unit and 2 * (np.abs(poses[:, 2]) > 6.3).sum() > count:
            raise FrameError("Most angles go beyond 2π. Give the angle unit: deg or rad.")
