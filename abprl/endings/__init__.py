"""Endings say when a particle is done, which ends its episode before the time limit."""

from abprl.endings._arrived import Arrived
from abprl.endings._base import Caught, Ending, Formula

__all__ = ["Arrived", "Caught", "Ending", "Formula"]
