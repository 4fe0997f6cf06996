"""What measured orientations tell: D_r, the turning rate and the speed. Times are in frames."""

from dataclasses import dataclass

import numpy as np

from abprl.lab.calibrating._averages import Jackknife, covariance, mean
from abprl.lab.calibrating._curves import ladder
from abprl.lab.calibrating.tracks import Tracks

_FADED = 0.1


@dataclass(frozen=True)
class Orientations:
    """The direction exp(iθ) of each entry, and the logarithm of its correlation at `lags`.

    The correlation is a·exp(−λk) with λ = D_r − iω, where a takes up noise and blur.
    """

    tracks: Tracks
    direction: np.ndarray
    lags: np.ndarray
    log_correlation: Jackknife

    def mirrored(self) -> "Orientations":
        """The same angles, counted in the other sense."""
        logs = self.log_correlation
        mirror = Jackknife(logs.value.conj(), logs.shifts.conj())
        return Orientations(self.tracks, self.direction.conj(), self.lags, mirror)

    def line(self, first_lag: int) -> tuple[Jackknife, Jackknife]:
        """λ and log a, from `first_lag` and the lag by which the loss has doubled."""
        logs = self.log_correlation
        near = min(int(np.searchsorted(self.lags, first_lag)), len(self.lags) - 2)
        doubled = (logs.value.real <= 2 * logs.value[near].real) & (self.lags > self.lags[near])
        far = int(np.argmax(doubled)) if doubled.any() else -1
        rate = (logs[near] - logs[far]).real * (1 / (self.lags[far] - self.lags[near]))
        turning = logs[far].imag * (1 / self.lags[far])
        return rate - turning * 1j, logs[near].real - rate * -self.lags[near]

    def propulsion(self, first_lag: int, drift: str) -> Jackknife:
        """The velocity in the particle's own axes: along the orientation + i across it.

        The step that starts `first_lag` frames after an orientation shares no blur with it. Their
        covariance is the velocity times √a exp(−λ (first_lag + ½)) sinh(λ/2) / (λ/2).
        """
        tracks = self.tracks
        start, end = tracks.later(first_lag), tracks.later(first_lag + 1)
        rows = np.flatnonzero((start >= 0) & (end >= 0) & np.isfinite(self.direction))
        steps = tracks.position[end[rows]] - tracks.position[start[rows]]
        along = covariance(tracks, rows, steps, self.direction[rows], drift)
        decay, log_level = self.line(first_lag)
        factor = (decay * (first_lag + 0.5) - log_level * 0.5).exp()
        factor = factor * (1 / np.sinc(0.5j * decay.value / np.pi))
        shifts = along.shifts * factor.value + along.value * factor.shifts
        return Jackknife(along.value * factor.value, shifts)


def measure_orientations(tracks: Tracks, longest: int, notes: list[str]) -> Orientations | None:
    """None if the tracks have no orientations that can be used; `notes` then says why."""
    if tracks.angle is None or not np.isfinite(tracks.angle).any():
        return None
    span = np.nanmax(tracks.angle) - np.nanmin(tracks.angle)
    flips = np.abs(np.diff(tracks.angle))[np.diff(tracks.piece) == 0] > 0.75 * np.pi
    if span == 0 or (span < np.pi + 0.02 and flips.any()):
        why = "never change" if span == 0 else "span half a turn, so they tell no head from tail"
        notes.append(f"The angles were not used: they {why}.")
        return None
    direction = np.exp(1j * tracks.angle)
    known = np.isfinite(direction)
    lags: list[int] = []
    logs: list[Jackknife] = []
    for lag in ladder(longest):
        later = tracks.later(lag)
        rows = np.flatnonzero((later >= 0) & known & known[later])
        correlation = mean(tracks, rows, direction[later[rows]] * direction[rows].conj())
        if not abs(correlation.value) > max(_FADED, 3 * correlation.stderr):
            break
        # The phase is unwrapped by the turning rate that the last lag gave.
        expected = logs[-1].value.imag * lag / lags[-1] if lags else 0
        log = (correlation * np.exp(-1j * expected)).log()
        logs.append(Jackknife(log.value + 1j * expected, log.shifts))
        lags.append(lag)
    if len(lags) < 3:
        notes.append("The angles were not used: they are too few, or forgotten within 3 frames.")
        return None
    return Orientations(tracks, direction, np.array(lags), Jackknife.stack(logs))


def along_the_motion(
    orientations: Orientations, drift: str, risk: float, notes: list[str]
) -> tuple[Orientations, bool]:
    """The angles in the sense that fits the steps, and whether the particles swim along them.

    Noise alone passes for swimming with about twice the probability `risk`.
    """
    mirrored = orientations.mirrored()
    velocity, mirror_velocity = (each.propulsion(1, drift) for each in (orientations, mirrored))
    other_sense = abs(mirror_velocity.value) > abs(velocity.value)
    velocity = mirror_velocity if other_sense else velocity
    # A complex mean's squared size, over its variance, follows Fisher's F(2, 2 * freedom).
    freedom = orientations.tracks.effective_number() - 1
    if not abs(velocity.value) ** 2 > freedom * (risk ** (-1 / freedom) - 1) * velocity.stderr**2:
        return orientations, False
    if other_sense:
        notes.append("The angles run from x away from y, and were mirrored to match the positions.")
    if abs(slant := np.degrees(np.angle(velocity.value))) > 30:
        notes.append(f"The particles swim at {slant:.0f}° to the orientation in the file.")
    return mirrored if other_sense else orientations, True
