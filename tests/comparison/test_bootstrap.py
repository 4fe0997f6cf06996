import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from abprl.errors import BadValue
from abprl.statistics import COLUMNS_PER_BATCH, bootstrap_interval


def test_agrees_with_scipy_on_skewed_samples():
    samples = np.random.default_rng(1).exponential(size=30)
    ours = bootstrap_interval(samples, confidence=0.9)
    theirs = stats.bootstrap(
        (samples,), np.mean, confidence_level=0.9, method="percentile", random_state=2
    )
    # The standard error of a 5% quantile of 10,000 draws, for both estimates.
    quantile_error = (2 * 0.05 * 0.95 / 10_000) ** 0.5 / stats.norm.pdf(stats.norm.ppf(0.05))
    tolerance = SIGMAS * quantile_error * theirs.standard_error
    assert ours.mean == pytest.approx(samples.mean())
    assert (ours.low, ours.high) == pytest.approx(theirs.confidence_interval, abs=tolerance)


@pytest.mark.parametrize(("seeds", "documented"), [(3, 0.75), (5, 0.84), (10, 0.90), (30, 0.94)])
def test_holds_the_true_mean_as_often_as_the_manual_says(seeds, documented):
    trials = 4000
    samples = np.random.default_rng(seeds).normal(size=(seeds, trials))
    _, low, high = bootstrap_interval(samples, resamples=2000)
    stderr = (documented * (1 - documented) / trials) ** 0.5
    assert np.mean((low < 0) & (high > 0)) == pytest.approx(documented, abs=SIGMAS * stderr)


def test_each_point_of_a_curve_gets_the_interval_that_it_would_get_alone():
    curves = np.random.default_rng(0).normal(size=(8, COLUMNS_PER_BATCH + 3))
    together = np.array(bootstrap_interval(curves))
    for point in (0, -1):
        assert together[:, point] == pytest.approx(bootstrap_interval(curves[:, point]))


def test_the_seed_alone_decides_the_draws():
    samples = np.random.default_rng(0).normal(size=20)
    assert bootstrap_interval(samples) == bootstrap_interval(samples)
    assert bootstrap_interval(samples) != bootstrap_interval(samples, seed=1)


def test_one_sample_gives_no_interval():
    mean, low, high = bootstrap_interval([3.0])
    assert mean == 3 and np.isnan(low) and np.isnan(high)


@pytest.mark.parametrize(
    ("samples", "confidence", "key"),
    [([], 0.9, "samples"), ([1, np.nan], 0.9, "samples"), ([1, 2], 95, "confidence")],
)
def test_bad_input_is_refused(samples, confidence, key):
    with pytest.raises(BadValue, match=key):
        bootstrap_interval(samples, confidence)
