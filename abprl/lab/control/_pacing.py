"""Which of a camera's frames are decisions."""

import math

from abprl._support.warning import warn
from abprl.lab.control._camera import FrameError

# Frames count as too slow when they are this many intervals apart.
TOO_SLOW = 1.5


class Pacing:
    """Picks the frames that lie nearest to an even beat of one `interval`, in seconds."""

    def __init__(self, interval: float) -> None:
        self._interval, self._has_warned = interval, False
        self.reset()

    def reset(self) -> None:
        self._last: float | None = None
        self._due = -math.inf

    def intervals_passed(self, time: float) -> int:
        """0 if the frame at `time` is no decision, or else how many were due since the last."""
        if not math.isfinite(time) or (self._last is not None and time < self._last):
            raise FrameError(
                f"The time {time} is refused: it must be finite, and not before the last frame's."
                " Call reset() to begin a new experiment."
            )
        gap, self._last = 0.0 if self._last is None else time - self._last, time
        if gap > TOO_SLOW * self._interval and not self._has_warned:
            self._has_warned = True
            warn(
                f"Two frames came {gap:.3g} s apart, but the policy was trained to decide every"
                f" {self._interval:.3g} s. If that is usual, train with a longer lab.interval."
            )
        if time + gap / 2 < self._due:
            return 0
        is_behind = self._due + self._interval <= time
        self._due = (time if is_behind else self._due) + self._interval
        return max(1, round(gap / self._interval))
