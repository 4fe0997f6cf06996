from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from abprl._quantities import FormulaPart
from abprl._support import checks
from abprl._support.settings import Setting
from abprl.part import Part
from abprl.view import View

# The ways to sum up a measure's values over a stretch of time.
SUMMARIES = ("mean", "last")
_REDUCTIONS: dict[str, Any] = {
    "mean": torch.mean,
    "sum": torch.sum,
    "min": torch.amin,
    "max": torch.amax,
}


class Measure(Part, ABC):
    """A figure for each box.

    Attributes:
        summarised_by: How an evaluation sums it up: "mean" over time for a property of the
            moment, or its "last" value for a count or a mean since the episode began.
    """

    summarised_by: str = "mean"

    @abstractmethod
    def __call__(self, view: View) -> Tensor:
        """A real number for each box: [replicas]."""


class Formula(FormulaPart, Measure):
    """A formula's value for each particle, such as `fuel`, made one figure for the box.

    Args:
        formula: Text or a torch function.
        parameters: Named numbers for it.
        over_particles: "mean", "sum", "min" or "max".
        summarised_by: "mean" or "last", as for any `Measure`.
    """

    _label = "measures"
    over_particles = Setting(partial(checks.choice, options=_REDUCTIONS))

    def __init__(
        self,
        formula: Any,
        parameters: Mapping[str, float] | None = None,
        over_particles: str = "mean",
        summarised_by: str = "mean",
    ) -> None:
        self.over_particles = over_particles
        self.summarised_by = checks.choice("summarised_by", summarised_by, SUMMARIES)
        super().__init__(formula, parameters)

    def __call__(self, view: View) -> Tensor:
        return _REDUCTIONS[self.over_particles](self._quantities(view)[..., 0], 1)
