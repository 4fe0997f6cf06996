"""Averages over tracks that are free of drift, each with its jackknife over tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abprl.lab.calibrating.tracks import Tracks


@dataclass(frozen=True)
class Jackknife:
    """A value or a vector of values, and by how much it shifts when one track is left out.

    `shifts` has the shape [tracks, *value.shape].
    """

    value: Any
    shifts: np.ndarray

    @classmethod
    def stack(cls, estimates: Sequence["Jackknife"]) -> "Jackknife":
        values = np.array([estimate.value for estimate in estimates])
        return cls(values, np.stack([estimate.shifts for estimate in estimates], axis=-1))

    def __getitem__(self, index: Any) -> "Jackknife":
        return Jackknife(self.value[index], self.shifts[:, index])

    def __sub__(self, other: "Jackknife") -> "Jackknife":
        return Jackknife(self.value - other.value, self.shifts - other.shifts)

    def __mul__(self, factor: Any) -> "Jackknife":
        return Jackknife(self.value * factor, self.shifts * factor)

    @property
    def real(self) -> "Jackknife":
        return Jackknife(self.value.real, self.shifts.real)

    @property
    def imag(self) -> "Jackknife":
        return Jackknife(self.value.imag, self.shifts.imag)

    @property
    def stderr(self) -> Any:
        return np.sqrt(len(self.shifts) - 1) * self.shifts.std(axis=0)

    def log(self) -> "Jackknife":
        return Jackknife(np.log(self.value), self.shifts / self.value)

    def exp(self) -> "Jackknife":
        return Jackknife(np.exp(self.value), self.shifts * np.exp(self.value))


def _sums(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    if np.iscomplexobj(values):
        return np.bincount(groups, values.real, size) + 1j * np.bincount(groups, values.imag, size)
    return np.bincount(groups, values, size)


def _ratio(total: complex, parts: np.ndarray, weight: float, weights: np.ndarray) -> Jackknife:
    """NaN where too few tracks take part."""
    if (weights >= weight).any():
        return Jackknife(np.complex128(np.nan), np.full(len(parts), np.nan + 0j))
    return Jackknife(total / weight, (total - parts) / (weight - weights) - total / weight)


def mean(tracks: Tracks, rows: np.ndarray, values: np.ndarray) -> Jackknife:
    """The mean of `values`, which belong to the entries `rows` of the tracks."""
    track, size = tracks.track[rows], len(tracks.lengths)
    parts = _sums(track, values, size)
    return _ratio(parts.sum(), parts, len(rows), np.bincount(track, minlength=size))


def from_the_others(
    tracks: Tracks, rows: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each value less the mean of the other values of its frame, and how many those are."""
    moment = tracks.moment[rows]
    others = np.bincount(moment)[moment] - 1
    return values - (_sums(moment, values, 0)[moment] - values) / others.clip(min=1), others


def covariance(
    tracks: Tracks, rows: np.ndarray, a: np.ndarray, b: np.ndarray, drift: str
) -> Jackknife:
    """The mean of a·conj(b), less what different particles have in common.

    Subtracting an estimated drift would take a share of each particle's own motion with it. These
    estimates have no such bias: "varying" is the sample covariance among the particles of each
    frame, and "steady" subtracts the mean product between different tracks.
    """
    track, size = tracks.track[rows], len(tracks.lengths)
    if drift == "varying":
        own_a, others = from_the_others(tracks, rows, a)
        own_b = own_a if b is a else from_the_others(tracks, rows, b)[0]
        share = others / (others + 1)
        removed = share * own_a * own_b.conj()  # What its frame's sum loses without this entry
        counts = np.bincount(track, others > 0, size)
        freedom = np.rint(share.sum())
        return _ratio((share * removed).sum(), _sums(track, removed, size), freedom, counts)
    product = mean(tracks, rows, a * b.conj())
    if drift == "none":
        return product
    sum_a, sum_b = _sums(track, a, size), _sums(track, b, size).conj()
    counts = np.bincount(track, minlength=size)
    crossed = sum_a * (sum_b.sum() - sum_b) + sum_b * (sum_a.sum() - sum_a)
    pairs = 2 * counts * (counts.sum() - counts)
    return product - _ratio(crossed.sum() / 2, crossed, pairs.sum() / 2, pairs)


def displacements(tracks: Tracks, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries whose particle is also seen `lag` frames on, and how far it has moved then."""
    later = tracks.later(lag)
    rows = np.flatnonzero(later >= 0)
    return rows, tracks.position[later[rows]] - tracks.position[rows]


def kind_of_drift(tracks: Tracks) -> str:
    """Whether what the particles share is "steady" or "varying".

    Following a drift from frame to frame adds noise, so it is done only where it is needed.
    """
    if np.median(np.bincount(tracks.moment)[tracks.moment]) < 3:
        return "steady"
    for lag in (lag for lag in (1, 4, 16, 64) if 4 * lag <= tracks.typical_length()):
        rows, moves = displacements(tracks, lag)
        steady, varying = (covariance(tracks, rows, moves, moves, d) for d in ("steady", "varying"))
        shared = (steady - varying).real
        # It is a sum over pairs of tracks, whose variance the jackknife counts twice.
        if shared.value > tracks.noise_bound(0.02) * shared.stderr / np.sqrt(2):
            return "varying"
    return "steady"


def drift_velocity(tracks: Tracks) -> Jackknife:
    """The mean step from one frame to the next, as x + iy."""
    return mean(tracks, *displacements(tracks, 1))
