"""Clusters of bonded particles, followed across the periodic boundary."""

import torch
from torch import Tensor

from abprl.physics.box.neighbours import find_pairs
from abprl.physics.box.space import Space
from abprl.physics.particles import wca


def cluster_labels(position: Tensor, box: Space | float, bond: float = wca.CUTOFF) -> Tensor:
    """For each particle, the lowest index in its cluster, [replicas, particles].

    Args:
        position: In σ, [replicas, particles, 2].
        box: The space, or the edge of a periodic square.
        bond: Particles that are closer than this, in σ, belong to one cluster.
    """
    replicas, particles, _ = position.shape
    first, second, _ = find_pairs(position, box, bond)
    label = torch.arange(replicas * particles, device=position.device)
    while True:
        # Hang each label's root under its lowest neighbour, then shorten the chains.
        lowered = label.scatter_reduce(0, label[first], label[second], "amin")
        lowered = lowered[lowered]
        if torch.equal(lowered, label):
            return label.view(replicas, particles) % particles
        label = lowered


def cluster_sizes(position: Tensor, box: Space | float, bond: float = wca.CUTOFF) -> Tensor:
    """For each particle, the number of particles in its cluster: [replicas, particles].

    The arguments are those of `cluster_labels`.
    """
    label = cluster_labels(position, box, bond)
    return torch.zeros_like(label).scatter_add(1, label, torch.ones_like(label)).gather(1, label)
