"""Random numbers for compiled code: the keys of `noise`, and a xoshiro128++ per particle.

xoshiro128++ is by Blackman and Vigna. Normals come from Box-Muller on 31 bits, which reaches
6.5 standard deviations.
"""

from typing import Any

import numpy as np
from numba.core import types

from abprl.backends._cpu.jit import inline
from abprl.backends._cpu.lanes import (
    LANES,
    Floats,
    Words,
    for_numba,
    joined,
    load,
    parts_of,
    sqrt,
    store,
    to_floats,
)
from abprl.backends._cpu.maths import Lanes, cos_sin, log
from abprl.physics import noise

GOLDEN_GAMMA = noise.GOLDEN_GAMMA
FIRST_MULTIPLIER = noise.FIRST_MULTIPLIER
SECOND_MULTIPLIER = noise.SECOND_MULTIPLIER
STATE_WORDS = 4


@inline
def _high_bits(bits: Any, dropped: int) -> Any:
    return np.uint64(bits) >> np.uint64(dropped)


@inline
def branch(key: int, label: int) -> Any:
    """`noise.branch`, in unsigned arithmetic because LLVM assumes that signed never overflows."""
    bits = (np.uint64(key) + np.uint64(label) + np.uint64(1)) * np.uint64(GOLDEN_GAMMA)
    bits = (bits ^ _high_bits(bits, 30)) * np.uint64(FIRST_MULTIPLIER)
    bits = (bits ^ _high_bits(bits, 27)) * np.uint64(SECOND_MULTIPLIER)
    return np.int64(bits ^ _high_bits(bits, 31))


@inline
def uniform(key: int) -> Any:
    return (_high_bits(key, 12) + 0.5) * 2.0**-52


@inline
def seed_lane(states: np.ndarray, lane: int, key: int) -> None:
    """Start one particle's generator. Each block of lanes keeps its four words together."""
    first = lane // LANES * LANES * STATE_WORDS + lane % LANES
    for half in range(2):
        bits = branch(key, -3 - half)
        states[first + 2 * half * LANES] = np.int32(bits)
        states[first + (2 * half + 1) * LANES] = np.int32(bits >> 32)


def _rotate_left(word: Lanes, places: int) -> Lanes:
    return (word << places) | (word >> (32 - places))


@for_numba(Words)
def next_words(states: Any, lane: int) -> Lanes:
    """32 random bits for each particle of the block that starts at `lane`."""
    at = lane * STATE_WORDS
    a, b = load(states, at), load(states, at + LANES)
    c, d = load(states, at + 2 * LANES) ^ a, load(states, at + 3 * LANES)
    result = _rotate_left(a + d, 7) + a
    d ^= b
    store(states, at, a ^ d)
    store(states, at + LANES, b ^ c)
    store(states, at + 2 * LANES, c ^ (b << 9))
    store(states, at + 3 * LANES, _rotate_left(d, 11))
    return result


@for_numba(types.UniTuple(Floats, 2))
def normal_pair(states: Any, lane: int) -> tuple[Lanes, Lanes]:
    """Two independent standard normals for each particle of a block."""
    first, second = normals(states, lane, 1)
    return first, second


def normals(states: Any, lane: int, pairs: int) -> list[Lanes]:
    """Twice as many independent standard normals as `pairs`, for each particle of a block."""
    draws = [next_words(states, lane) for _ in range(2 * pairs)]
    radius = sqrt(log(to_floats((joined(*draws[::2]) >> 1) | 1) * 2.0**-31) * -2.0)
    cosine, sine = cos_sin(joined(*draws[1::2]))
    return [*parts_of(radius * cosine), *parts_of(radius * sine)]
