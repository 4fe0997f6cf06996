"""Over many data sets, the 95% intervals hold the true values about 95% of the time."""

import numpy as np
import pytest
from scipy.stats import binom

from abprl.lab.calibrating.calibration import calibrate
from abprl.lab.calibrating.synthetic import synthetic_tracks

SETS = 200
USUAL = {"particles": 20, "frames": 200, "stuck": 3}
USUAL |= {"diffusion": 0.2, "speed": 0, "rotational_diffusion": 0.3, "turning_rate": 0}
USUAL |= {"noise": 0.05, "blur": 1, "drift": 0.5 + 0.2j, "lost": 0.05}
FEW = {"particles": 4, "frames": 400, "stuck": 1}
CASES = {
    "passive": {"shake": 0.02},
    "passive_smeared": {"blur": 3},
    "passive_few": FEW,
    "passive_angles": {"angle_noise": 0.15},
    "active": {"speed": 2},
    "active_few": FEW | {"speed": 2},
    "chiral": {"speed": 3, "turning_rate": 1, "shake": 0.02, "blur": 0.5},
    "chiral_angles": {"speed": 2, "turning_rate": -0.5, "angle_noise": 0.15},
    "active_angles_few": FEW | {"speed": 2, "angle_noise": 0.15},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_true_values(case):
    true = USUAL | CASES[case]
    first = 1000 * list(CASES).index(case)
    results = [calibrate(synthetic_tracks(first + seed, **true)) for seed in range(SETS)]
    wrong_verdicts = sum(result.active != (true["speed"] > 0) for result in results)
    covered = {}
    for name in results[0].values:
        found = [result.values[name] for result in results if name in result.values]
        covered[name] = sum(m.interval[0] <= true[name] <= m.interval[1] for m in found)
        # Intervals could also cover by being needlessly wide.
        scatter = np.std([measured.value for measured in found])
        assert np.median([measured.stderr for measured in found]) < 1.5 * scatter, name
    print(case, {name: count / SETS for name, count in covered.items()}, wrong_verdicts)
    assert min(covered.values()) >= binom.ppf(0.001, SETS, 0.95), covered
    assert wrong_verdicts <= 0.01 * SETS
