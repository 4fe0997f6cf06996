"""The time loop: a whole decision interval of many boxes in one compiled call."""

import numpy as np
from numba import prange

from abprl.backends._cpu import bodies, rows, walls
from abprl.backends._cpu.capture import capture, suspect_margin
from abprl.backends._cpu.cloud import (
    COMMIT,
    NOT_OPEN,
    OK,
    PAIRS_STALE,
    PREPARE,
    PROPOSE,
    REFLECT,
    TOO_FAR,
    TOO_NARROW,
    Boxes,
    Cloud,
    Physics,
    Table,
    fold_lane,
    load_cloud,
    motion_key,
    new_cloud,
    to_fixed,
    unload_cloud,
)
from abprl.backends._cpu.jit import hot, inline, kernel, routine, threaded
from abprl.backends._cpu.lanes import LANES, lowest_lane
from abprl.backends._cpu.machine_code import call_phase
from abprl.backends._cpu.neighbours import (
    Grid,
    cell_in,
    list_neighbours,
    new_grid,
    new_pair_table,
    sort_by_cell,
)
from abprl.physics._step.rigid import MOST_WALL_PUSHES

STEPS_PER_FOLD = 512


@routine
def _members(physics: Physics, boxes: Boxes, replica: int, piece: int, pieces: int) -> np.ndarray:
    """The leaders, then this piece's followers: if they interact, by place, for the cache."""
    leaders, total = len(physics.leaders), len(physics.followers)
    own = physics.followers[piece * total // pieces : (piece + 1) * total // pieces]
    grid = new_grid(physics, len(own))
    for item in range(len(own) if grid.columns * grid.rows > 1 else 0):
        x = to_fixed(boxes.position[replica, own[item], 0], physics.period_x)
        y = to_fixed(boxes.position[replica, own[item], 1], physics.period_y)
        grid.cell[item] = cell_in(grid, x, y)
    sort_by_cell(grid)
    members = np.zeros(leaders + len(own), np.int32)
    for lane in range(len(members)):
        members[lane] = physics.leaders[lane] if lane < leaders else own[grid.lane[lane - leaders]]
    return members


@threaded
def _in_parts(
    address: int, frame: np.ndarray, blocks: int, parity: int, time: float, parts: int
) -> int:
    statuses = np.zeros(parts, np.int64)
    for part in prange(parts):
        first, last = np.int64(part) * blocks // parts, (np.int64(part) + 1) * blocks // parts
        statuses[part] = call_phase(address, frame, first, last, parity, time)
    status = 0
    for part in range(parts):
        status |= statuses[part]
    return status


@inline
def _phase(cloud: Cloud, address: int, parity: int, time: float, threads: int | None) -> int:
    if threads is None:
        return call_phase(address, cloud.frame, 0, cloud.blocks, parity, time)
    return _in_parts(address, cloud.frame, cloud.blocks, parity, time, threads)


@hot
def _reflect_stale(cloud: Cloud, physics: Physics, table: Table, first: int, last: int) -> int:
    """List the walls of the blocks that `reflect` has left out, and let it make up for them."""
    for block in range(first, last):
        stale = np.int64(cloud.words[block * cloud.stride + rows.STALE_LANES])
        if stale:
            while stale:
                lane = block * LANES + lowest_lane(stale)
                if not walls.list_walls(cloud, physics, table, lane):
                    physics.widths[1] = max(physics.widths[1], 2 * table.width)
                    return TOO_NARROW
                stale &= stale - 1
            call_phase(physics.phases[REFLECT], cloud.frame, block, block + 1, 0, 0.0)
    return OK


@hot
def _move_bodies(cloud: Cloud, physics: Physics, table: Table) -> int:
    """Replace the beads' shares by rigid moves that no wall would reflect."""
    bodies.add_shares(cloud, physics)
    first, last = physics.predators // LANES, (len(physics.leaders) + LANES - 1) // LANES
    for pushes in range(MOST_WALL_PUSHES + 2):
        status = bodies.move_beads(cloud, physics)
        if status or len(physics.walls) == 0 or pushes > MOST_WALL_PUSHES:
            break
        call_phase(physics.phases[REFLECT], cloud.frame, first, last, 0, 0.0)
        status = _reflect_stale(cloud, physics, table, first, last)
        if status or not bodies.push_from_walls(cloud, physics, pushes < MOST_WALL_PUSHES):
            break
    if not status:
        bodies.make_steps(cloud)
    return status


@hot
def _run(
    cloud: Cloud,
    physics: Physics,
    grid: Grid,
    pairs: Table,
    near_walls: Table,
    began: float,
    steps: int,
    threads: int | None,
) -> tuple[int, int]:
    """Returns the number of steps that were completed, and a status."""
    phases, is_stale = physics.phases, True
    _phase(cloud, phases[PREPARE], 0, 0.0, threads)
    margin = suspect_margin(cloud) if physics.has_bridges else 0.0
    for step in range(steps):
        if step % STEPS_PER_FOLD == STEPS_PER_FOLD - 1:
            _fold(cloud, physics)
        time = began + step * physics.dt
        for move in range(len(physics.sums_pairs)):
            status = OK
            if is_stale and physics.sums_pairs[move]:
                status, is_stale = list_neighbours(cloud, physics, grid, pairs, threads), False
            if not status:
                status = _phase(cloud, phases[PROPOSE + move], step & 1, time, threads)
            if not status and len(physics.bodies):
                status = _move_bodies(cloud, physics, near_walls)
            if (
                not status
                and len(physics.walls)
                and _phase(cloud, phases[REFLECT], 0, 0.0, threads)
            ):
                status = _reflect_stale(cloud, physics, near_walls, np.int64(0), cloud.blocks)
            if status:
                return step, status
            if not physics.commits_at_once:
                status = _phase(cloud, phases[COMMIT], 0, time, threads)
            if move == 0:
                status |= capture(cloud, physics, step, time, margin)
            if status & ~PAIRS_STALE:
                return step, status & ~PAIRS_STALE
            is_stale |= status != OK
    return steps, OK


@hot
def _fold(cloud: Cloud, physics: Physics) -> None:
    for lane in range(len(cloud.members)):
        fold_lane(cloud, physics, lane)


@routine
def _advance_cloud(
    cloud: Cloud, physics: Physics, began: float, steps: int, threads: int | None
) -> tuple[int, int]:
    if not walls.all_open(cloud, physics):
        return 0, NOT_OPEN
    grid = new_grid(physics, len(cloud.members) if physics.longest_range else 0)
    pairs = new_pair_table(cloud, physics.widths[0])
    near_walls = walls.new_wall_table(cloud, len(cloud.nearest) - 1)
    return _run(cloud, physics, grid, pairs, near_walls, began, steps, threads)


@kernel
def advance_pieces(
    physics: Physics,
    boxes: Boxes,
    catches: np.ndarray,
    first: int,
    last: int,
    steps_before: int,
    steps: int,
    threads: int | None,
) -> tuple[int, int, int]:
    """Advance a range of pieces, numbered replica by replica.

    `catches` [replicas, pieces, predators] receives the predators' captures. With `threads`,
    each step of each piece is shared between that many of Numba's threads. Returns a status, and
    unless that is `OK` the replica and the step at which it arose.
    """
    _, pieces, predators = catches.shape
    task = first
    while task < last:
        replica, piece = task // pieces, task % pieces
        members = _members(physics, boxes, replica, piece, pieces)
        cloud = new_cloud(motion_key(boxes, replica, steps_before), members, physics)
        if load_cloud(cloud, physics, boxes, replica) != OK:
            return TOO_FAR, replica, 0
        bodies.load_poses(cloud, physics, boxes, replica)
        began = (boxes.earlier_steps[replica] + boxes.step[replica]) * physics.short_dt
        began += steps_before * physics.dt
        done, status = _advance_cloud(cloud, physics, began, steps, threads)
        if status == TOO_NARROW:
            continue  # Nothing has been written back, so the piece starts again with wider lists.
        _fold(cloud, physics)
        unload_cloud(cloud, physics, boxes, replica, 0 if piece == 0 else predators)
        bodies.unload_poses(cloud, physics, boxes, replica)
        if status != OK:
            return status, replica, steps_before + done
        for predator in range(predators):
            catches[replica, piece, predator] = cloud.captures[predator]
        task += 1
    return OK, 0, 0


# NumPy's indexing would do these, but takes longer than a short interval's physics.


@kernel
def copy_predators(
    predators: np.ndarray, position: np.ndarray, values: np.ndarray, start: np.ndarray
) -> None:
    for replica in range(len(start)):
        for lane, particle in enumerate(predators):
            for axis in range(2):
                start[replica, lane, axis] = position[replica, particle, axis]
            for variable in range(len(values)):
                start[replica, lane, 2 + variable] = values[variable, replica, particle]


@kernel
def add_catches(predators: np.ndarray, catches: np.ndarray, captures: np.ndarray) -> None:
    for replica, piece, lane in np.ndindex(catches.shape):
        captures[replica, predators[lane]] += catches[replica, piece, lane]


@kernel
def add_steps(step: np.ndarray, steps: int) -> None:
    for replica in range(len(step)):
        step[replica] += steps
