"""`Walls` for a block of lanes. All of it is in float64, with the torch backend's margins."""

import triton
import triton.language as tl
from triton.language import tensor as Block

from abprl.backends._triton.memory import (
    EXTENT,
    PER_EXTENT,
    WALL_COLUMNS,
    WALL_MARGIN,
    WALL_REACH,
    WALL_ROWS,
    WALLS,
    WALLS_PER_CELL,
    Memory,
    anywhere,
)
from abprl.backends._triton.printing import traced_function
from abprl.physics._step import reflection
from abprl.physics.box import _walls as walls

_X, _Y, _NORMAL_X, _NORMAL_Y, _SIZE, _SIDE = map(
    tl.constexpr, (walls.X, walls.Y, walls.NORMAL_X, walls.NORMAL_Y, walls.SIZE, walls.SIDE)
)
_WALL = tl.constexpr(walls.SIDE + 1)
_MOST_BOUNCES, _NO_CONTACT = map(tl.constexpr, (reflection.MOST_BOUNCES, reflection.NO_CONTACT))

_contact = traced_function(reflection.contact, "tl.float64", slice(1))
_may_meet = traced_function(reflection.contact, "tl.float64", slice(1, 2))
_bounce, _clearance, _crosses, _measured_from = (
    traced_function(one, "tl.float64")
    for one in (
        reflection.bounce,
        reflection.clearance,
        reflection.crosses,
        reflection.measured_from,
    )
)


@triton.jit
def _cell_along(memory: Memory, place: Block, axis: tl.constexpr) -> Block:
    cells = tl.load(memory.counts + WALL_COLUMNS + axis)
    cell = (place * tl.load(memory.lengths + PER_EXTENT + axis) + 0.5) * cells
    return tl.minimum(tl.maximum(cell.to(tl.int32), 0), cells - 1)


@triton.jit
def _near(memory: Memory, x: Block, y: Block) -> tuple:
    """The address of each place's list of near walls, and the lists' length."""
    row = _cell_along(memory, y, WALL_ROWS - WALL_COLUMNS)
    cell = row * tl.load(memory.counts + WALL_COLUMNS) + _cell_along(memory, x, 0)
    count = tl.load(memory.counts + WALLS_PER_CELL)
    return memory.near_walls + cell * count, count


@triton.jit
def _along(memory: Memory, used: Block, x: Block, y: Block, way_x: Block, way_y: Block) -> tuple:
    """As `_near`, after a flag: a way is so long that all walls count, in place of the lists."""
    near, count = _near(memory, x, y)
    reach = tl.load(memory.lengths + WALL_REACH)
    takes_all = anywhere(used & (way_x * way_x + way_y * way_y > reach * reach))
    return takes_all, near, tl.where(takes_all, tl.load(memory.counts + WALLS), count)


@triton.jit
def _listed(takes_all: Block, near: Block, entry: Block) -> Block:
    return tl.where(takes_all, entry, tl.load(near + tl.where(takes_all, 0, entry)))


@triton.jit
def _seen(memory: Memory, wall: Block, x: Block, y: Block) -> tuple:
    """The first arguments of `reflection`'s functions of a wall and a place."""
    row = memory.walls + wall * _WALL
    normal_x, normal_y = tl.load(row + _NORMAL_X), tl.load(row + _NORMAL_Y)
    size, side = tl.load(row + _SIZE), tl.load(row + _SIDE)
    return x - tl.load(row + _X), y - tl.load(row + _Y), normal_x, normal_y, size, side


@triton.jit
def _local(memory: Memory, wall: Block, x: Block, y: Block) -> tuple:
    off_x, off_y, normal_x, normal_y, size, side = _seen(memory, wall, x, y)
    return _measured_from(off_x, off_y, normal_x, normal_y, size, side)


@triton.jit
def is_open(memory: Memory, x: Block, y: Block, margin: Block) -> Block:
    """`Space.is_open` for a margin of 0 or less."""
    result = tl.abs(x) <= tl.load(memory.lengths + EXTENT) * 0.5 - margin
    result &= tl.abs(y) <= tl.load(memory.lengths + EXTENT + 1) * 0.5 - margin
    near, count = _near(memory, x, y)
    for entry in range(count):
        off_x, off_y, nx, ny, size, side = _seen(memory, tl.load(near + entry), x, y)
        result &= _clearance(off_x, off_y, nx, ny, size, side) > margin
    return result


@triton.jit
def blocks(memory: Memory, used: Block, x: Block, y: Block, dx: Block, dy: Block) -> Block:
    """`Space.blocks`."""
    takes_all, near, count = _along(memory, used, x, y, dx, dy)
    result = tl.full(x.shape, 0, tl.int1)
    for entry in range(count):
        off_x, off_y, nx, ny, size, side = _seen(memory, _listed(takes_all, near, entry), x, y)
        result |= _crosses(off_x, off_y, nx, ny, size, side, dx, dy)
    return result


@triton.jit
def reflect(memory: Memory, used: Block, x: Block, y: Block, dx: Block, dy: Block) -> tuple:
    """`Space.reflect`. (dx, dy) is what is left of the move."""
    takes_all, near, count = _along(memory, used, x, y, dx, dy)
    margin, hit = tl.load(memory.lengths + WALL_MARGIN), tl.full(x.shape, 0, tl.int1)
    made_x, made_y = tl.full(x.shape, 0.0, tl.float64), tl.full(x.shape, 0.0, tl.float64)
    for entry in range(count):
        bend, nx, ny, height, low, high = _local(memory, _listed(takes_all, near, entry), x, y)
        hit |= used & _may_meet(bend, nx, ny, height, low, high, made_x, made_y, dx, dy, margin)
    bounces = 0
    while anywhere(hit) & (bounces <= _MOST_BOUNCES):
        first, met = tl.full(x.shape, _NO_CONTACT, tl.float64), tl.full(x.shape, 0, tl.int32)
        for entry in range(count):
            wall = _listed(takes_all, near, entry)
            bend, nx, ny, height, low, high = _local(memory, wall, x, y)
            share = _contact(bend, nx, ny, height, low, high, made_x, made_y, dx, dy, margin)
            met = tl.where(share < first, wall, met)
            first = tl.where(share < first, share, first)
        hit &= first < _NO_CONTACT
        curve, out_x, out_y, above, _, _ = _local(memory, met, x, y)  # New names: see rule 5.
        rest_x, rest_y = _bounce(curve, out_x, out_y, above, made_x, made_y, dx, dy, first, margin)
        made_x = tl.where(hit, made_x + first * dx, made_x)
        made_y = tl.where(hit, made_y + first * dy, made_y)
        dx, dy = tl.where(hit, rest_x, dx), tl.where(hit, rest_y, dy)
        bounces += 1
    return tl.where(hit, 0.0, made_x + dx), tl.where(hit, 0.0, made_y + dy)
