"""Verlet lists, found through a grid of cells and laid out for reading a block at a time.

An entry is where the partner's `SHOWN_` words lie, less the row. A lane with fewer partners than
the others of its block lists itself in the remaining rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from abprl.backends._cpu import rows
from abprl.backends._cpu.cloud import (
    CROWDED,
    OK,
    PAIRS,
    TOO_NARROW,
    Cloud,
    Physics,
    Table,
    aligned_words,
    announce,
    at,
    kind_in,
    pair_at,
)
from abprl.backends._cpu.jit import hot, inline, routine, threaded
from abprl.backends._cpu.lanes import (
    LANES,
    fma,
    lane_bits,
    lane_numbers,
    load,
    lowest_lane,
    store,
    to_floats,
)
from abprl.backends._cpu.maths import FULL_CIRCLE
from abprl.physics.particles import wca

# In diameters. The list stops short of a crystal's second shell, so it adds no neighbours there.
SKIN = 0.55
REACH = wca.CUTOFF + SKIN
FIRST_WIDTH = 10
# Up to this many particles, testing all pairs is quicker than finding cells.
ALL_PAIRS_UP_TO = 80


class Grid(NamedTuple):
    """The lanes that others feel, by cell; cell c holds the slots begin[c] to begin[c + 1]."""

    columns: int
    rows: int
    cell: np.ndarray
    begin: np.ndarray
    lane: np.ndarray
    x: np.ndarray
    y: np.ndarray


@routine
def new_pair_table(cloud: Cloud, width: int) -> Table:
    table = Table(width, aligned_words(cloud.blocks * LANES * width))
    announce(cloud, PAIRS, table.words, width)
    return table


@inline
def cells_across(physics: Physics, particles: int) -> tuple[int, int]:
    spacing = math.sqrt(physics.extent_x * physics.extent_y / max(particles, 1))
    width = max(1.0001 * (physics.longest_range + physics.skin), spacing / 2)
    columns, up = int(physics.period_x / width), int(physics.period_y / width)
    if particles <= ALL_PAIRS_UP_TO:
        return 1, 1
    return columns if columns >= 3 else 1, up if up >= 3 else 1


@inline
def cell_of(coordinate: Any, cells: int) -> Any:
    """In range for any 32-bit coordinate."""
    return ((np.int64(coordinate) & 0xFFFFFFFF) * cells) >> 32


@routine
def new_grid(physics: Physics, particles: int) -> Grid:
    columns, up = cells_across(physics, particles) if physics.longest_range else (1, 1)
    return Grid(
        columns,
        up,
        np.zeros(particles, np.int32),
        np.zeros(columns * up + 3, np.int32),
        np.zeros(particles, np.int32),
        np.zeros(particles + LANES, np.int32),
        np.zeros(particles + LANES, np.int32),
    )


@inline
def cell_in(grid: Grid, x: Any, y: Any) -> Any:
    return cell_of(y, grid.rows) * grid.columns + cell_of(x, grid.columns)


@hot
def sort_by_cell(grid: Grid) -> None:
    """A stable counting sort, from the grid's `cell` to its `begin` and `lane`."""
    cell, begin = grid.cell, grid.begin
    for index in range(len(begin)):
        begin[index] = 0
    for item in range(len(cell)):
        begin[cell[item] + 2] += 1
    for index in range(2, len(begin)):
        begin[index] += begin[index - 1]
    for item in range(len(cell)):
        grid.lane[begin[cell[item] + 1]] = item
        begin[cell[item] + 1] += 1


@inline
def _fill_grid(cloud: Cloud, physics: Physics, grid: Grid) -> None:
    words = cloud.words
    for lane in range(len(cloud.members)):
        cell = cell_in(grid, words[at(cloud, lane, rows.X)], words[at(cloud, lane, rows.Y)])
        # Particles that nobody feels go to a last cell, which nobody searches.
        is_felt = physics.kinds[kind_in(cloud, lane)].is_felt and cloud.present[lane]
        grid.cell[lane] = cell if is_felt else grid.columns * grid.rows
    sort_by_cell(grid)
    for slot in range(len(cloud.members)):
        lane = grid.lane[slot]
        grid.x[slot], grid.y[slot] = words[at(cloud, lane, rows.X)], words[at(cloud, lane, rows.Y)]


@inline
def _is_partner(cloud: Cloud, physics: Physics, lane: int, other: int) -> bool:
    """The exact test, for a world in which it matters who the two are."""
    reach = physics.ranges[kind_in(cloud, lane), kind_in(cloud, other)]
    words, owners = cloud.words, physics.owners
    dx = (
        np.int32(words[at(cloud, other, rows.X)] - words[at(cloud, lane, rows.X)])
        * physics.period_x
    )
    dy = (
        np.int32(words[at(cloud, other, rows.Y)] - words[at(cloud, lane, rows.Y)])
        * physics.period_y
    )
    is_near = dx * dx + dy * dy < ((reach + physics.skin) * FULL_CIRCLE) ** 2
    return reach > 0 and is_near and owners[cloud.members[lane]] != owners[cloud.members[other]]


@inline
def _scan(
    cloud: Cloud, physics: Physics, grid: Grid, table: Table, lane: int, cells: Any, found: int
) -> int:
    """List the partners of `lane` in a range of cells; returns how many it has so far."""
    first = lane // LANES * table.width * LANES + lane % LANES
    x, y = cloud.words[at(cloud, lane, rows.X)], cloud.words[at(cloud, lane, rows.Y)]
    reach = physics.kinds[kind_in(cloud, lane)].longest_range + physics.skin
    slot, end = int(np.int64(grid.begin[cells[0]])), int(np.int64(grid.begin[cells[1]]))
    while slot < end and found <= physics.most_partners:
        # Several vectors at a time, so that the branches on their bits are few.
        near, scanned = 0, 0
        while scanned < min(end - slot, 48):
            dx = to_floats(load(grid.x, slot + scanned) - x) * (physics.period_x / FULL_CIRCLE)
            dy = to_floats(load(grid.y, slot + scanned) - y) * (physics.period_y / FULL_CIRCLE)
            near |= lane_bits(fma(dx, dx, dy * dy) < reach * reach) << scanned
            scanned += LANES
        near &= (1 << min(end - slot, scanned)) - 1
        while near:
            other = grid.lane[slot + lowest_lane(near)]
            near &= near - 1
            if found < table.width:
                table.words[first + found * LANES] = pair_at(cloud, other, 0)
            if physics.ranges_differ:
                is_partner = _is_partner(cloud, physics, lane, other)
                if found < table.width and not is_partner:
                    table.words[first + found * LANES] = pair_at(cloud, lane, 0)
                found += is_partner
            else:
                found += other != lane
        slot += scanned
    return found


@hot
def _list_blocks(
    cloud: Cloud, physics: Physics, grid: Grid, table: Table, first: int, last: int
) -> None:
    columns, words = grid.columns, cloud.words
    across, up = int(columns > 1), int(grid.rows > 1)
    for block in range(first, last):
        start, depth = block * cloud.stride, 0
        for row in range(block * table.width, (block + 1) * table.width):
            store(table.words, row * LANES, lane_numbers(0) * 2 + start)
        store(words, start + rows.LISTED_X * LANES, load(words, start + rows.X * LANES))
        store(words, start + rows.LISTED_Y * LANES, load(words, start + rows.Y * LANES))
        for lane in range(block * LANES, min((block + 1) * LANES, len(cloud.members))):
            if not (physics.kinds[kind_in(cloud, lane)].longest_range and cloud.present[lane]):
                continue
            column = cell_of(words[at(cloud, lane, rows.X)], columns)
            own_row, found = cell_of(words[at(cloud, lane, rows.Y)], grid.rows), 0
            for row in range(own_row - up, own_row + up + 1):
                left = (row + grid.rows if row < 0 else 0 if row == grid.rows else row) * columns
                beside = left + max(column - across, 0), left + min(column + across + 1, columns)
                found = _scan(cloud, physics, grid, table, lane, beside, found)
                if across and (column == 0 or column == columns - 1):
                    far = left + columns - 1 - column
                    found = _scan(cloud, physics, grid, table, lane, (far, far + 1), found)
            depth = max(depth, found)
        words[start + rows.PAIR_DEPTH] = depth


@threaded
def _list_blocks_in_parts(
    cloud: Cloud, physics: Physics, grid: Grid, table: Table, parts: int
) -> None:
    blocks = cloud.blocks
    for part in prange(parts):
        first, last = np.int64(part) * blocks // parts, (np.int64(part) + 1) * blocks // parts
        _list_blocks(cloud, physics, grid, table, first, last)


@hot
def list_neighbours(
    cloud: Cloud, physics: Physics, grid: Grid, table: Table, threads: int | None
) -> int:
    """Fill the table, and return a status."""
    _fill_grid(cloud, physics, grid)
    if threads is None:
        _list_blocks(cloud, physics, grid, table, np.int64(0), cloud.blocks)
    else:
        _list_blocks_in_parts(cloud, physics, grid, table, threads)
    deepest = 0
    for block in range(cloud.blocks):
        deepest = max(deepest, cloud.words[block * cloud.stride + rows.PAIR_DEPTH])
    if deepest <= table.width:
        return OK
    if deepest > physics.most_partners:
        return CROWDED
    physics.widths[0] = max(physics.widths[0], deepest + 1 + deepest // 2)
    return TOO_NARROW
