"""The chemical field's direct sum, for a vector of receivers at a time."""

import math

import numpy as np

from abprl.backends._cpu.cloud import to_fixed
from abprl.backends._cpu.jit import kernel
from abprl.backends._cpu.lanes import (
    LANES,
    floats,
    fma,
    lane_numbers,
    load,
    sqrt,
    store,
    to_floats,
    where,
)
from abprl.backends._cpu.maths import FULL_CIRCLE, exp, maximum
from abprl.physics.fields.chemical import CORE

# From farther away, a source's field would underflow float32 and lose its direction.
FARTHEST_IN_DECAY_LENGTHS = 57


@kernel
def sum_field(
    position: np.ndarray,
    sources: np.ndarray,
    first: int,
    period_x: float,
    period_y: float,
    decay_length: float,
    concentration: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Fill `concentration` and `gradient` for the particles from `first` on."""
    particles, receivers = position.shape[1], concentration.shape[1]
    x, y = np.zeros(particles + LANES, np.int32), np.zeros(particles + LANES, np.int32)
    sums = np.zeros(3 * LANES, np.float32)
    for replica in range(len(position)):
        for particle in range(particles):
            x[particle] = to_fixed(position[replica, particle, 0], period_x)
            y[particle] = to_fixed(position[replica, particle, 1], period_y)
        for start in range(0, receivers, LANES):
            own_x, own_y = load(x, first + start), load(y, first + start)
            total = toward_x = toward_y = floats(0.0)
            for source in sources:
                dx = to_floats(x[source] - own_x) * (period_x / FULL_CIRCLE)
                dy = to_floats(y[source] - own_y) * (period_y / FULL_CIRCLE)
                distance = maximum(sqrt(fma(dx, dx, dy * dy)), floats(CORE))
                inverse = 1.0 / distance
                share = exp(distance * (-1 / decay_length)) * inverse
                share = where(lane_numbers(first + start) != source, share, 0.0)
                pull = share * inverse * (inverse + 1 / decay_length)
                total += share
                toward_x, toward_y = fma(pull, dx, toward_x), fma(pull, dy, toward_y)
            store(sums, 0, total)
            store(sums, LANES, toward_x)
            store(sums, 2 * LANES, toward_y)
            for lane in range(min(LANES, receivers - start)):
                concentration[replica, start + lane] = sums[lane] / (4 * math.pi)
                gradient[replica, start + lane, 0] = sums[LANES + lane] / (4 * math.pi)
                gradient[replica, start + lane, 1] = sums[2 * LANES + lane] / (4 * math.pi)
