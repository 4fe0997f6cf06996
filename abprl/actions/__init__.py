"""Action sets turn each particle's choice into a speed and a torque."""

from abprl.actions._variables import WithVariables
from abprl.actions.base import ActionSet
from abprl.actions.continuous import ContinuousActionSet, ContinuousDrive, Graded, GradedDrive
from abprl.actions.imprecise import Imprecise
from abprl.actions.reorienting import Compass, RunAndTumble, Turning
from abprl.actions.swim_or_spin import SwimOrSpin
from abprl.actions.swimming import Motility, SpeedAndTurning, Steering

__all__ = [
    "ActionSet",
    "Compass",
    "ContinuousActionSet",
    "ContinuousDrive",
    "Graded",
    "GradedDrive",
    "Imprecise",
    "Motility",
    "RunAndTumble",
    "SpeedAndTurning",
    "Steering",
    "SwimOrSpin",
    "Turning",
    "WithVariables",
]
