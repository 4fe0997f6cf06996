"""Encoders turn a view of the state into each particle's observation."""

from abprl.encoders._formula import Formula
from abprl.encoders.base import Encoder
from abprl.encoders.blind import Blind
from abprl.encoders.combined import Combined
from abprl.encoders.continuous import Continuous
from abprl.encoders.direction import Facing, Sectors, Side
from abprl.encoders.distance import DistanceRings
from abprl.encoders.grid import GridCell, Position
from abprl.encoders.imperfect import Imperfect
from abprl.encoders.levels import ConcentrationChange, ConcentrationLevels, Vorticity
from abprl.encoders.memory import Memory
from abprl.encoders.neighbours import MeanHeading, VisionCones

__all__ = [
    "Blind",
    "Combined",
    "ConcentrationChange",
    "ConcentrationLevels",
    "Continuous",
    "DistanceRings",
    "Encoder",
    "Facing",
    "Formula",
    "GridCell",
    "Imperfect",
    "MeanHeading",
    "Memory",
    "Position",
    "Sectors",
    "Side",
    "VisionCones",
    "Vorticity",
]
