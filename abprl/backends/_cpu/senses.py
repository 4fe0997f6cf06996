"""Geometry that parts ask for at every decision. One call here replaces half a dozen to torch."""

import math

import numpy as np

from abprl.backends._cpu.jit import kernel


@kernel
def fill_separations(
    position: np.ndarray, first: int, target: int, period_x: float, period_y: float, out: np.ndarray
) -> None:
    """The shortest vectors to `target` from the particles from `first` on. Period 0 is none."""
    for replica in range(out.shape[0]):
        for axis, period in enumerate((period_x, period_y)):
            for own in range(out.shape[1]):
                gap = position[replica, target, axis] - position[replica, first + own, axis]
                out[replica, own, axis] = gap - np.rint(gap / period) * period if period else gap


@kernel
def fill_body_frame(vector: np.ndarray, angle: np.ndarray, first: int, out: np.ndarray) -> None:
    """Each vector's components (ahead, to the left) of the particles from `first` on."""
    for replica in range(out.shape[0]):
        for own in range(out.shape[1]):
            x, y = vector[replica, own, 0], vector[replica, own, 1]
            heading = angle[replica, first + own]
            cos, sin = math.cos(heading), math.sin(heading)
            out[replica, own, 0], out[replica, own, 1] = x * cos + y * sin, y * cos - x * sin
