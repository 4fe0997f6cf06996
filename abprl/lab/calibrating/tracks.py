"""Particle tracks in micrometres, on a regular grid of frames."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from abprl.statistics import student_t

LONGEST_LAG = 4096
# No pair of positions is ever compared across a gap of this many frames.
BREAK = 2 * LONGEST_LAG + 1


@dataclass(frozen=True)
class Tracks:
    """One entry for each position, sorted by track and then by frame.

    Attributes:
        track: The track's number. They run from 0 with none left out.
        frame: The frame's number, from 0.
        position: x + iy in µm.
        angle: The orientation in radians, NaN where unknown, or None if there is none at all.
        interval: The time between frames in seconds.
        piece: The number of the unbroken piece of a track. Pairs are formed within pieces only.
        columns: For tracks from a file, each meaning in words and the column that was given it.
    """

    track: np.ndarray
    frame: np.ndarray
    position: np.ndarray
    angle: np.ndarray | None
    interval: float
    piece: np.ndarray
    columns: dict[str, str] = field(default_factory=dict)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of positions in each track."""
        return np.bincount(self.track)

    @cached_property
    def moment(self) -> np.ndarray:
        """The frames, renumbered so that none is left out."""
        return np.unique(self.frame, return_inverse=True)[1]

    @cached_property
    def _clock(self) -> np.ndarray:
        steps = np.where(np.diff(self.piece) != 0, BREAK, np.diff(self.frame))
        return np.concatenate([[0], np.cumsum(steps)])

    def later(self, lag: int) -> np.ndarray:
        """For each entry, the index of the same particle `lag` frames on, or -1."""
        wanted = self._clock + lag
        found = np.searchsorted(self._clock, wanted).clip(max=len(wanted) - 1)
        return np.where(self._clock[found] == wanted, found, -1)

    def only(self, chosen: np.ndarray) -> "Tracks":
        """The tracks for which `chosen` is true."""
        kept = chosen[self.track]
        return replace(
            self,
            track=(np.cumsum(chosen) - 1)[self.track[kept]],
            frame=self.frame[kept],
            position=self.position[kept],
            angle=None if self.angle is None else self.angle[kept],
            piece=self.piece[kept],
        )

    def effective_number(self) -> float:
        """How many tracks of equal length would give as good an average."""
        return float(self.lengths.sum() ** 2 / (self.lengths**2).sum())

    def noise_bound(self, probability: float) -> float:
        """How many standard errors over tracks noise exceeds, either way, with this probability."""
        return student_t(self.effective_number() - 1, 1 - probability)

    def typical_length(self) -> int:
        """Half of all positions, and at least three tracks, have this length or more."""
        longest_first = np.sort(self.lengths)[::-1]
        half = int(np.searchsorted(np.cumsum(longest_first), longest_first.sum() / 2))
        return int(longest_first[min(max(half, 2), len(longest_first) - 1)])
