"""The two curves that positions are fitted by: as measured, in theory, and their noise.

With Δ(t) the displacement x + iy over a lag of k frames, they are the mean-square displacement
⟨|Δ(t)|²⟩ and the turning ⟨Im Δ(t + k) conj Δ(t)⟩. Times are in frames throughout.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abprl.lab.calibrating._averages import Jackknife, covariance
from abprl.lab.calibrating._table import TrackError
from abprl.lab.calibrating.tracks import LONGEST_LAG, Tracks


class Motion(NamedTuple):
    """The parameters of the curves. `offset` takes up localisation noise and motion blur."""

    offset: float
    diffusion: float
    speed_squared: float = 0.0
    rotational_diffusion: float = 0.0
    turning_rate: float = 0.0


@dataclass(frozen=True)
class Curves:
    """Both curves, end to end.

    Attributes:
        lags: The lag of each point.
        turning: Whether the point belongs to the turning.
        measured: The points, in µm².
        counts: How many displacements each point averages.
        scatter: The variance that gaps and the ends of tracks add to each point.
    """

    lags: np.ndarray
    turning: np.ndarray
    measured: Jackknife
    counts: np.ndarray
    scatter: np.ndarray

    def starting_at(self, lag: int) -> "Curves":
        kept = self.lags >= lag
        return Curves(
            self.lags[kept],
            self.turning[kept],
            self.measured[kept],
            self.counts[kept],
            self.scatter[kept],
        )

    def passive_terms(self) -> np.ndarray:
        """The curves per unit of offset and per unit of D, with the shape [points, 2]."""
        return np.stack([~self.turning, 4.0 * self.lags * ~self.turning], axis=1)

    def swimming_term(self, decay: Any, blur: float) -> np.ndarray:
        """The curves per unit of v², with the shape [*decay.shape, points].

        With λ = `decay` = D_r − iω, the direction has the correlation exp(−λt). `blur` is the
        variance s² of the times that one picture averages over. With B = 1 + λ²s², the curves are
        2 Re[B (exp(−λk) − 1 + λk) / λ² − λks²] and Im[B (1 − exp(−λk))² / λ²].
        """
        rate, lags = np.asarray(decay)[..., None], self.lags
        x = rate * lags
        small = np.abs(x) < 1e-4
        safe = np.where(small, 1, x)
        bend = np.where(small, 1 / 2 - x / 6, (np.expm1(-safe) + safe) / safe**2)
        squares = (1 + rate**2 * blur) * lags**2
        turning = (squares * (1 - x * bend) ** 2).imag
        return np.where(self.turning, turning, 2 * (squares * bend - x * blur).real)

    def predicted(self, motion: Motion, blur: float) -> np.ndarray:
        decay = motion.rotational_diffusion - 1j * motion.turning_rate
        swimming = motion.speed_squared * self.swimming_term(decay, blur)
        return self.passive_terms() @ motion[:2] + swimming

    def residuals(self, parameters: Jackknife, blur: float) -> Jackknife:
        """The points less their fit. The errors allow for the noise that the two share."""
        fitted = self.predicted(Motion(*parameters.value), blur)
        steps = 1e-3 * parameters.stderr + 1e-300
        moved = [self.predicted(Motion(*row), blur) for row in parameters.value + np.diag(steps)]
        slopes = (moved - fitted) / steps[:, None]
        return self.measured - Jackknife(fitted, parameters.shifts @ slopes)

    @cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point is the mean over frequencies of its filter times the steps' spectrum."""
        size = 8 * int(self.lags.max())
        frequency = 2 * np.pi * (np.arange(size) + 0.5) / size
        phase = self.lags[:, None] * frequency
        window = (np.sin(phase / 2) / np.sin(frequency / 2)) ** 2
        return frequency, window * np.where(self.turning[:, None], np.sin(phase), 1)

    def whitening(self, motion: Motion) -> np.ndarray:
        """A matrix that makes the points' errors about independent, and of unit size.

        It takes the steps to be Gaussian, with the spectrum of `motion`. That sets the weights of
        a fit, but not its errors. Weights measured from few tracks would bias the fit.
        """
        frequency, filters = self._filters
        memory = np.exp(-max(motion.rotational_diffusion, 1 / self.lags.max()))
        peak = np.abs(1 - memory * np.exp(1j * (motion.turning_rate - frequency))) ** -2
        swimming = max(motion.speed_squared, 0) * (1 - memory**2) * peak
        spectrum = (
            4 * max(motion.diffusion, 1e-3 * abs(self.measured.value[0]) / self.lags[0])
            + max(motion.offset, 0) * (1 - np.cos(frequency))
            + swimming
        )
        loadings = filters * spectrum / np.sqrt(self.counts * len(frequency))[:, None]
        noise = loadings @ loadings.T
        if motion.speed_squared > 0:
            # A swimmer's speed hardly varies, so its spectrum's total has little noise.
            total = loadings @ (swimming**2 / spectrum) / np.linalg.norm(swimming)
            noise -= 0.9 * np.outer(total, total)
        noise += np.diag(self.scatter + 1e-4 * noise.diagonal())
        return np.linalg.inv(np.linalg.cholesky(noise))


def ladder(longest: int) -> list[int]:
    """Every lag up to 8, and then lags that grow by a quarter each."""
    lags = [1]
    while lags[-1] < longest:
        lags.append(min(max(lags[-1] + 1, int(1.25 * lags[-1])), longest))
    return lags


def measure_curves(tracks: Tracks, drift: str) -> Curves:
    """Measure both curves, at lags up to a third of the typical track, or 12 if it is short."""
    length = tracks.typical_length()
    longest = min(max(length // 3, min(length - 2, 12)), LONGEST_LAG)
    frames, position = np.bincount(tracks.piece), tracks.position
    ends = np.cumsum(frames)[frames > 0]
    spans = tracks.frame[ends - 1] - tracks.frame[ends - frames[frames > 0]] + 1
    points = []
    for lag in ladder(longest):
        later = tracks.later(lag)
        for turning in (False, True) if 2 * lag <= max(longest, length // 2) else (False,):
            rows = np.flatnonzero((later >= 0) & (later[later] >= 0) if turning else later >= 0)
            middle = later[rows]
            first = position[middle] - position[rows]
            second = position[later[middle]] - position[middle] if turning else first
            point = covariance(tracks, rows, second, first, drift)
            if not np.isfinite(point.value):
                continue
            span = lag * (1 + turning)
            missing = max(1 - len(rows) / (spans - span).clip(min=0).sum(), 0)
            products = (second - second.mean()) * (first - first.mean()).conj()
            spread = (products.imag if turning else products.real).var()
            scatter = spread * (missing + 0.1 * span**2 / length) / len(rows)
            points.append((turning, lag, point.imag if turning else point.real, len(rows), scatter))
    kinds, lags, measured, counts, scatters = zip(*points, strict=True) if points else [()] * 5
    if sum(lag >= 4 and not kind for kind, lag in zip(kinds, lags, strict=True)) < 4:
        raise TrackError(
            "The tracks are too short or too broken to fix any parameter: fewer than three of them"
            " run on for eight frames."
            + (" With few particles in view, try --drift steady." if drift == "varying" else "")
        )
    if max(abs(point.value) for point in measured) < 1e-12:
        raise TrackError("The particles do not move at all, apart from their drift.")
    return Curves(
        np.array(lags),
        np.array(kinds),
        Jackknife.stack(measured),
        np.array(counts),
        np.array(scatters),
    )
