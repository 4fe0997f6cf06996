"""From tracks to D, speed, D_r and turning rate, each with an interval."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from abprl.errors import BadValue
from abprl.lab.calibrating._activity import shows_swimming
from abprl.lab.calibrating._averages import Jackknife, drift_velocity, kind_of_drift
from abprl.lab.calibrating._cleaning import cleaned
from abprl.lab.calibrating._curves import Curves, measure_curves
from abprl.lab.calibrating._fitting import Fit, fit_active, fit_passive
from abprl.lab.calibrating._orientations import Orientations, along_the_motion, measure_orientations
from abprl.lab.calibrating.tracks import Tracks

DRIFTS = ("auto", "varying", "steady", "none")
_LONGEST_SMEAR = 7
# A direction that is lost within this many frames cannot be told from a camera's smear.
_SHORTEST_PERSISTENCE = 2


@dataclass(frozen=True)
class Measured:
    """A value, its standard error and its 95% interval."""

    value: float
    stderr: float
    interval: tuple[float, float]

    @property
    def differs_from_zero(self) -> bool:
        return self.interval[0] > 0 or self.interval[1] < 0


@dataclass(frozen=True)
class Calibration:
    """What the tracks say.

    Attributes:
        active: Whether the particles swim, or None if the tracks cannot tell.
        values: Those of `diffusion`, `speed`, `rotational_diffusion` and `turning_rate` that were
            fitted, in µm, s and radians. A positive turning rate turns from x towards y.
        drift: How the drift was removed.
        drift_velocity: Its mean, as x + iy in µm/s.
        first_lag: The shortest lag that was fitted, in frames.
        notes: Sentences on what was left out or looks doubtful.
        tracks: The tracks that were used.
        curves: The measured curves.
        fitted: The fit at each of their points.
        orientations: The orientations, if they were used.
    """

    active: bool | None
    values: dict[str, Measured]
    drift: str
    drift_velocity: complex
    first_lag: int
    notes: list[str]
    tracks: Tracks
    curves: Curves
    fitted: np.ndarray
    orientations: Orientations | None

    def fixed(self) -> dict[str, Measured]:
        """The values that the tracks tell from zero. Only the turning rate may be negative."""
        return {
            name: measured
            for name, measured in self.values.items()
            if measured.differs_from_zero and (measured.value > 0 or name == "turning_rate")
        }


def calibrate(
    tracks: Tracks,
    *,
    drift: str = "auto",
    exposure: float | None = None,
    first_lag: int | None = None,
    keep_stuck: bool = False,
) -> Calibration:
    """Fit the motion of an active Brownian particle to tracks.

    Args:
        tracks: As from `read_tracks`.
        drift: "varying" removes whatever the particles of a frame have in common, and "steady"
            one velocity. "auto" is the former if the data call for it.
        exposure: The camera's exposure in seconds. If unknown, the errors allow for any.
        first_lag: The shortest lag to fit, in frames. By default it is found from the data.
        keep_stuck: Whether to keep particles that barely move.
    """
    if drift not in DRIFTS:
        raise BadValue("--drift", drift, f"one of {', '.join(DRIFTS)}")
    interval = tracks.interval
    if exposure is not None and not 0 <= exposure <= 1.01 * interval:
        raise BadValue("--exposure", f"{exposure:g} s", f"at most one frame, {interval:.4g} s")
    notes: list[str] = []
    tracks = cleaned(tracks, keep_stuck, notes)
    if drift == "auto":
        drift = kind_of_drift(tracks)
    curves = measure_curves(tracks, drift)
    latest_start = int(curves.lags[~curves.turning][-5:][0])
    if first_lag is not None and not 1 <= first_lag <= latest_start:
        raise BadValue("--first-lag", first_lag, f"from 1 to {latest_start} for these tracks")

    def blur_range(reach: int) -> np.ndarray:
        """The least and the most that the variance of the times in one picture may be."""
        shutter = (0, 1) if exposure is None else (exposure / interval,) * 2
        return np.array([shutter[0], shutter[1] if reach == 1 else reach]) ** 2 / 12

    def settled(fit_from: Callable[[int, int], Fit]) -> tuple[Fit, int, int]:
        """The fit, its first lag and the smear's reach."""
        if first_lag is not None:
            return fit_from(first_lag, first_lag), first_lag, first_lag
        fit_from = cache(fit_from)
        reach = _smear_reach(lambda lag: fit_from(lag, 1), latest_start, tracks.noise_bound(0.01))
        # One lag more, for the tail of a smear that was too faint to detect.
        return fit_from(reach + 1, reach), reach + 1, reach

    def swimming_fit(lag: int, reach: int) -> Fit:
        decay = orientations.line(lag)[0] if orientations and propelled else None
        return fit_active(curves.starting_at(lag), blur_range(reach).mean(), decay)

    orientations = measure_orientations(tracks, int(curves.lags.max()), notes)
    swimming, propelled = shows_swimming(curves, tracks), False
    if orientations:
        # Less evidence will do if the positions already show swimming.
        risk = 0.0005 if swimming is False else 0.01
        orientations, propelled = along_the_motion(orientations, drift, risk, notes)
    active = bool(swimming) or propelled
    if active:
        fit, lag, reach = settled(swimming_fit)
        motion = fit.motion
        lasting = motion.rotational_diffusion < 1 / _SHORTEST_PERSISTENCE
        active = propelled or bool(lasting and motion.speed_squared > 0)
    if not active:
        fit, lag, reach = settled(lambda lag, _: fit_passive(curves.starting_at(lag)))
    elif orientations and not propelled:
        notes.append("The angles were not used: the particles do not swim along them.")
        orientations = None

    # An unknown blur is taken to lie anywhere in its range with equal probability.
    from_blur = np.abs(fit.per_blur) * np.ptp(blur_range(reach)) / np.sqrt(12)

    def measured(estimate: Jackknife, systematic: float = 0) -> Measured:
        value, stderr = float(estimate.value) / interval, float(estimate.stderr) / interval
        systematic /= interval
        margin = float(np.hypot(tracks.noise_bound(0.05) * stderr, 1.96 * systematic))
        return Measured(
            value, float(np.hypot(stderr, systematic)), (value - margin, value + margin)
        )

    values = {"diffusion": measured(fit.parameters[1], from_blur[1])}
    if orientations:
        if active:
            values["speed"] = measured(orientations.propulsion(lag, drift).log().real.exp())
        decay = orientations.line(lag)[0]
        values["rotational_diffusion"] = measured(decay.real)
        values["turning_rate"] = measured(decay.imag * -1)
    elif active:
        speed = (fit.parameters[2].log() * 0.5).exp()
        values["speed"] = measured(speed, from_blur[2] / (2 * speed.value))
        values["rotational_diffusion"] = measured(fit.parameters[3], from_blur[3])
        values["turning_rate"] = measured(fit.parameters[4], from_blur[4])

    residuals = curves.residuals(fit.parameters, blur_range(reach).mean())
    fitted = curves.measured.value - residuals.value
    verdict: bool | None = active
    if not active and swimming is None:
        verdict = None
        del values["diffusion"]
        notes.append(
            "The particles keep their direction for several frames, but the tracks are too short"
            " or too few to tell swimming from a camera's smear, and so to fix D or a speed."
        )
    elif not active and values["diffusion"].interval[0] <= 0:
        verdict = None  # Tracks that do not even fix D are no evidence against swimming.
    elif reach > 1 and first_lag is None:
        notes.append(
            f"Lags under {lag} frames were not fitted, since the shortest disagree with the rest."
            " A camera that smears moves over several frames does that."
        )
    notes += _misfit(curves, residuals, lag, tracks.noise_bound(0.001), interval)
    velocity = complex(drift_velocity(tracks).value) / interval
    return Calibration(
        verdict, values, drift, velocity, lag, notes, tracks, curves, fitted, orientations
    )


def _smear_reach(fit_from: Callable[[int], Fit], latest_start: int, threshold: float) -> int:
    """The shortest lag that can be left out, with the next one, without changing D."""
    last = max(min(_LONGEST_SMEAR, latest_start - 1), 1)
    for lag in range(1, last):
        changes = ((fit_from(lag + n).parameters - fit_from(lag).parameters)[1] for n in (1, 2))
        if all(abs(change.value) <= threshold * change.stderr for change in changes):
            return lag
    return last


def _misfit(
    curves: Curves, residuals: Jackknife, first_lag: int, threshold: float, interval: float
) -> list[str]:
    miss = np.abs(residuals.value)
    wrong = (miss > 0.1 * curves.measured.value) & (miss > threshold * residuals.stderr)
    wrong &= ~curves.turning & (curves.lags >= first_lag)
    if not wrong.any():
        return []
    return [
        "The fit misses the mean-square displacement by over 10% at a lag of"
        f" {curves.lags[wrong][0] * interval:.3g} s, so the errors may be too small. Walls,"
        " collisions, uneven flow and a mix of different particles all do that."
    ]
