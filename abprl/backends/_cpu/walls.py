"""The walls near each particle, listed for the `reflect` phase, and questions about one place."""

import math

import numpy as np

from abprl.backends._cpu import rows
from abprl.backends._cpu.cloud import (
    WALLS,
    Cloud,
    Physics,
    Table,
    aligned_words,
    announce,
    at,
    fold_lane,
    vector_in,
    wrapped,
)
from abprl.backends._cpu.jit import hot, inline, routine
from abprl.backends._cpu.lanes import LANES
from abprl.backends._cpu.scalars import inlined
from abprl.backends.base import ROUNDING
from abprl.physics._step import reflection
from abprl.physics.box._walls import NORMAL_X, NORMAL_Y, SIDE, SIZE, X, Y

# The rows of one entry of the list, named as in `reflection`. All are measured from the anchor.
WALL_ROWS = ("curvature", "normal_x", "normal_y", "height", "low", "high")
ENTRY_WORDS = len(WALL_ROWS) * LANES
HEIGHT = WALL_ROWS.index("height") * LANES
OUT_OF_REACH = 1e30
FIRST_WALL_WIDTH = 4
# The margin of `reflection`, as a share of the reach: some dozens of float32's roundings.
MARGIN = 4e-6

_clearance, _crosses, _measured_from = map(
    inlined, (reflection.clearance, reflection.crosses, reflection.measured_from)
)


@inline
def _around(physics: Physics, x: float, y: float, distance: float) -> tuple[int, int]:
    """The part of `near_walls` that has every wall within `distance` of a place in the box."""
    across, up = physics.wall_columns, physics.wall_rows
    column = int(min(max((x / physics.extent_x + 0.5) * across, 0.0), across - 1.0))
    row = int(min(max((y / physics.extent_y + 0.5) * up, 0.0), up - 1.0))
    cell = row * across + column if distance <= physics.wall_reach else up * across
    return physics.near_begin[cell], physics.near_begin[cell + 1]


@inline
def _seen(walls: np.ndarray, wall: int, x: float, y: float) -> tuple[float, ...]:
    """The first arguments of `reflection`'s functions of one wall and a place."""
    normal_x, normal_y = walls[wall, NORMAL_X], walls[wall, NORMAL_Y]
    x, y = x - walls[wall, X], y - walls[wall, Y]
    return x, y, normal_x, normal_y, walls[wall, SIZE], walls[wall, SIDE]


@hot
def is_open(physics: Physics, x: float, y: float, margin: float) -> bool:
    """`Space.is_open` for a margin of 0 or less."""
    if len(physics.walls) == 0:
        return True
    x, y = wrapped(x, physics.period_x), wrapped(y, physics.period_y)
    if max(abs(x) - physics.extent_x / 2, abs(y) - physics.extent_y / 2) > -margin:
        return False
    clearance = math.inf
    begin, end = _around(physics, x, y, 0.0)
    for wall in physics.near_walls[begin:end]:
        clearance = min(clearance, _clearance(*_seen(physics.walls, wall, x, y)))
    return clearance > margin


@hot
def all_open(cloud: Cloud, physics: Physics) -> bool:
    margin = -ROUNDING * max(physics.extent_x, physics.extent_y)
    for lane in range(len(cloud.members) if len(physics.walls) else 0):
        if not is_open(physics, cloud.anchor[lane, 0], cloud.anchor[lane, 1], margin):
            return False
    return True


@hot
def blocks(physics: Physics, x: float, y: float, sight_x: float, sight_y: float) -> bool:
    """`Space.blocks`."""
    if len(physics.walls) == 0:
        return False
    x, y = wrapped(x, physics.period_x), wrapped(y, physics.period_y)
    begin, end = _around(physics, x, y, math.hypot(sight_x, sight_y))
    for wall in physics.near_walls[begin:end]:
        if _crosses(*_seen(physics.walls, wall, x, y) + (sight_x, sight_y)):  # noqa: RUF005
            return True
    return False


@routine
def new_wall_table(cloud: Cloud, width: int) -> Table:
    table = Table(width, aligned_words(cloud.blocks * width * ENTRY_WORDS).view(np.float32))
    for entry in range(cloud.blocks * width):
        for lane in range(LANES):
            table.words[entry * ENTRY_WORDS + HEIGHT + lane] = OUT_OF_REACH
    announce(cloud, WALLS, table.words, width)
    return table


@inline
def _sort_nearest(cloud: Cloud, physics: Physics, x: float, y: float, reach: float) -> None:
    """Fill `nearest` with the distances and the rows of the walls within `reach`, in order."""
    nearest = cloud.nearest
    for place in range(len(nearest)):
        nearest[place, 0] = reach
    begin, end = _around(physics, x, y, reach)
    for wall in physics.near_walls[begin:end]:
        distance, place = _clearance(*_seen(physics.walls, wall, x, y)), len(nearest) - 1
        if distance < nearest[place, 0]:
            while place and distance < nearest[place - 1, 0]:
                nearest[place, 0], nearest[place, 1] = nearest[place - 1, 0], nearest[place - 1, 1]
                place -= 1
            nearest[place, 0], nearest[place, 1] = distance, wall


@hot
def list_walls(cloud: Cloud, physics: Physics, table: Table, lane: int) -> bool:
    """Anchor a particle where it is, and list its walls. False if the table is too narrow."""
    fold_lane(cloud, physics, lane)
    anchor_x, anchor_y = cloud.anchor[lane, 0], cloud.anchor[lane, 1]
    move_x, move_y = vector_in(cloud, lane, rows.MOVE_X)
    usual = cloud.reals[at(cloud, lane, rows.USUAL_MOVE)]
    least = min(5 * usual + 1e-3 * physics.wall_reach, physics.wall_reach)
    least = max(least, 3 * math.sqrt(move_x * move_x + move_y * move_y))
    _sort_nearest(cloud, physics, anchor_x, anchor_y, max(least, physics.wall_reach))
    # As far as the third nearest wall, so that most lists have two, but a few steps at least.
    block, reach, found = lane // LANES, max(least, cloud.nearest[2, 0]), 0
    if cloud.nearest[table.width, 0] < reach:
        return False
    first = block * table.width * ENTRY_WORDS + lane % LANES
    while cloud.nearest[found, 0] < reach:
        wall = int(cloud.nearest[found, 1])
        entry = _measured_from(*_seen(physics.walls, wall, anchor_x, anchor_y))
        for row in range(len(entry)):
            table.words[first + found * ENTRY_WORDS + row * LANES] = entry[row]
        found += 1
    for unused in range(found, cloud.words[at(cloud, lane, rows.WALL_COUNT)]):
        table.words[first + unused * ENTRY_WORDS + HEIGHT] = OUT_OF_REACH
    cloud.words[at(cloud, lane, rows.WALL_COUNT)] = found
    # Short of the reach by more than any margin, since a wall acts from that far.
    margin = MARGIN * max(reach, physics.wall_reach)
    cloud.reals[at(cloud, lane, rows.WALL_REACH)] = reach - 8 * margin
    cloud.reals[at(cloud, lane, rows.WALL_MARGIN)] = margin
    depth = 0
    for other in range(block * LANES, (block + 1) * LANES):
        depth = max(depth, cloud.words[at(cloud, other, rows.WALL_COUNT)])
    cloud.words[block * cloud.stride + rows.WALL_DEPTH] = depth
    return True
