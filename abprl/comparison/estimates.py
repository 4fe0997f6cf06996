"""A figure's mean in a group, and its difference between two groups, with their intervals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from abprl._support import checks
from abprl.comparison.groups import Group
from abprl.statistics import (
    Interval,
    Value,
    bootstrap_interval,
    checked_confidence,
    t_interval,
    welch_interval,
)

METHODS = {"t": t_interval, "bootstrap": bootstrap_interval}


class Difference(NamedTuple):
    """`pairs` is the number of seeds that were paired, or 0 if the interval is Welch's."""

    interval: Interval
    pairs: int


@dataclass(frozen=True)
class Estimator:
    """The samples are a group's seeds, or the boxes in which one policy was evaluated."""

    confidence: float = 0.95
    method: str = "t"

    def __post_init__(self) -> None:
        checked_confidence(self.confidence)
        checks.choice("interval", self.method, METHODS)

    def __str__(self) -> str:
        name = "interval (Student's t)" if self.method == "t" else "bootstrap interval"
        return f"{self.confidence * 100:g}% {name}"

    def of_samples(self, samples: Any) -> Interval:
        """The mean of independent `samples`, with its confidence interval."""
        return METHODS[self.method](samples, self.confidence)

    def mean(self, group: Group, key: str) -> Interval | None:
        """None if the figure is no number."""
        if boxes := _over_boxes(group, key):
            return boxes.interval(self.confidence)
        numbers = _by_seed(group, key)
        return self.of_samples(list(numbers.values())) if numbers else None

    def difference(self, group: Group, other: Group, key: str) -> Difference | None:
        """`group` less `other`.

        Runs with one seed share their starts and their noise, which cancel in their difference.
        So seeds are paired, unless that would leave out half of the smaller group's.
        """
        ours, theirs = _by_seed(group, key), _by_seed(other, key)
        if not (ours and theirs):
            return None
        boxes = _over_boxes(group, key), _over_boxes(other, key)
        shared = [seed for seed in ours if seed in theirs]
        if not any(boxes) and len(shared) > max(1, min(len(ours), len(theirs)) / 2):
            gaps = [ours[seed] - theirs[seed] for seed in shared]
            return Difference(self.of_samples(gaps), len(shared))
        first, second = boxes[0] or list(ours.values()), boxes[1] or list(theirs.values())
        return Difference(welch_interval(first, second, self.confidence), 0)


def _by_seed(group: Group, key: str) -> dict[int, float]:
    values = group.values(key)
    return values if all(isinstance(one, int | float) for one in values.values()) else {}


def _over_boxes(group: Group, key: str) -> Value | None:
    """Boxes are independent samples only under one policy. With several, the policies are."""
    runs = [run for run in group.runs if run.value(key) is not None]
    values = [value for run in runs if (value := run.over_boxes(key))]
    one_policy = len({run.config.get("run") for run in runs}) == 1
    return Value.pooled(values) if one_policy and len(values) == len(runs) else None
