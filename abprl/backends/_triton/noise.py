"""The random numbers of `physics.noise`, so that a kernel draws what the torch backend draws."""

import math

import numpy as np
import torch
import triton
import triton.language as tl
from triton.language import tensor as Block

from abprl._graph.expressions import Expression, apply, variable, where
from abprl.backends._triton.printing import fitted, printed
from abprl.physics import noise

_GAMMA = tl.constexpr(noise.GOLDEN_GAMMA % 2**64)
_FIRST = tl.constexpr(noise.FIRST_MULTIPLIER % 2**64)
_SECOND = tl.constexpr(noise.SECOND_MULTIPLIER % 2**64)


def _ratio(depth: np.ndarray) -> np.ndarray:
    """√2 erfinv(x) / x, where `depth` is -log(1 - x²)."""
    x = np.sqrt(-np.expm1(-depth))
    return -torch.special.ndtri(torch.from_numpy(np.exp(-depth) / (2 + 2 * x))).numpy() / x


def _quantile(tail: Expression) -> Expression:
    """The z that a normal number exceeds with the probability `tail`, in Giles's variables."""
    depth = -apply("log", 4.0 * tail * (1.0 - tail))
    centre = fitted(_ratio, 8, 0.0, 5.0, depth)
    beyond = fitted(lambda root: _ratio(root**2), 11, math.sqrt(5), 6.0, apply("sqrt", depth))
    return (1.0 - 2.0 * tail) * where(apply("less", depth, 5.0), centre, beyond)


quantile = printed("quantile", ["tail"], [_quantile(variable("tail"))], "tl.float32")


@triton.jit
def branch(key: Block, label: Block) -> Block:
    bits = (key + (label + 1)).to(tl.uint64, bitcast=True) * _GAMMA
    bits = (bits ^ (bits >> 30)) * _FIRST
    bits = (bits ^ (bits >> 27)) * _SECOND
    return (bits ^ (bits >> 31)).to(tl.int64, bitcast=True)


@triton.jit
def uniform(key: Block, dtype: tl.constexpr) -> Block:
    return ((key.to(tl.uint64, bitcast=True) >> 12).to(dtype) + 0.5) * 2.0**-52


@triton.jit
def normal(key: Block) -> Block:
    # The upper half is mirrored first, since float32 is too coarse near 1.
    size = quantile(uniform(key ^ (key >> 63), tl.float32))
    return tl.where(key < 0, size, -size)
