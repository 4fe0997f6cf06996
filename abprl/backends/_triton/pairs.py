"""Each lane's list of partners, and how to go through it.

A list holds those that are in range or within a skin of it, and lasts until a particle has moved
half the skin. One that is too narrow is cut short, and the host repeats the call with wider ones.
"""

import triton
import triton.language as tl
from triton.language import tensor as Block

from abprl.backends._triton.memory import (
    COLUMNS,
    GROUP,
    KIND,
    KINDS,
    LABELS,
    LANES,
    LIST_WIDTH,
    LISTED,
    MOST_PARTNERS,
    NOBODY,
    PRESENT,
    ROLE,
    ROWS,
    SHOWN,
    SKIN,
    Lanes,
    Memory,
    anywhere,
    own_words,
    shown_at,
    towards,
)
from abprl.physics._step.evaluation import LEAST_SQUARED_DISTANCE

_LEAST_SQUARE = tl.constexpr(LEAST_SQUARED_DISTANCE)


@triton.jit
def remember_place(memory: Memory, lanes: Lanes, chosen: Block, x: Block, y: Block) -> None:
    row = memory.shown + lanes.number * SHOWN + LISTED
    tl.store(row, x, chosen)
    tl.store(row + 1, y, chosen)


@triton.jit
def has_strayed(memory: Memory, lanes: Lanes, tick: Block) -> Block:
    x, y = own_words(memory, lanes, tick)
    dx, dy = towards(memory, x, y, memory.shown + lanes.number * SHOWN + LISTED, lanes.used)
    skin = tl.load(memory.numbers + SKIN)
    return lanes.present & (4 * (dx * dx + dy * dy) > skin * skin)


@triton.jit
def _is_near(
    memory: Memory, lanes: Lanes, used: Block, x: Block, y: Block, other: Block, tick: Block
) -> Block:
    labels = memory.labels + other * LABELS
    used &= (other != lanes.number) & (tl.load(labels + ROLE, used, 0) == PRESENT)
    kinds = lanes.kind * tl.load(memory.counts + KINDS) + tl.load(labels + KIND, used, 0)
    reach = tl.load(memory.ranges + kinds)
    dx, dy = towards(memory, x, y, shown_at(memory, other, tick), used)
    listed = reach + tl.load(memory.numbers + SKIN)
    return used & (reach > 0) & (dx * dx + dy * dy < listed * listed)


@triton.jit
def _append(
    memory: Memory, table: Block, lanes: Lanes, count: Block, other: Block, near: Block
) -> Block:
    fits = near & (count < tl.load(memory.counts + LIST_WIDTH))
    tl.store(table + count * tl.load(memory.counts + LANES) + lanes.number, other, fits)
    return count + near.to(tl.int32)


@triton.jit
def _close(memory: Memory, lanes: Lanes, chosen: Block, x: Block, y: Block, count: Block) -> Block:
    """Note the lists' lengths and places, and return how many entries each has kept."""
    tl.atomic_max(memory.outcome + MOST_PARTNERS, tl.max(count, 0).to(tl.int64), sem="relaxed")
    kept = tl.minimum(count, tl.load(memory.counts + LIST_WIDTH))
    tl.store(memory.partners + lanes.number, kept, chosen)
    remember_place(memory, lanes, chosen, x, y)
    tl.debug_barrier()
    return kept


@triton.jit
def refresh_from_group(memory: Memory, lanes: Lanes, tick: Block) -> None:
    """Where a program holds whole groups: if need be, list anew by trying every pair."""
    if anywhere(has_strayed(memory, lanes, tick)):
        tl.debug_barrier()
        x, y = own_words(memory, lanes, tick)
        table = memory.partners + tl.load(memory.counts + LANES)
        count = tl.full(x.shape, 0, tl.int32)
        for slot in range(tl.load(memory.counts + GROUP)):
            other = lanes.first + slot
            near = _is_near(memory, lanes, lanes.present, x, y, other, tick)
            count = _append(memory, table, lanes, count, other, near)
        _close(memory, lanes, lanes.present, x, y, count)


@triton.jit
def _head(memory: Memory, lanes: Lanes, x: Block, y: Block, across: Block, up: Block) -> Block:
    """The address of a cell, so many columns and rows from that of the words (x, y)."""
    columns, rows = tl.load(memory.counts + COLUMNS), tl.load(memory.counts + ROWS)
    column = ((((x >> 32) + 2**31) * columns >> 32).to(tl.int32) + across + columns) % columns
    row = ((((y >> 32) + 2**31) * rows >> 32).to(tl.int32) + up + rows) % rows
    return memory.heads + (lanes.group * rows + row) * columns + column


@triton.jit
def _lane_in(head: Block, tick: Block) -> Block:
    return tl.where(head >> 32 == tick + 1, head.to(tl.int32), NOBODY)


@triton.jit
def link(memory: Memory, lanes: Lanes, chosen: Block, tick: Block) -> None:
    """Chain together the lanes of each cell, in any order. A head holds the tick beside the lane,
    so that old heads need no clearing."""
    x, y = own_words(memory, lanes, tick)
    head = ((tl.full(x.shape, 1, tl.int64) + tick) << 32) + lanes.number
    # For AMD, Triton 3.7 cannot compile an exchange at an address whose array it knows.
    address = _head(memory, lanes, x, y, 0, 0).to(tl.int64).to(tl.pointer_type(tl.int64))
    previous = tl.atomic_xchg(address, head, chosen, sem="relaxed")
    tl.store(memory.chain + lanes.number, _lane_in(previous, tick), chosen)


@triton.jit
def list_from_cells(memory: Memory, lanes: Lanes, chosen: Block, tick: Block) -> None:
    """List the partners in the nine cells around, then sort away the order of the chains."""
    x, y = own_words(memory, lanes, tick)
    count = tl.full(x.shape, 0, tl.int32)
    for up in range(tl.minimum(tl.load(memory.counts + ROWS), 3)):
        for across in range(tl.minimum(tl.load(memory.counts + COLUMNS), 3)):
            head = tl.load(_head(memory, lanes, x, y, across - 1, up - 1), chosen, 0)
            other = _lane_in(head, tick)
            while anywhere(other != NOBODY):
                near = _is_near(memory, lanes, other != NOBODY, x, y, other, tick)
                count = _append(memory, memory.unsorted, lanes, count, other, near)
                other = tl.load(memory.chain + other, other != NOBODY, NOBODY)
    kept = _close(memory, lanes, chosen, x, y, count)
    depth, total = tl.max(kept, 0), tl.load(memory.counts + LANES)
    own = memory.unsorted + lanes.number
    for entry in range(depth):
        partner = tl.load(own + entry * total, entry < kept, 0)
        rank = tl.full(x.shape, 1, tl.int32)
        for rival in range(depth):
            rank += (tl.load(own + rival * total, rival < kept, total) < partner).to(tl.int32)
        tl.store(memory.partners + rank * total + lanes.number, partner, entry < kept)


@triton.jit
def partner_count(memory: Memory, lanes: Lanes) -> Block:
    return tl.load(memory.partners + lanes.number, lanes.present, 0)


@triton.jit
def partner(
    memory: Memory, lanes: Lanes, x: Block, y: Block, entry: Block, count: Block, tick: Block
) -> tuple:
    """An entry of each list, the way to it from the words (x, y), and its square: NaN for none."""
    used, total = entry < count, tl.load(memory.counts + LANES)
    other = tl.load(memory.partners + lanes.number + (entry + 1) * total, used, 0)
    dx, dy = towards(memory, x, y, shown_at(memory, other, tick), used)
    return other, dx, dy, tl.where(used, tl.maximum(dx * dx + dy * dy, _LEAST_SQUARE), float("nan"))
