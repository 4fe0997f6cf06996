"""The Weeks-Chandler-Andersen repulsion, and the limits within which it can be integrated."""

import math
from typing import TypeVar

import numpy as np
from torch import Tensor

CUTOFF = 2 ** (1 / 6)
EFFECTIVE_DIAMETER = 1.10688
ENERGY = "4 * epsilon * ((sigma / r)**12 - (sigma / r)**6) + epsilon"

Real = TypeVar("Real", float, Tensor)


def force_over_distance(distance_squared: Real, epsilon: float) -> Real:
    """-u'(r)/r = 24ε (2r⁻¹² - r⁻⁶) / r² inside the cutoff. Times the separation, it is the force.

    Args:
        distance_squared: r², in σ², of any shape.
        epsilon: ε, in k_BT₀.
    """
    inverse_sixth = distance_squared**-3
    return 24 * epsilon * inverse_sixth * (2 * inverse_sixth - 1) / distance_squared


def stable_dt(epsilon: float, diffusion: float) -> float:
    """The longest Euler step at which a close-packed cluster is linearly stable.

    The stiffest mode of a triangular lattice relaxes at 6 u''(r), here at the distance where
    u(r) equals the thermal energy.
    """
    inverse_sixth = (1 + math.sqrt(diffusion / epsilon)) / 2
    stiffness = 24 * epsilon * inverse_sixth ** (4 / 3) * (26 * inverse_sixth - 7)
    return 2 / (6 * stiffness)


def closest_approach(epsilon: float, dt: float) -> float:
    """The distance below which two particles count as pushed through each other.

    That is 0.75, or further out where one step of the repulsion would throw them a quarter of
    a diameter.
    """
    distance = 0.75
    while distance * force_over_distance(distance**2, epsilon) * dt > 0.25:
        distance += 0.001
    return distance


def hard_diameter(epsilon: float, thermal_energy: float) -> float:
    """The diameter of hard discs that act alike, after Barker and Henderson, as a share of σ.

    It is the integral of 1 - exp(-u(r)/k_BT) over r, and `EFFECTIVE_DIAMETER` at ε = 100 k_BT.

    Args:
        epsilon: ε, in k_BT₀.
        thermal_energy: k_BT, in k_BT₀.
    """
    if thermal_energy == 0:
        return CUTOFF
    distance = np.linspace(0.5, CUTOFF, 20_001)
    energy = 4 * epsilon * (distance**-12 - distance**-6) + epsilon
    return CUTOFF - float(np.trapezoid(np.exp(-energy / thermal_energy), distance))
