"""Whether a step has brought a particle to a predator. Elementwise, so kernels trace it."""

import torch
from torch import Tensor

# Testing for captures only once every dt shrinks a disc by this many of a step's standard
# deviations, -ζ(1/2)/√(2π). Long steps shrink it alike, to give what the short ones would.
UNSEEN_DEPTH = 0.5826


def touches(
    gap: Tensor, gap_before: Tensor, variance: Tensor, short_share: Tensor | float, draw: Tensor
) -> Tensor:
    """Whether the step ends in the disc, or a Brownian bridge between its two ends has met it.

    Args:
        gap: The distance to the disc's rim after the step, and `gap_before` that before it.
        variance: Of the bridge along one axis: the sum of the two particles'; 0 for no bridge.
        short_share: The world's `dt` over the length of this step.
        draw: A uniform random number.
    """
    unseen = UNSEEN_DEPTH * torch.sqrt(variance * short_share)
    probability = torch.exp(-2 * (gap_before + unseen) * (gap + unseen) / variance)
    return (gap < 0) | ((variance > 0) & (draw < probability))


def bridge_margin(variance: Tensor) -> Tensor:
    """With both ends of a step this far outside a disc, a touch has a probability below e⁻²⁰."""
    return torch.sqrt(10 * variance)
