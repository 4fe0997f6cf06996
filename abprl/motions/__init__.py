"""How particles move in one time step. Each motion is written once, and every backend runs it."""

from abprl.motions._base import Motion, Particle
from abprl.motions._brownian import Brownian
from abprl.motions._ellipsoid import Ellipsoid
from abprl.motions._inertial import Inertial
from abprl.motions._ornstein_uhlenbeck import OrnsteinUhlenbeck
from abprl.motions._steered import Steered
from abprl.motions._variable import Variable
from abprl.motions._vector import Vector

__all__ = [
    "Brownian",
    "Ellipsoid",
    "Inertial",
    "Motion",
    "OrnsteinUhlenbeck",
    "Particle",
    "Steered",
    "Variable",
    "Vector",
]
