"""Means, standard errors and confidence intervals of independent samples.

Samples may be a list, an array or a tensor. They run along the first axis, so that the samples of
a curve give a curve of means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from abprl._support import checks
from abprl.errors import BadValue

COLUMNS_PER_BATCH = 256
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(48)


def mean_and_stderr(samples: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean of n samples and its standard error s/√n. One sample has none: that is NaN."""
    values = _as_array(samples)
    mean = values.mean(0)
    if len(values) < 2:
        return mean, np.full_like(mean, math.nan)
    return mean, values.std(0, ddof=1) / math.sqrt(len(values))


def decimals_for(error: float) -> int:
    """How many decimals show two digits of `error`, which is above 0."""
    return max(0, 1 - math.floor(math.log10(error)))


class Estimate(NamedTuple):
    """A mean with its standard error. It prints as `mean ± stderr`."""

    mean: float
    stderr: float

    @classmethod
    def of(cls, samples: Any) -> "Estimate":
        """From independent samples, each a number."""
        return cls(*map(float, mean_and_stderr(_as_array(samples).ravel())))

    def __str__(self) -> str:
        if math.isnan(self.stderr):
            return f"{self.mean:.4g}"
        if self.stderr <= 1e-12 * abs(self.mean):  # Equal samples, but for rounding.
            return f"{self.mean:.4g} ± 0"
        if not math.isfinite(self.stderr):
            return f"{self.mean:.4g} ± {self.stderr:g}"
        decimals = decimals_for(self.stderr)
        return f"{self.mean:.{decimals}f} ± {self.stderr:.{decimals}f}"


@dataclass(frozen=True)
class Value:
    """An estimate from `samples` independent ones, whose error follows it through arithmetic.

    Arithmetic takes its operands as independent, and keeps the smaller number of samples, which
    errs towards a wide interval. Divide by a shared value last, so that it enters only once.
    """

    mean: float
    stderr: float = 0.0
    samples: float = math.inf

    @classmethod
    def of(cls, samples: Any) -> "Value":
        return cls(*Estimate.of(samples), len(samples))

    @classmethod
    def average(cls, values: Sequence["Value"]) -> "Value":
        stderr = math.hypot(*(value.stderr for value in values)) / len(values)
        mean = sum(value.mean for value in values) / len(values)
        return cls(mean, stderr, min(value.samples for value in values))

    @classmethod
    def pooled(cls, values: Sequence["Value"]) -> "Value":
        """What `of` would give for all their samples together."""
        count = sum(one.samples for one in values)
        mean = sum(one.samples * one.mean for one in values) / count
        squares = sum(one.samples * (one.mean - mean) ** 2 for one in values)
        squares += sum(v.samples * (v.samples - 1) * v.stderr**2 for v in values if v.samples > 1)
        return cls(mean, math.sqrt(squares / count / (count - 1)) if count > 1 else math.nan, count)

    @classmethod
    def ratio_of(cls, above: Any, below: Any) -> "Value":
        """The ratio of two means whose samples come in pairs, and so need not be independent."""
        above, below = _as_array(above), _as_array(below)
        scale = float(below.mean())
        ratio = (cls(float(above.mean())) / scale).mean
        return cls(ratio * scale, cls.of(above - ratio * below).stderr, len(above)) / scale

    def interval(self, confidence: float = 0.95) -> "Interval":
        """Student's, with one degree of freedom less than there are samples."""
        return _about(self.mean, self.stderr, self.samples - 1, confidence)

    def __sub__(self, other: "Value") -> "Value":
        stderr = math.hypot(self.stderr, other.stderr)
        return Value(self.mean - other.mean, stderr, min(self.samples, other.samples))

    def __truediv__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value(other)
        if other.mean == 0:
            return Value(math.nan, math.nan, 0)
        ratio = self.mean / other.mean
        stderr = math.hypot(self.stderr, ratio * other.stderr) / abs(other.mean)
        return Value(ratio, stderr, min(self.samples, other.samples))

    def __str__(self) -> str:
        exact = self.samples == math.inf
        return f"{self.mean:.3g}" if exact else str(Estimate(self.mean, self.stderr))


class Interval(NamedTuple):
    """A mean and its confidence interval. Each is a number, or an array shaped like one sample.

    One sample says nothing of the spread: its bounds are NaN.
    """

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __str__(self) -> str:
        if np.ndim(self.mean):
            return repr(self)
        mean, low, high = map(float, self)
        if math.isnan(low):
            return f"{mean:.4g}"
        form = ".4g" if high - low <= 1e-9 * abs(mean) else f".{decimals_for(high - low)}f"
        return f"{mean:{form}} [{low:{form}}, {high:{form}}]"


def checked_confidence(confidence: float) -> float:
    if not 0 < checks.finite("confidence", confidence) < 1:
        raise BadValue("confidence", confidence, "above 0 and below 1")
    return confidence


@lru_cache(maxsize=1024)
def student_t(freedom: float, confidence: float = 0.95) -> float:
    """The t for which Student's distribution has the probability `confidence` between ±t.

    Args:
        freedom: The degrees of freedom ν: 1 or more, not necessarily whole, or infinite.
        confidence: Above 0 and below 1.
    """
    checked_confidence(confidence)
    if not freedom >= 1:
        raise BadValue("freedom", freedom, "1 or more")
    freedom = min(freedom, 1e7)  # Beyond this, t is the normal distribution's to six digits.
    # With t = √ν tan θ, the density is cos^(ν-1) θ. It falls, so Newton's steps never overshoot.
    total = math.exp(math.lgamma(freedom / 2) - math.lgamma((freedom + 1) / 2)) * math.pi**0.5 / 2
    angle = 0.0
    for _ in range(100):
        density = np.cos(angle / 2 * (GAUSS_NODES + 1)) ** (freedom - 1)
        covered = angle / 2 * float(GAUSS_WEIGHTS @ density)
        step = (confidence * total - covered) / math.cos(angle) ** (freedom - 1)
        angle += step
        if step < 1e-12 * angle:
            break
    return math.sqrt(freedom) * math.tan(angle)


def t_interval(samples: Any, confidence: float = 0.95) -> Interval:
    """The mean of n samples, ± its standard error times Student's t with n - 1 degrees of freedom.

    For normal samples it holds the true mean with the probability `confidence`, however few
    they are.
    """
    values = _finite(samples)
    return _about(*mean_and_stderr(values), len(values) - 1, confidence)


def welch_interval(first: Any, second: Any, confidence: float = 0.95) -> Interval:
    """The mean of the numbers `first` less that of `second`, with Welch's interval.

    The two sets are independent, and may differ in size and in spread. Either may be given as its
    `Value`. For samples that come in pairs, take the `t_interval` of their differences.
    """
    one, other = (x if isinstance(x, Value) else Value.of(_finite(x)) for x in (first, second))
    difference, freedom = one - other, 1.0
    if difference.stderr > 0:
        shares = ((v.stderr / difference.stderr) ** 4 / (v.samples - 1) for v in (one, other))
        freedom = 1 / sum(shares)
    return _about(difference.mean, difference.stderr, freedom, confidence)


def bootstrap_interval(
    samples: Any, confidence: float = 0.95, resamples: int = 10_000, seed: int = 0
) -> Interval:
    """The mean with its percentile bootstrap interval, which is too narrow for few samples.

    Samples are drawn whole, so all points of a curve share the draws.
    """
    values = _finite(samples)
    checked_confidence(confidence)
    count, columns = len(values), values.reshape(len(values), -1)
    generator = np.random.default_rng(checks.count("seed", seed, minimum=0))
    draws = generator.multinomial(count, [1 / count] * count, checks.count("resamples", resamples))
    bounds = np.full((2, columns.shape[1]), np.nan)
    if count > 1:
        tails = (1 - confidence) / 2, (1 + confidence) / 2
        for first in range(0, columns.shape[1], COLUMNS_PER_BATCH):
            batch = slice(first, first + COLUMNS_PER_BATCH)
            bounds[:, batch] = np.quantile(columns[:, batch].T @ draws.T / count, tails, axis=1)
    return Interval(values.mean(0), *bounds.reshape(2, *values.shape[1:]))


def _about(mean: Any, stderr: Any, freedom: float, confidence: float) -> Interval:
    reach = stderr * student_t(max(1, freedom), confidence)
    return Interval(mean, mean - reach, mean + reach)


def _as_array(samples: Any) -> np.ndarray:
    if hasattr(samples, "detach"):  # A tensor, on any device.
        samples = samples.detach().cpu().double().numpy()
    return np.asarray(samples, dtype=float)


def _finite(samples: Any) -> np.ndarray:
    values = _as_array(samples)
    if values.ndim == 0 or values.size == 0 or not np.isfinite(values).all():
        raise BadValue("samples", samples, "one or more finite numbers, or rows of them")
    return values
