"""Rewards say how well each particle is doing at the end of a decision interval."""

from abprl.rewards._base import Formula, Reward
from abprl.rewards._others import (
    Captures,
    Concentration,
    LogConcentration,
    LostNeighbours,
    Neighbours,
    SquaredDistance,
)
from abprl.rewards._own import Climb, LowEnergy, TimeCost

__all__ = [
    "Captures",
    "Climb",
    "Concentration",
    "Formula",
    "LogConcentration",
    "LostNeighbours",
    "LowEnergy",
    "Neighbours",
    "Reward",
    "SquaredDistance",
    "TimeCost",
]
