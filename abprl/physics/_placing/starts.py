"""The state in which an episode starts."""

from warnings import warn

import numpy as np
import torch
from torch import Tensor

from abprl.errors import BadValue, SettingError, SimulationError
from abprl.physics import noise
from abprl.physics._placing import placement
from abprl.physics._placing.lattice import (
    DENSEST_RANDOM_PACKING,
    lattice,
    lattice_start,
    on_lattice,
    packing,
)
from abprl.physics._placing.placement import NO_ROOM, PLACEMENT_TRIES, random_angle, scatter
from abprl.physics._step import slots
from abprl.physics._step.compose import Composer
from abprl.physics._time_step import watch
from abprl.physics._time_step.pair_profile import PairProfile
from abprl.physics.box.geometry import rotated
from abprl.physics.box.regions import Region
from abprl.physics.interactions import Interactions, Moment
from abprl.physics.particles import wca
from abprl.physics.particles.bodies import _outline
from abprl.physics.state import State
from abprl.physics.world import Kind, World

__all__ = [
    "DENSEST_RANDOM_PACKING",
    "NO_ROOM",
    "PLACEMENT_TRIES",
    "check_starts",
    "random_angle",
    "scatter",
    "start_state",
]

# After so many tries, particles that found no gap are put anywhere and all are pushed apart.
TRIES_BEFORE_RELAXING = 100
# In a denser box, a caught particle would often find no gap to return to.
DENSEST_WITH_RESPAWNING = 0.6


def start_state(world: World, key: Tensor) -> State:
    """A fresh box for each key in `key` [replicas]."""
    shape = (len(key), world.particles)
    state = State(
        position=key.new_zeros((*shape, 2), dtype=torch.float64),
        angle=key.new_zeros(shape, dtype=torch.float64),
        travelled=key.new_zeros((*shape, 2), dtype=torch.float64),
        captures=key.new_zeros(shape),
        key=key.clone(),
        step=torch.zeros_like(key),
    )
    streams = state.streams("start")
    state.angle = random_angle(streams)
    if world.clearances.any():
        # Those that wait for their turn would otherwise crowd one cell of every search for pairs.
        state.position = world.space.draw(noise.uniform(noise.split(noise.branch(streams, -5), 2)))
    placed, movable = (key.new_zeros(world.particles, dtype=torch.bool) for _ in range(2))
    crowded = False
    for kind in sorted(world.kinds, key=lambda kind: _turn(world, kind)):
        members = world.slices[kind.name]
        if kind.start_angle is not None:
            state.angle[:, members] = (kind.start_angle + torch.pi) % (2 * torch.pi) - torch.pi
        if kind.body:
            _place_bodies(world, kind, state, placed, streams)
        elif kind.start_points:
            state.position[:, members] = world.space.wrap(state.position.new_tensor(kind.start))
        elif on_lattice(world, kind):
            state.position[:, members] = lattice_start(world, kind, state.position, placed, key)
        else:
            crowded |= _place_at_random(world, kind, state, placed, streams)
            movable[members] = not kind.is_predator
        placed[members] = True
    if crowded:
        state.position = placement.relax(world, state.position, movable)
    if len(world._names.variables) > 1:
        state.variables = _start_values(world, state)
    return state


def _start_values(world: World, state: State) -> dict[str, Tensor]:
    def draws(count: int) -> dict[str, tuple[Tensor, ...]]:
        return {
            slots.DRAW: noise.uniform(noise.split(state.streams("variables"), count)).unbind(-1)
        }

    _, *names = starts = Composer(world).starts()
    moment = Moment.of(state, world)._replace(variables=dict.fromkeys(names, state.angle))
    _, *values = Interactions(world, state.key.device).evaluate(starts.values(), moment, more=draws)
    for name, value in zip(names, values, strict=True):
        watch.require_finite(f"The start of the variable {name}", moment, value)
    return dict(zip(names, values, strict=True))


def check_starts(world: World) -> None:
    """Refuse a kind that cannot be placed as its `start` asks, or not again after a capture."""
    is_doubtful = packing(world) > DENSEST_RANDOM_PACKING / 2 and len(world.kinds) > 1
    for index, kind in enumerate(world.kinds):
        if on_lattice(world, kind):
            lattice(world, kind)
        elif isinstance(kind.start, Region):
            _check_region(world, kind.start)
        elif kind.start_points and not kind.body:
            _check_points(world, kind)
        is_doubtful |= isinstance(kind.start, Region) or kind.body is not None
        if world.predators and kind.is_prey and world.clearances[index].any():
            _check_capture(world, kind)
    _check_fixed_overlaps(world)
    if is_doubtful:
        try:
            start_state(world, torch.zeros(1, dtype=torch.int64))
        except SimulationError as error:
            raise SettingError(str(error)) from None


def _turn(world: World, kind: Kind) -> tuple[bool | float, ...]:
    """Whoever has the least choice comes first, and predators before the prey that avoid them."""
    index = world.kinds.index(kind)
    return (
        not kind.start_points,
        bool(kind.body) == bool(kind.start_points),
        not kind.is_predator,
        kind.start != "cluster",
        not on_lattice(world, kind),
        -world.clearances[index, index],
    )


def _place_at_random(
    world: World, kind: Kind, state: State, placed: Tensor, streams: Tensor
) -> bool:
    """Returns whether some of the particles overlap."""
    pending = torch.zeros_like(streams, dtype=torch.bool)
    pending[:, world.slices[kind.name]] = True
    may_relax = world.clearances[world.kinds.index(kind)].any() and not kind.is_predator
    tries = TRIES_BEFORE_RELAXING if may_relax else PLACEMENT_TRIES
    state.position, pending = placement.try_places(
        world, state.position, placed & ~pending, pending, streams, tries
    )
    if not pending.any():
        return False
    if may_relax:
        state.position, pending = placement.try_places(
            world, state.position, placed & ~pending, pending, streams, overlapping=True
        )
    if pending.any():
        raise SimulationError(f"{kind.name} cannot be placed. {NO_ROOM}")
    return True


def _place_bodies(world: World, kind: Kind, state: State, placed: Tensor, streams: Tensor) -> None:
    assert kind.body is not None
    space, shape = world.space, state.position.new_tensor(kind.body.beads)
    source = kind.start if isinstance(kind.start, Region) else space
    for body in range(kind.objects):
        first = world.slices[kind.name].start + body * len(shape)
        beads, pending = slice(first, first + len(shape)), torch.ones_like(state.key).bool()
        for attempt in range(
            PLACEMENT_TRIES if kind.start_angle is None or not kind.start_points else 1
        ):
            draw = noise.branch(streams[:, first], attempt)
            angle = random_angle(draw) if kind.start_angle is None else state.angle[:, first]
            centre = source.draw(noise.uniform(noise.split(draw, 2)))
            fits = source.holds(centre) if isinstance(source, Region) else pending
            if kind.start_points:
                centre = centre.new_tensor(kind.start_points[body]).expand_as(centre)
            arms = rotated(shape, angle[:, None])
            places = space.wrap(centre[:, None] + arms)
            state.position[:, beads] = places.where(
                pending[:, None, None], state.position[:, beads]
            )
            state.angle[:, beads] = angle.where(pending, state.angle[:, first])[:, None]
            fits = fits & _body_fits(world, kind, state.position, placed, beads, arms)
            pending = pending & ~fits
            if not pending.any():
                break
        else:
            raise SimulationError(f"A body of {kind.name} does not fit where it should start.")
        placed[beads] = True


def _body_fits(
    world: World, kind: Kind, position: Tensor, placed: Tensor, beads: slice, arms: Tensor
) -> Tensor:
    new = torch.zeros_like(position[..., 0], dtype=torch.bool)
    new[:, beads] = True
    bad = ~placement.is_allowed(world, position, placed)[:, beads]
    if world.clearances.any():
        snugly = bool(kind.start_points)
        bad |= placement.overlaps(world, position, placed, new, snugly)[:, beads]
    fits = ~bad.any(1) & _is_clear_of_walls(world, kind, position[:, beads], arms)
    must_stay_out = placed & placement.needs_room(world, position.device)
    for other in world.kinds:
        others = position[:, world.slices[other.name]][:, must_stay_out[world.slices[other.name]]]
        fits &= ~placement.in_hollow(world, others, position, new, other).any(1)
    return fits


def _is_clear_of_walls(world: World, kind: Kind, beads: Tensor, arms: Tensor) -> Tensor:
    """Whether no wall parts a body's beads, and none lies in it unless its start says so."""
    assert kind.body is not None
    space, shape, gap = world.space, kind.body.beads, 2 * wca.CUTOFF * kind.diameter
    clear = ~space.blocks(beads, -arms).any(1)
    posts = [circle[:2] for circle in space.circles if circle.side > 0]
    posts += [segment[:2] for segment in space.segments]
    if not posts:
        return clear
    outline = _outline(kind.body, gap)
    in_a_row = np.flatnonzero(np.hypot(*np.diff(shape, axis=0).T) < gap)
    one, other = np.concatenate((outline, in_a_row[:, None] + (0, 1))).T
    clear &= ~space.obstructs(beads[:, one], arms[:, other] - arms[:, one]).any(1)
    if len(outline) and not kind.start_points:
        local = placement._in_body_frame(space, beads.new_tensor(posts), beads, kind.body, outline)
        clear &= ~placement._is_enclosed(local, kind.body, outline).any(1)
    return clear


def _check_region(world: World, region: Region) -> None:
    sides = zip(region[:2], region[2:4], world.space.edges, strict=True)
    if any(abs(middle) + size / 2 > edge / 2 * (1 + 1e-12) for middle, size, edge in sides):
        raise BadValue("start", region, "a region within the box")


def _check_points(world: World, kind: Kind) -> None:
    points = torch.tensor(list(dict.fromkeys(kind.start_points)), dtype=torch.float64)
    if not world.space.is_open(points).all():
        allowed = "a point inside the wall and outside all obstacles, and on no segment"
        raise BadValue("start", kind.start, allowed)


def _check_fixed_overlaps(world: World) -> None:
    fixed = [
        (index, kind, torch.tensor(kind.start_points, dtype=torch.float64))
        for index, kind in enumerate(world.kinds)
        if kind.start_points and not kind.body and world.clearances[index].any()
    ]
    closest = world._cores(PairProfile.closest)
    for row, kind, points in fixed:
        for column, other, others in fixed:
            reach = closest[row, column] / wca.CUTOFF
            if reach and not (kind.pinned and other.pinned):
                distance = world.space.separation(points[:, None], others).square().sum(-1).sqrt()
                if (distance < reach * (1 - 1e-9)).sum() > (len(points) if other is kind else 0):
                    allowed = f"at least {reach:.3g} from every particle of {other.name}"
                    raise BadValue("start", kind.start, allowed)


def _check_capture(world: World, kind: Kind) -> None:
    if packing(world) > DENSEST_WITH_RESPAWNING:
        most = int(kind.count * DENSEST_WITH_RESPAWNING / packing(world))
        warn(
            f"With more than about {most} {kind.name}, caught ones may find no gap to return to."
            " They then wait, which lowers the rate of captures.",
            stacklevel=1,
        )
    prey = [one for one in world.kinds if one.is_prey]
    for predator in world.predators:
        contact = min((predator.diameter + one.diameter) / 2 * one.solid for one in prey)
        if predator.solid and predator.capture_radius < contact:
            raise SettingError(
                f"{predator.name} is solid, so its prey come no closer than {contact:g}: its"
                f" capture_radius ({predator.capture_radius:g}) would catch nothing."
            )
