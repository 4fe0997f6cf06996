"""Whether positions alone show swimming. Times are in frames.

Over a few frames a camera's smear looks just like swimming: both make successive steps alike.
Only swimming lasts.
"""

import numpy as np

from abprl.lab.calibrating._curves import Curves
from abprl.lab.calibrating._fitting import best_swimming, fit_active, fit_passive
from abprl.lab.calibrating.tracks import Tracks

_BEYOND_SMEAR = 4
# Even a smear over six frames delays the straight line of diffusion by only two frames, and
# passes for a D_r of about a third per frame.
_LONGEST_DELAY, _LASTING = 2.2, 0.15


def shows_swimming(curves: Curves, tracks: Tracks) -> bool | None:
    """None if the particles keep their direction, but too little was seen to say for how long."""
    late = curves.starting_at(_BEYOND_SMEAR)
    if _persistent(late, tracks):
        return True
    if not _persistent(curves, tracks):
        return False
    rate = fit_active(curves, blur=0).parameters[3]
    if rate.value + tracks.noise_bound(0.1) * rate.stderr < _LASTING:
        return True
    line = fit_passive(late).motion
    if rate.value < _LASTING or -line.offset > 4 * line.diffusion * _LONGEST_DELAY:
        return None
    return False


def _persistent(curves: Curves, tracks: Tracks) -> bool:
    """Whether swimming explains more of the curves than noise could in passive particles."""
    gain = best_swimming(curves, curves.whitening(fit_passive(curves).motion), 0)[1]
    # Either the gain is large, and not that of one odd track, which would be one standard error.
    odd_track = min(2, 0.7 * np.sqrt(tracks.effective_number()))
    large = gain.value > 4.5 and gain.value > odd_track * gain.stderr
    # Or all tracks agree on it. Both bounds are high, to allow for the search of the grid.
    return bool(large or gain.value > tracks.noise_bound(2e-5) * gain.stderr)
