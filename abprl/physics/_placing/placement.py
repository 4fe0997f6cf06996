"""Finding free places: open, outside capture discs, in a kind's region and clear of the others."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from abprl.errors import SimulationError
from abprl.physics import noise
from abprl.physics._step.rigid import meets_ray
from abprl.physics.box.geometry import length, rotated
from abprl.physics.box.neighbours import CANDIDATES_PER_BATCH, pair_batches
from abprl.physics.box.regions import Region
from abprl.physics.box.space import Space
from abprl.physics.particles import wca
from abprl.physics.particles.bodies import Body, _outline
from abprl.physics.world import Kind, World

PLACEMENT_TRIES = 2000
RELAXATION_ROUNDS = 3000
NO_ROOM = (
    f"No free place for a particle was found in {PLACEMENT_TRIES} tries: the box, or the region in"
    " which the particle starts, is too full."
)


def random_angle(streams: Tensor) -> Tensor:
    """One angle per key, uniform between -π and π."""
    return 2 * math.pi * (noise.uniform(noise.branch(streams, -1)) - 0.5)


def scatter(
    world: World, position: Tensor, placed: Tensor, pending: Tensor, streams: Tensor
) -> Tensor:
    """`position` with the `pending` particles at uniform random places that `placed` leave free."""
    position, pending = try_places(world, position, placed, pending, streams)
    if pending.any():
        raise SimulationError(NO_ROOM)
    return position


def respawn(
    world: World, position: Tensor, caught: Tensor, streams: Tensor
) -> tuple[Tensor, Tensor]:
    """`scatter` for the `caught` particles, and which of them have moved.

    One that finds no gap between the others stays, and is caught in a later step.
    """
    moved, waiting = try_places(world, position, ~caught, caught, streams)
    if (waiting & ~needs_room(world, position.device)).any():
        raise SimulationError(NO_ROOM)
    return torch.where(waiting[..., None], position, moved), caught & ~waiting


def try_places(
    world: World,
    position: Tensor,
    placed: Tensor,
    pending: Tensor,
    streams: Tensor,
    tries: int = PLACEMENT_TRIES,
    overlapping: bool = False,
) -> tuple[Tensor, Tensor]:
    """The new positions, and the particles that are still pending after so many tries."""
    for candidate in _candidates(world, streams, tries):
        position = torch.where(pending[..., None], candidate, position)
        accepted = pending & is_allowed(world, position, placed)
        if world.clearances.any() and not overlapping:
            accepted = accepted & ~overlaps(world, position, placed, accepted)
        placed, pending = placed | accepted, pending & ~accepted
        if not pending.any():
            break
    return position, pending


def needs_room(world: World, device: torch.device) -> Tensor:
    """Which particles are placed clear of some others."""
    return torch.tensor(world.spread(world.clearances.any(1)), device=device)


def is_allowed(world: World, position: Tensor, placed: Tensor) -> Tensor:
    """Whether each particle's place would be free if no other particle had a size."""
    allowed = world.space.is_open(position)
    for kind in world.kinds:
        members = world.slices[kind.name]
        if world.bodies:
            allowed[:, members] &= ~in_hollow(world, position[:, members], position, placed, kind)
        if isinstance(kind.start, Region) and not kind.body:
            allowed[:, members] &= kind.start.holds(position[:, members])
        if not (kind.is_predator or kind.body):
            allowed[:, members] &= ~in_capture_disc(world, position[:, members], position)
    return allowed


def in_capture_disc(world: World, points: Tensor, position: Tensor, margin: float = 0.0) -> Tensor:
    inside = torch.zeros_like(points[..., 0], dtype=torch.bool)
    for kind in world.predators:
        for centre in position[:, world.slices[kind.name]].split(1, dim=1):
            inside |= length(world.space.separation(centre, points)) < kind.capture_radius + margin
    return inside


def in_hollow(
    world: World, points: Tensor, position: Tensor, placed: Tensor, kind: Kind | None = None
) -> Tensor:
    """Which `points` a body that has been placed would shut in, if they were particles of `kind`.

    Without a kind, they are as large as the body's own beads.
    """
    inside = torch.zeros_like(points[..., 0], dtype=torch.bool)
    for owner in world.bodies:
        if not (owner.body and len(outline := _barrier(world, owner, kind))):
            continue
        count, members = len(owner.body.beads), world.slices[owner.name]
        for first in range(members.start, members.stop, count):
            if placed[..., first].any():
                beads = position[:, first : first + count]
                local = _in_body_frame(world.space, points, beads, owner.body, outline)
                inside |= _is_enclosed(local, owner.body, outline) & placed[..., first, None]
    return inside


def _barrier(world: World, owner: Kind, kind: Kind | None) -> np.ndarray:
    """The outline within which no particle of `kind` is placed in a body of `owner`."""
    assert owner.body is not None
    guest = kind or owner
    reach = world._least_clearances[world.kinds.index(owner), world.kinds.index(guest)]
    gap = max(2 * reach, wca.CUTOFF * (owner.diameter + guest.diameter) * owner.solid)
    if not gap:
        return np.zeros((0, 2), int)
    outline = _outline(owner.body, gap)
    may_hold = len(outline) and not (owner.body.hollow and owner.solid)
    return outline[:0] if may_hold and kind and _is_put_in(world, owner, kind, outline) else outline


def _is_put_in(world: World, owner: Kind, kind: Kind, outline: np.ndarray) -> bool:
    """Whether the two starts say that `kind` may be inside: by points, or by most of a region."""
    assert owner.body is not None
    if not (owner.start_points and isinstance(kind.start, Region)):
        return bool(owner.start_points and kind.start_points)
    places = kind.start.draw(Space.of(1.0).even_points(1000) + 0.5)
    centres = places.new_tensor(owner.start_points)[:, None]
    offsets = world.space.separation(centres, places[kind.start.holds(places)])
    local = rotated(offsets, places.new_tensor(-(owner.start_angle or 0.0)))
    return bool(_is_enclosed(local, owner.body, outline).any(0).double().mean() > 0.5)


def _in_body_frame(
    space: Space, points: Tensor, beads: Tensor, body: Body, outline: np.ndarray
) -> Tensor:
    """`points` as `body.beads` would list them. Two neighbouring `beads` give the body's pose."""
    one, other = outline[0]
    side = space.separation(beads[:, one, None], beads[:, other, None])
    x, y = body.beads[other] - body.beads[one]
    angle = side[..., 1].atan2(side[..., 0]) - math.atan2(y, x)
    centre = beads[:, one, None] - rotated(beads.new_tensor(body.beads[one]), angle)
    return rotated(space.separation(centre, points), -angle)


def _is_enclosed(local: Tensor, body: Body, outline: np.ndarray) -> Tensor:
    """For points in the body's frame: a ray from the inside crosses an odd number of edges."""
    is_near = length(local) < body.radius
    if body.hollow:
        return is_near
    starts, ends = local.new_tensor(body.beads[outline]).unbind(1)
    crossings = []
    for points in local[is_near, None].split(max(1, CANDIDATES_PER_BATCH // len(outline))):
        start, end = starts - points, ends - points
        crossings.append(meets_ray(*start.unbind(-1), *end.unbind(-1)).sum(1))
    return is_near.masked_scatter(is_near, torch.cat(crossings) % 2 == 1)


def too_near(
    world: World, position: Tensor, share: float = 1.0, snugly: bool = False
) -> Iterator[tuple[Tensor, ...]]:
    """In batches, the pairs that lack this share of their clearance: first, second, separation
    and that clearance. Placed `snugly`, they need only the least that the time step allows."""
    clearances = position.new_tensor(world._least_clearances if snugly else world.clearances)
    kind = torch.tensor(world.spread(range(len(world.kinds))), device=position.device)
    owner = torch.tensor(world.owners(), device=position.device)
    reach = share * float(world.clearances.max())
    for first, second, separation in pair_batches(position, world.space, reach):
        own, other = first % world.particles, second % world.particles
        needed = clearances[kind[own], kind[other]]
        near = (length(separation) < share * needed) & (owner[own] != owner[other])
        index = near.nonzero()[:, 0]
        yield first[index], second[index], separation[index], needed[index]


def overlaps(
    world: World, position: Tensor, settled: Tensor, new: Tensor, snugly: bool = False
) -> Tensor:
    """Which `new` particles are too near a settled one, or a new one of lower index."""
    # After the first tries, most boxes have nothing left to place.
    boxes = new.any(1).nonzero()[:, 0]
    found = torch.zeros_like(new)
    if not len(boxes):
        return found
    is_settled, is_new = settled.expand_as(new)[boxes].flatten(), new[boxes].flatten()
    hits = torch.zeros_like(is_new, dtype=torch.int64)
    for first, second, _, _ in too_near(world, position[boxes], snugly=snugly):
        hits.index_add_(0, first, (is_settled[second] | (is_new[second] & (second < first))).long())
    return new & found.index_copy_(0, boxes, hits.view(len(boxes), -1) > 0)


def relax(world: World, position: Tensor, movable: Tensor) -> Tensor:
    """Push the `movable` particles apart until all have their clearance."""
    size = position.new_tensor(world.spread(world.clearances.diagonal() ** 2 + 1e-12))
    inertia = torch.where(movable, size, math.inf).repeat(len(position))
    everyone = torch.ones_like(position[..., 0], dtype=torch.bool)
    for _ in range(RELAXATION_ROUNDS):
        push, stuck = torch.zeros_like(position), torch.zeros_like(position[..., 0])
        # Aiming a little beyond the clearance gets there in a finite number of rounds.
        for first, second, separation, needed in too_near(world, position, 1.02):
            distance = length(separation).clamp(min=1e-9)
            share = (1 / (1 + inertia[first] / inertia[second])).nan_to_num(0.0)
            away = (share * (distance - 1.02 * needed) / distance)[:, None] * separation
            push.view(-1, 2).index_add_(0, first, away)
            stuck.view(-1).index_add_(0, first, share * (distance < needed))
        unfinished = stuck.sum(1) > 0
        if not unfinished.any():
            return position
        moved = world.space.wrap(position + world.space.reflect(position, push))
        may_move = is_allowed(world, moved, everyone) & movable & unfinished[:, None]
        position = torch.where(may_move[..., None], moved, position)
    raise SimulationError("The particles cannot be placed without overlaps: the box is too full.")


def _candidates(world: World, streams: Tensor, tries: int) -> Iterator[Tensor]:
    """A random place for every particle, try after try; small systems draw several at once."""
    batch = max(1, min(8, 2048 // streams.numel()))
    for first in range(0, tries, batch):
        numbers = torch.arange(first, min(first + batch, tries), device=streams.device)
        uniform = noise.uniform(noise.split(noise.branch(streams, numbers[:, None, None]), 2))
        places = world.space.draw(uniform)
        for kind in world.kinds:
            if isinstance(kind.start, Region):
                members = world.slices[kind.name]
                places[:, :, members] = kind.start.draw(uniform[:, :, members])
        yield from places
