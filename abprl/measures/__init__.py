"""Measures are order parameters: they are logged and evaluated, and no learner sees them."""

from abprl.measures._base import SUMMARIES, Formula, Measure
from abprl.measures._order import (
    GroupRadius,
    LargestClusterFraction,
    MeanDistance,
    MeanEnergy,
    NumberFluctuations,
    PolarOrder,
)
from abprl.measures._progress import CaptureRate, CapturesEach, ClimbSpeed, DoneFraction, TravelTime
from abprl.measures._standard import standard_measures

__all__ = [
    "SUMMARIES",
    "CaptureRate",
    "CapturesEach",
    "ClimbSpeed",
    "DoneFraction",
    "Formula",
    "GroupRadius",
    "LargestClusterFraction",
    "MeanDistance",
    "MeanEnergy",
    "Measure",
    "NumberFluctuations",
    "PolarOrder",
    "TravelTime",
    "standard_measures",
]
