"""Catching and respawning. A test of whole blocks finds the few particles worth a closer look."""

import math
from typing import Any

import numpy as np

from abprl.backends._cpu import bodies, rows, walls
from abprl.backends._cpu.cloud import (
    NO_ROOM,
    OK,
    PAIRS_STALE,
    RESPAWN,
    Cloud,
    Physics,
    at,
    fold_lane,
    kind_in,
    place,
    position_of,
    to_fixed,
    vector_in,
)
from abprl.backends._cpu.generator import branch, uniform
from abprl.backends._cpu.jit import hot, inline
from abprl.backends._cpu.lanes import LANES, fma, lane_bits, load, lowest_lane, to_floats
from abprl.backends._cpu.machine_code import call_phase
from abprl.backends._cpu.maths import FULL_CIRCLE
from abprl.backends._cpu.scalars import inlined
from abprl.physics._placing.placement import PLACEMENT_TRIES
from abprl.physics._step.capture import bridge_margin, touches

_touches, _bridge_margin = inlined(touches), inlined(bridge_margin)


@inline
def suspect_margin(cloud: Cloud) -> float:
    """How far outside a capture disc a particle is still worth a closer look."""
    largest = 0.0
    for lane in range(len(cloud.members)):
        largest = max(largest, cloud.reals[at(cloud, lane, rows.VARIANCE)])
    return _bridge_margin(2 * largest)


@inline
def _towards(cloud: Cloud, physics: Physics, x: Any, y: Any, other: int) -> tuple[float, float]:
    """From the fixed coordinates (x, y) to a lane."""
    dx, dy = cloud.words[at(cloud, other, rows.X)] - x, cloud.words[at(cloud, other, rows.Y)] - y
    unit_x, unit_y = physics.period_x / FULL_CIRCLE, physics.period_y / FULL_CIRCLE
    return np.int32(dx) * unit_x, np.int32(dy) * unit_y


@inline
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@inline
def _touched(cloud: Cloud, physics: Physics, lane: int, predator: int, key: int) -> bool:
    place_x, place_y = cloud.words[at(cloud, lane, rows.X)], cloud.words[at(cloud, lane, rows.Y)]
    dx, dy = _towards(cloud, physics, place_x, place_y, predator)
    own, theirs = vector_in(cloud, lane, rows.MOVE_X), vector_in(cloud, predator, rows.MOVE_X)
    before = _length(dx - theirs[0] + own[0], dy - theirs[1] + own[1])
    radius = physics.kinds[kind_in(cloud, predator)].capture_radius
    variance = cloud.reals[at(cloud, lane, rows.VARIANCE)]
    variance += cloud.reals[at(cloud, predator, rows.VARIANCE)]
    draw, share = uniform(branch(branch(key, -2), predator)), physics.short_dt / physics.dt
    touched = _touches(_length(dx, dy) - radius, before - radius, variance, share, draw)
    if not (touched and cloud.present[predator]):
        return False
    x, y = position_of(cloud, lane)
    return not walls.blocks(physics, x, y, dx, dy)


@hot
def _is_free(cloud: Cloud, physics: Physics, lane: int, x: float, y: float) -> bool:
    if not walls.is_open(physics, x, y, 0.0):
        return False
    for body in range(len(physics.bodies)):
        if bodies.encloses(cloud, physics, body, kind_in(cloud, lane), x, y):
            return False
    fixed_x, fixed_y = to_fixed(x, physics.period_x), to_fixed(y, physics.period_y)
    own, needs_room = kind_in(cloud, lane), _needs_room(cloud, physics, lane)
    for other in range(len(cloud.members) if needs_room else physics.predators):
        kind = kind_in(cloud, other)
        room = max(physics.kinds[kind].capture_radius, physics.clearances[own, kind])
        dx, dy = _towards(cloud, physics, fixed_x, fixed_y, other)
        if dx * dx + dy * dy < room * room and other != lane:
            return False
    return True


@inline
def _needs_room(cloud: Cloud, physics: Physics, lane: int) -> bool:
    needs_room = False
    for other in range(len(physics.kinds)):
        needs_room |= physics.clearances[kind_in(cloud, lane), other] > 0
    return needs_room


@hot
def _catch(cloud: Cloud, physics: Physics, step: int, time: float, lane: int) -> int:
    """Respawn a particle if a predator has touched it, and return a status."""
    kind = physics.kinds[kind_in(cloud, lane)]
    if not (kind.is_prey and cloud.present[lane]):
        return OK
    key, predator = branch(branch(cloud.key, cloud.members[lane]), step), 0
    while not _touched(cloud, physics, lane, predator, key):
        predator += 1
        if predator == physics.predators:
            return OK
    for attempt in range(PLACEMENT_TRIES):
        draw = branch(key, attempt)
        across, up = uniform(branch(draw, 0)) - 0.5, uniform(branch(draw, 1)) - 0.5
        x, y = kind.region[0] + across * kind.region[2], kind.region[1] + up * kind.region[3]
        in_region = not kind.region_is_disc or _length(across, up) <= 0.5
        if in_region and _is_free(cloud, physics, lane, x, y):
            cloud.captures[lane] += 1
            cloud.captures[predator] += 1
            fold_lane(cloud, physics, lane)
            place(cloud, physics, lane, x, y)
            for number in range(physics.draws):
                cloud.draws[number] = uniform(branch(branch(key, -1), number))
            block = lane // LANES
            call_phase(physics.phases[RESPAWN], cloud.frame, block, block + 1, lane % LANES, time)
            return PAIRS_STALE
    # One that finds no gap between the others is caught in a later step.
    return OK if _needs_room(cloud, physics, lane) else NO_ROOM


@inline
def _prey_lanes(cloud: Cloud, physics: Physics, block: int) -> int:
    """A bit for each lane of a block that is neither a leader nor idle."""
    first = min(max(len(physics.leaders) - block * LANES, 0), LANES)
    return (1 << min(len(cloud.members) - block * LANES, LANES)) - (1 << first)


@inline
def _mark_suspects(cloud: Cloud, physics: Physics, predator: int, margin: float) -> int:
    """Mark each particle that may have touched a predator in this step; 0 if there is none."""
    words, reals, any_marked = cloud.words, cloud.reals, 0
    x, y = words[at(cloud, predator, rows.X)], words[at(cloud, predator, rows.Y)]
    move_x, move_y = (
        reals[at(cloud, predator, rows.MOVE_X)],
        reals[at(cloud, predator, rows.MOVE_Y)],
    )
    reach = 1.001 * (physics.kinds[kind_in(cloud, predator)].capture_radius + margin)
    for block in range(cloud.blocks):
        start = block * cloud.stride
        dx = to_floats(load(words, start + rows.X * LANES) - x) * (physics.period_x / FULL_CIRCLE)
        dy = to_floats(load(words, start + rows.Y * LANES) - y) * (physics.period_y / FULL_CIRCLE)
        marked = lane_bits(fma(dx, dx, dy * dy) < reach * reach)
        if physics.has_bridges:
            dx -= load(reals, start + rows.MOVE_X * LANES) - move_x
            dy -= load(reals, start + rows.MOVE_Y * LANES) - move_y
            marked |= lane_bits(fma(dx, dx, dy * dy) < reach * reach)
        if marked:
            marked &= _prey_lanes(cloud, physics, block)
            words[start + rows.SUSPECTS] |= marked
            any_marked |= marked
    return any_marked


@inline
def capture(cloud: Cloud, physics: Physics, step: int, time: float, margin: float) -> int:
    """Respawn all that this step has brought to a predator, and return a status."""
    status, any_marked = OK, 0
    for predator in range(physics.predators):
        any_marked |= _mark_suspects(cloud, physics, predator, margin)
    for block in range(cloud.blocks if any_marked else 0):
        suspects = np.int64(cloud.words[block * cloud.stride + rows.SUSPECTS])
        cloud.words[block * cloud.stride + rows.SUSPECTS] = 0
        while suspects:
            status |= _catch(cloud, physics, step, time, block * LANES + lowest_lane(suspects))
            suspects &= suspects - 1
    return status
