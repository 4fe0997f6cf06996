"""Rewards for where the other particles are, and for what they emit."""

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import SettingError
from abprl.physics.world import World
from abprl.rewards._base import Reward
from abprl.view import View


class SquaredDistance(Reward):
    """The squared minimum-image distance to the nearest particle of the kind `target`.

    Args:
        target: The name of a kind of particle.
    """

    dimension = (2, 0)

    def __init__(self, target: str = "predator") -> None:
        self.target = target

    def check(self, world: World, kind: str) -> None:
        self.require_kind(self.target, world, kind)

    def __call__(self, view: View) -> Tensor:
        return view.distance_to(self.target).square()


class Concentration(Reward):
    """The concentration of the chemical that other particles emit."""

    def check(self, world: World, kind: str) -> None:
        self.require_field(world, kind)

    def __call__(self, view: View) -> Tensor:
        return view.field.concentration


class LogConcentration(Concentration):
    """Its natural logarithm, which a near miss of a point source does not dominate."""

    def __call__(self, view: View) -> Tensor:
        concentration = view.field.concentration
        return concentration.clamp(min=torch.finfo(concentration.dtype).tiny).log()


class Captures(Reward):
    """`value` for each capture made (by a predator) or suffered in the last interval.

    Args:
        value: The reward for one capture. Give prey a negative one.
    """

    history = 1
    value = Setting(checks.finite)

    def __init__(self, value: float = 1.0) -> None:
        self.value = value

    def check(self, world: World, kind: str) -> None:
        if not world.predators:
            raise SettingError("Captures needs a kind with a capture_radius: add predator=fixed.")

    def __call__(self, view: View) -> Tensor:
        return self.value * (view.captures - view.earlier().captures).double()


class Neighbours(Reward):
    """The number of others of the same kind within `reach`.

    Args:
        reach: The distance between centres within which a particle is a neighbour.
    """

    reach = Setting(checks.positive)

    def __init__(self, reach: float = 5.0) -> None:
        self.reach = reach

    def check(self, world: World, kind: str) -> None:
        if world.kind(kind).count < 2:
            raise SettingError(f"{type(self).__name__} needs two or more particles of {kind!r}.")

    def __call__(self, view: View) -> Tensor:
        return view.neighbour_count(self.reach).double()


class LostNeighbours(Neighbours):
    """-1 if their number fell in the last interval, else 0."""

    history = 1

    def __call__(self, view: View) -> Tensor:
        fell = view.neighbour_count(self.reach) < view.earlier().neighbour_count(self.reach)
        return -fell.double()
