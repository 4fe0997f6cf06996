"""Rewards for a particle's own progress."""

import torch
from torch import Tensor

from abprl.physics.world import World
from abprl.rewards._base import Reward
from abprl.view import View


class Climb(Reward):
    """The mean velocity along the cue over the last interval."""

    dimension = (1, -1)
    history = 1

    def __call__(self, view: View) -> Tensor:
        move = view.travelled - view.earlier().travelled
        return (move * view.direction("cue")).sum(-1) / view.interval


class TimeCost(Reward):
    """Minus the time between decisions. With an ending, the sum is minus the time taken."""

    dimension = (0, 1)
    depends_on = ("interval",)

    def __call__(self, view: View) -> Tensor:
        return torch.full_like(view.angle, -view.interval)


class LowEnergy(Reward):
    """Minus the particle's energy: that of all terms, or of the entry `force` of `forces`.

    Args:
        force: The name of an entry of `forces`, or None for all terms.
    """

    absolute = True

    def __init__(self, force: str | None = None) -> None:
        self.force = force

    def check(self, world: World, kind: str) -> None:
        self.require_energy(self.force, world, kind)

    def __call__(self, view: View) -> Tensor:
        return -view.effects(self.force).energy
