"""Starts on a triangular lattice: a cluster, or a box too dense for random insertion."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from abprl.errors import BadValue, SimulationError
from abprl.physics import noise
from abprl.physics._placing import placement
from abprl.physics.box.geometry import length
from abprl.physics.box.neighbours import pair_batches
from abprl.physics.box.regions import Region
from abprl.physics.particles import wca
from abprl.physics.world import Kind, World

# Random insertion slows down badly well before it jams, at 0.547.
DENSEST_RANDOM_PACKING = 0.3
# Sites of two kinds may be this share of their clearance apart.
_SNUG = wca.EFFECTIVE_DIAMETER / wca.CUTOFF


def packing(world: World) -> float:
    """The share of the open area that the particles' clearances cover."""
    return _covered(world, world.clearances)


def on_lattice(world: World, kind: Kind) -> bool:
    if kind.start == "cluster":
        return True
    loose = [one for one in _in_the_way(world, kind) if not one.start_points]
    is_uniform = all(_is_like(world, kind, one) for one in loose)
    is_dense = _covered(world, world._gentle_clearances) > DENSEST_RANDOM_PACKING
    return kind in loose and is_uniform and is_dense


def lattice_start(
    world: World, kind: Kind, position: Tensor, placed: Tensor, key: Tensor
) -> Tensor:
    """The free sites nearest the origin (a cluster), or a random choice of them, jittered."""
    sites, jitter = lattice(world, kind)
    sites = sites.to(position.device).expand(len(key), -1, -1)
    streams = noise.split(noise.branch(key, noise.purpose("sites", kind.name)), sites.shape[1])
    taken = placement.in_capture_disc(world, sites, position, jitter) & (not kind.is_predator)
    taken |= placement.in_hollow(world, sites, position, placed, kind)
    for other in _in_the_way(world, kind):
        members = world.slices[other.name]
        if other is not kind and placed[members.start]:
            reach = _SNUG * _clearance(world, kind, other) + jitter
            taken |= _near_any(world, sites, position[:, members], reach)
    if (~taken).sum(1).min() < kind.count:
        raise SimulationError(f"The other particles leave too little room to place {kind.name}.")
    rank = length(sites) if kind.start == "cluster" else noise.uniform(streams)
    chosen = rank.masked_fill(taken, math.inf).argsort(stable=True)[:, : kind.count]
    shake = 2 * noise.uniform(noise.split(streams.gather(1, chosen), 2)) - 1
    return world.space.wrap(sites[0][chosen] + shake * jitter / math.sqrt(2))


@lru_cache(maxsize=4)
def lattice(world: World, kind: Kind) -> tuple[Tensor, float]:
    """Enough open sites [sites, 2] for a kind, and how far a particle may stray from its site."""
    is_cluster, space = kind.start == "cluster", world.space
    others = [one for one in _in_the_way(world, kind) if one is not kind]
    sharing = [one for one in others if _is_like(world, kind, one)]
    needed = kind.count + sum(one.count for one in sharing)
    discs = [(one.count, one.capture_radius) for one in world.predators]
    discs += [
        (one.count, _clearance(world, kind, one))
        for one in others
        if one not in sharing and (one.start_points or one.body or one.start == "cluster")
    ]
    discs += [
        (one.objects, one.body.radius)
        for one in world.bodies
        if one.body and len(placement._barrier(world, one, kind))
    ]
    index = world.kinds.index(kind)
    tightest, gentle = _clearance(world, kind, kind), float(world._gentle_clearances[index, index])
    if is_cluster:
        tightest = max(kind.spacing * kind.diameter, _SNUG * tightest)
    roomy = math.sqrt(2 * world.open_area / (math.sqrt(3) * needed))
    spacing = tightest if is_cluster else max(roomy, tightest)
    while True:
        jitter = 0.99 * max(spacing - max(tightest, gentle), 0) / 2
        blocked = sum(n * math.ceil(3.7 * ((r + jitter) / spacing + 0.6) ** 2) for n, r in discs)
        # A small cluster in a huge box needs only the sites around the origin.
        covered = sum(math.pi * disc.radius**2 for disc in space.circles if disc.side > 0)
        area = 2.25 * ((needed + blocked + 9) * spacing**2 + covered)
        side = max(math.sqrt(area), area / min(space.extents)) if is_cluster else math.inf
        width, height = (min(edge, side) for edge in space.extents)
        sites = _triangular_sites(width, height, spacing, stretch=not is_cluster)
        sites = sites[space.is_open(sites, jitter)]
        # Beads and posts overlap, so they may block far fewer sites: placing them will tell.
        if len(sites) - blocked >= needed or (
            spacing == tightest and discs[len(world.predators) :]
        ):
            return sites, jitter
        if spacing == tightest:
            room = max(0, len(sites) - blocked - (needed - kind.count))
            edge = " by ".join(f"{edge:g}" for edge in dict.fromkeys(space.edges))
            allowed = f"at most {room}: no more {kind.name} fit in a box of edge {edge}"
            if tightest > wca.CUTOFF * kind.diameter * kind.solid:
                allowed += f", since at this time step their forces keep them {tightest:.3g} apart"
            raise BadValue("count", kind.count, allowed)
        spacing = max(tightest, 0.99 * spacing)


def _covered(world: World, clearances: np.ndarray) -> float:
    return float(world.spread(math.pi / 4 * clearances.diagonal() ** 2).sum()) / world.open_area


def _clearance(world: World, kind: Kind, other: Kind) -> float:
    return float(world.clearances[world.kinds.index(kind), world.kinds.index(other)])


def _in_the_way(world: World, kind: Kind) -> list[Kind]:
    return [other for other in world.kinds if _clearance(world, kind, other)]


def _is_like(world: World, kind: Kind, other: Kind) -> bool:
    """Whether `other` could take sites of the same lattice."""
    is_free = not (other.body or other.start_points or isinstance(other.start, Region))
    own = _clearance(world, kind, kind)
    return is_free and own == _clearance(world, kind, other) == _clearance(world, other, other)


def _near_any(world: World, sites: Tensor, others: Tensor, reach: float) -> Tensor:
    both, count = torch.cat((sites, others), dim=1), sites.shape[1]
    hits = torch.zeros_like(both[..., 0])
    for first, second, _ in pair_batches(both, world.space, reach):
        hits.view(-1).index_add_(0, first, (second % both.shape[1] >= count).double())
    return hits[:, :count] > 0


def _triangular_sites(width: float, height: float, spacing: float, stretch: bool) -> Tensor:
    """Sites at least `spacing` apart in a periodic rectangle, stretched to fill it if asked."""
    columns = max(1, int(width / spacing))
    across = width / columns if stretch else spacing
    least_up = max(math.sqrt(max(spacing**2 - across**2 / 4, 0.0)), spacing / 2)
    rows = max(1, 2 * int(height / least_up / 2))
    up = height / rows if stretch else least_up
    row, column = torch.cartesian_prod(torch.arange(rows), torch.arange(columns)).double().T
    x = (column - columns // 2 + row % 2 / 2) * across
    return torch.stack((x, (row - rows // 2) * up), dim=-1)
