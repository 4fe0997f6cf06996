"""Where something lies, relative to a particle's heading."""

import math

import torch
from torch import Tensor

from abprl._support import checks
from abprl.encoders.base import Encoder, require_room_for_states
from abprl.physics.world import World
from abprl.view import View

# Torch would turn a plain number into a tensor at every comparison.
_ZERO = torch.zeros((), dtype=torch.float64, device="cpu")


class DirectionEncoder(Encoder):
    """Tells where `target` lies: a direction, or the nearest particle of a kind.

    Args:
        target: "gradient", "cue", "local_force", "local_flow" or the name of a kind.
    """

    def __init__(self, target: str = "gradient") -> None:
        self.target = target

    def check(self, world: World, kind: str) -> None:
        self.require_direction(self.target, world, kind)


class Facing(DirectionEncoder):
    """Whether a particle faces away from the target or toward it."""

    states = ("away", "toward")

    def observe(self, view: View) -> Tensor:
        return view.body_direction(self.target).select(-1, 0).gt(_ZERO).long()


class Side(DirectionEncoder):
    """Whether the target is to a particle's right or to its left."""

    states = ("right", "left")

    def observe(self, view: View) -> Tensor:
        return view.body_direction(self.target).select(-1, 1).gt(_ZERO).long()


class Sectors(DirectionEncoder):
    """Which of `sectors` equal sectors holds the target. The first is centred straight ahead,
    and the others follow to the left (anticlockwise); each is named for its centre in degrees.

    Args:
        sectors: The number of states. Each spans 2π / `sectors` radians.
        target: "gradient", "cue", "local_force", "local_flow" or the name of a kind.
    """

    def __init__(self, sectors: int = 4, target: str = "gradient") -> None:
        super().__init__(target)
        sectors = checks.count("sectors", sectors)
        require_room_for_states(sectors)
        self.states = tuple(f"bearing_{360 * index / sectors:.6g}" for index in range(sectors))

    def observe(self, view: View) -> Tensor:
        ahead, left = view.body_direction(self.target).unbind(-1)
        sectors = len(self.states)
        return (left.atan2(ahead) * (sectors / math.tau)).round().long() % sectors
