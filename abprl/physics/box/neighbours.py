"""Pairs of particles within a distance, in time and memory linear in their number."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from abprl.physics.box.space import Space

ALL_PAIRS_UP_TO = 128
CANDIDATES_PER_BATCH = 2**17


class Pairs(NamedTuple):
    """Ordered pairs: (i, j) and (j, i) are both listed, and (i, i) is not.

    Attributes:
        first, second: [pairs], indices into the flattened [replicas * particles] axis.
        separation: [pairs, 2], the minimum-image vector from the first to the second.
    """

    first: Tensor
    second: Tensor
    separation: Tensor


def find_pairs(position: Tensor, box: Space | float, reach: float) -> Pairs:
    """All pairs of particles that are closer than `reach`, within each replica.

    Args:
        position: In σ, [replicas, particles, 2].
        box: The space, or the edge of a periodic square.
        reach: In σ.
    """
    return Pairs(*map(torch.cat, zip(*pair_batches(position, box, reach), strict=True)))


def pair_batches(position: Tensor, box: Space | float, reach: float) -> Iterator[Pairs]:
    """The pairs of `find_pairs` in batches of bounded size, for sums over large systems."""
    replicas, particles, _ = position.shape
    space = Space.of(box)
    if particles <= ALL_PAIRS_UP_TO and replicas * particles**2 <= CANDIDATES_PER_BATCH:
        yield _all_pairs(position, space, reach)
        return
    # No more cells than particles, or a dilute box would need more memory than a dense one.
    width = max(reach * (1 + 1e-9), math.sqrt(math.prod(space.extents) / particles))
    columns, rows = (int(edge / width) if edge >= 3 * width else 1 for edge in space.extents)
    flat = position.reshape(-1, 2)
    for first, second in _candidates(position, space, columns, rows):
        separation = space.separation(flat[first], flat[second])
        close = _within(separation, reach) & (first != second)
        kept = close.nonzero()[:, 0]
        yield Pairs(first[kept], second[kept], separation[kept])


def _within(separation: Tensor, reach: float) -> Tensor:
    x, y = separation.unbind(-1)
    return x * x + y * y < reach**2


def _all_pairs(position: Tensor, space: Space, reach: float) -> Pairs:
    particles = position.shape[1]
    separation = space.separation(position[:, :, None], position[:, None])
    distinct = ~torch.eye(particles, dtype=torch.bool, device=position.device)
    replica, first, second = (_within(separation, reach) & distinct).nonzero().unbind(-1)
    offset = replica * particles
    return Pairs(offset + first, offset + second, separation[replica, first, second])


def _candidates(
    position: Tensor, space: Space, columns: int, rows: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each particle with every one in its own cell and the eight around it."""
    replicas, device, cells = len(position), position.device, columns * rows
    x, y = (
        ((position[..., axis] / space.extents[axis] + 0.5) * count).floor().long() % count
        for axis, count in enumerate((columns, rows))
    )
    cell = ((torch.arange(replicas, device=device)[:, None] * rows + y) * columns + x).flatten()
    del x, y
    order = cell.argsort(stable=True)
    occupancy = torch.bincount(cell, minlength=replicas * cells)
    begin = occupancy.cumsum(0) - occupancy

    across, up = (
        torch.tensor((-1, 0, 1) if n > 1 else (0,), device=device) for n in (columns, rows)
    )
    stencil = len(across) * len(up)
    for members in order.split(max(1, CANDIDATES_PER_BATCH // (stencil * int(occupancy.max())))):
        own = cell[members, None, None]
        row = own // cells * rows + (own // columns + up[:, None]) % rows
        around = (row * columns + (own + across) % columns).flatten()
        sizes = occupancy[around]
        visit = torch.repeat_interleave(sizes)
        shift = begin[around] - (sizes.cumsum(0) - sizes)
        slot = torch.arange(len(visit), device=device) + shift[visit]
        yield members.repeat_interleave(stencil)[visit], order[slot]
