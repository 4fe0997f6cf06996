"""A number that a particle feels where it is, told apart by thresholds."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.encoders.base import Encoder
from abprl.errors import BadValue, SettingError
from abprl.physics.interactions import sample
from abprl.physics.world import World
from abprl.view import View


class Thresholds:
    """Rising values that cut a number into levels. A value on a threshold counts as below it.

    Args:
        values: One or more numbers; n of them make n + 1 levels.
    """

    def __init__(self, values: Sequence[float]) -> None:
        allowed = "a list of one or more numbers in rising order"
        if not (isinstance(values, list | tuple) and values):
            raise BadValue("thresholds", values, allowed)
        edges = [checks.finite("thresholds", value) for value in values]
        if any(low >= high for low, high in pairwise(edges)):
            raise BadValue("thresholds", values, allowed)
        self._edges = torch.tensor(edges, dtype=torch.float64)
        self.names = tuple(f"level_{level + 1}" for level in range(len(edges) + 1))

    def level(self, value: Tensor) -> Tensor:
        return torch.bucketize(value.contiguous(), self._edges.to(value.device))


def _as_thresholds(key: str, values: Sequence[float] | Thresholds) -> Thresholds:
    return values if isinstance(values, Thresholds) else Thresholds(values)


class Levels(Encoder):
    """The level of `quantity`, from `level_1` (lowest) up.

    Args:
        thresholds: The rising values between the levels, in the quantity's units.
    """

    thresholds = Setting(_as_thresholds)

    def __init__(self, thresholds: Sequence[float]) -> None:
        self.thresholds = thresholds
        self.states = self.thresholds.names

    def _known_sizes(self) -> tuple[int, int]:
        return len(self.thresholds.names), 0

    @abstractmethod
    def quantity(self, view: View) -> Tensor:
        """A real number for each particle: [replicas, particles]."""

    def observe(self, view: View) -> Tensor:
        return self.thresholds.level(self.quantity(view))


class ConcentrationLevels(Levels):
    """The level of the chemical's concentration at a particle, among the rising `thresholds`."""

    def check(self, world: World, kind: str) -> None:
        self.require_field(world, kind)

    def quantity(self, view: View) -> Tensor:
        return view.field.concentration


class ConcentrationChange(ConcentrationLevels):
    """Whether the concentration rose since the last decision. At the first, it has not."""

    history = 1

    def __init__(self) -> None:
        super().__init__([0.0])
        self.states = ("falling", "rising")

    def quantity(self, view: View) -> Tensor:
        return view.field.concentration - view.earlier().field.concentration


class Vorticity(Levels):
    """How the fluid turns; it is `calm` below the share `threshold` of the largest vorticity.

    Args:
        threshold: A share above 0 and at most 1.
    """

    absolute = True
    threshold = Setting(lambda key, value: checks.fraction(key, checks.positive(key, value)))

    def __init__(self, threshold: float = 1 / 3) -> None:
        self.threshold = threshold
        super().__init__([-self.threshold, self.threshold])
        self.states = ("clockwise", "calm", "anticlockwise")

    def _change_setting(self, name: str, value: Any) -> None:
        super()._change_setting(name, value)
        if name == "threshold":
            self.thresholds = [-self.threshold, self.threshold]

    def check(self, world: World, kind: str) -> None:
        self.require_flow(world, kind)
        if not _largest_rotation(world, kind):
            raise SettingError("Vorticity needs a flow that turns, and this one does not at t=0.")

    def quantity(self, view: View) -> Tensor:
        return view.effects().rotation / _largest_rotation(view.world, view.kind)


@lru_cache(maxsize=8)
def _largest_rotation(world: World, kind: str) -> float:
    return sample(world, kind, world.space.even_points(2**14)).rotation.abs().max().item()
