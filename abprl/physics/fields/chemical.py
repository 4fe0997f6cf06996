"""The screened chemical field c(r) = exp(-r/λ) / (4πr), summed over minimum-image sources."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from abprl.physics.box.geometry import length
from abprl.physics.box.space import Space

# Point particles can meet; closer than this, a source acts as if it were this far away.
CORE = 1e-3
PAIRS_PER_BATCH = 2**18


class Field(NamedTuple):
    """The chemical at each particle, without that particle's own contribution.

    Attributes:
        concentration: c, in 1/σ for sources of unit strength, [replicas, particles].
        gradient: ∇c, in 1/σ², [replicas, particles, 2].
    """

    concentration: Tensor
    gradient: Tensor


def point_source(distance: Tensor, decay_length: float) -> tuple[Tensor, Tensor]:
    """The concentration c(r) = exp(-r/λ) / (4πr) of one source, and -c'(r)/r.

    The second, times the vector towards the source, is the gradient.

    Args:
        distance: r, in σ, of any shape. Both results have that shape.
        decay_length: λ, in σ.
    """
    distance = distance.clamp(min=CORE)
    concentration = torch.exp(-distance / decay_length) / (4 * math.pi * distance)
    return concentration, concentration * (1 / distance + 1 / decay_length) / distance


def direct_field(
    position: Tensor, sources: Tensor, receivers: slice, box: Space | float, decay_length: float
) -> Field:
    """The chemical as the plain sum over all pairs of a source and a receiver.

    Args:
        position: In σ, [replicas, particles, 2].
        sources: The indices of the particles that emit, [sources].
        receivers: The range of particles at which the field is wanted.
        box: The space, or the edge of a periodic square.
        decay_length: λ, in σ.
    """
    receiver_index = torch.arange(receivers.start, receivers.stop, device=position.device)
    source_position = position[:, None, sources]
    batch = max(1, PAIRS_PER_BATCH // (len(position) * len(sources)))
    concentrations, gradients = [], []
    for index in receiver_index.split(batch):
        toward = Space.of(box).separation(position[:, index, None], source_position)
        concentration, pull = point_source(length(toward), decay_length)
        concentrations.append((concentration * (index[:, None] != sources)).sum(-1))
        gradients.append((pull[..., None] * toward).sum(-2))
    return Field(torch.cat(concentrations, 1), torch.cat(gradients, 1))
