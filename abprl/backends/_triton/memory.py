"""The arrays that kernels work on, the names of their columns, and how a program finds its lanes.

Lanes come in groups of equal size. A group is a box, or a piece of a box whose particles do not
interact; its first lanes are the box's predators.

A position is float64. Other lanes see it as two words: 64-bit fractions of the box's periods.
Their difference overflows into the shortest separation, and is exact however large the box is.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import triton
import triton.language as tl
from triton.language import tensor as Block


def _numbered(count: int, apart: int = 1) -> Iterator[Any]:
    return map(tl.constexpr, range(0, count * apart, apart))


# The columns of the arrays of `Memory`. The last name in a line is their number.
X, Y, TRAVELLED_X, TRAVELLED_Y, BEGAN, STATE = _numbered(6)
KIND, ROLE, LABELS = _numbered(3)
RADIUS, PREY, SPACED, TRAITS = _numbered(4)
CENTRE_X, CENTRE_Y, WIDTH, HEIGHT, IS_DISC, REGION = _numbered(6)
# x and y at even ticks, at odd ones, and when partners were listed.
ODD, LISTED, SHOWN = map(tl.constexpr, (2, 4, 6))

# The entries of `lengths`. Each of the first four is for x, and is followed by one for y.
WRAP, PER_PERIOD, EXTENT, PER_EXTENT = _numbered(4, apart=2)
EXACT_DT, WALL_REACH, WALL_MARGIN, ROUNDING = map(tl.constexpr, range(8, 12))
# The entries of `numbers`.
WORD_X, WORD_Y, SHORT_SHARE, SKIN = _numbered(4)
# The entries of `counts`.
LANES, LANES_PER_PROGRAM, GROUP, PREDATORS, KINDS, LIST_WIDTH, COLUMNS, ROWS = _numbered(8)
WALLS, WALLS_PER_CELL, WALL_COLUMNS, WALL_ROWS = map(tl.constexpr, range(8, 12))
# The entries of `outcome`.
FAILURE, MOST_PARTNERS = _numbered(2)

# A lane's ROLE.
PADDING, ABSENT, PRESENT = _numbered(3)
# What can go wrong, in the order in which the torch backend would find it; then their number.
NOT_FINITE, NOT_OPEN, TOO_CLOSE, TOO_FAR, NO_ROOM, LATER_TOO_CLOSE, FAULTS = _numbered(7)
NOBODY = tl.constexpr(-1)


class Memory(NamedTuple):
    """Tensors on the host, and their addresses in a kernel. No number is passed by itself, since
    Triton would compile anew for some values."""

    state: Any  # [lanes, STATE], float64
    variables: Any  # [variables, lanes], float64
    constants: Any  # [constants, lanes], float32
    labels: Any  # [lanes, LABELS]
    streams: Any  # [lanes]
    captures: Any  # [lanes], during this call
    catchers: Any  # [lanes], the predator that has just touched each, or NOBODY
    shown: Any  # [lanes, SHOWN], words
    shown_values: Any  # [what partners read, 2, lanes], float32, at even ticks and at odd ones
    partners: Any  # [1 + LIST_WIDTH, lanes]: their number, then their lanes in rising order
    unsorted: Any  # [LIST_WIDTH, lanes]
    heads: Any  # [groups, ROWS, COLUMNS], the first lane in each cell; see `pairs.link`
    chain: Any  # [lanes], the next lane in the same cell
    stale_at: Any  # [groups], the latest tick at which the lists of partners were out of date
    caught_at: Any  # [groups], the latest tick at which a particle was caught
    outcome: Any
    lengths: Any  # float64
    numbers: Any  # float32
    counts: Any
    traits: Any  # [kinds, TRAITS], float32
    regions: Any  # [kinds, REGION], float64
    ranges: Any  # [kinds, kinds]
    clearances: Any  # [kinds, kinds]
    walls: Any  # `Walls.table`, with the curvature as a further column
    near_walls: Any  # `Walls.near`
    parameters: Any  # The step's numbers, float64
    samples: Any  # Its tables, one after another
    places: Any  # For each table, where it begins, and its last index


class Variant(NamedTuple):
    """All that a kernel is compiled for. The functions are those of `Stages`."""

    block: int
    has_bridges: bool
    has_walls: bool
    has_segments: bool
    has_predators: bool
    has_clearances: bool
    has_lists: bool
    first_sums: bool
    first_move: Any
    second_move: Any
    restart: Any
    show: Any


class Lanes(NamedTuple):
    """What stays the same about a block of lanes. Only the `used` ones may touch their rows."""

    number: Any
    used: Any
    present: Any
    group: Any
    first: Any  # The group's first lane.
    kind: Any
    stream: Any


@triton.jit
def anywhere(flags: Block) -> Block:
    return tl.max(flags.to(tl.int32), 0) > 0


@triton.jit
def lanes_between(memory: Memory, begin: Block, end: Block, variant: tl.constexpr) -> Lanes:
    number = begin + tl.arange(0, variant.block)
    role = tl.load(memory.labels + number * LABELS + ROLE, number < end, 0)
    used, size = role != PADDING, tl.load(memory.counts + GROUP)
    group = number // size
    return Lanes(
        number,
        used,
        role == PRESENT,
        group,
        group * size,
        tl.load(memory.labels + number * LABELS + KIND, used, 0),
        tl.load(memory.streams + number, used, 0),
    )


@triton.jit
def own_lanes(memory: Memory, variant: tl.constexpr) -> Lanes:
    share = tl.load(memory.counts + LANES_PER_PROGRAM)
    begin = tl.program_id(0) * share
    end = tl.minimum(begin + share, tl.load(memory.counts + LANES))
    return lanes_between(memory, begin, end, variant)


@triton.jit
def load_vector(memory: Memory, lanes: Lanes, column: tl.constexpr) -> tuple:
    row = memory.state + lanes.number * STATE + column
    return tl.load(row, lanes.used, 0.0), tl.load(row + 1, lanes.used, 0.0)


@triton.jit
def store_vector(memory: Memory, lanes: Lanes, column: tl.constexpr, x: Block, y: Block) -> None:
    row = memory.state + lanes.number * STATE + column
    tl.store(row, x, lanes.used)
    tl.store(row + 1, y, lanes.used)


@triton.jit
def row_of(memory: Memory, table: Block, lanes: Lanes, row: tl.constexpr) -> Block:
    """The addresses of these lanes in an array [rows, lanes]."""
    return table + (row * tl.load(memory.counts + LANES) + lanes.number)


@triton.jit
def time_at(memory: Memory, lanes: Lanes, step: Block) -> Block:
    began = tl.load(memory.state + lanes.number * STATE + BEGAN, lanes.used, 0.0)
    return began + step * tl.load(memory.lengths + EXACT_DT)


@triton.jit
def report(memory: Memory, failed: Block, step: Block, fault: Block) -> None:
    """Keep the earliest failure. The lanes carry on, and the host discards what they do."""
    code = (tl.full(failed.shape, 1, tl.int64) + step) * FAULTS + fault
    everyone = tl.full(failed.shape, FAILURE, tl.int32)
    tl.atomic_min(memory.outcome + everyone, code, failed, sem="relaxed")


@triton.jit
def halt(
    memory: Memory, lanes: Lanes, step: Block, too_far: Block, too_close: Block, move: tl.constexpr
) -> Block:
    """Report the faults of one of a step's moves. Returns the lanes that must stay as they are."""
    failed = too_far | too_close
    report(
        memory, failed, step, tl.where(too_close, LATER_TOO_CLOSE if move else TOO_CLOSE, TOO_FAR)
    )
    return failed | ~lanes.used


@triton.jit
def shown_row(memory: Memory, lane: Block, row: tl.constexpr, tick: Block) -> Block:
    return memory.shown_values + ((2 * row + (tick & 1)) * tl.load(memory.counts + LANES) + lane)


@triton.jit
def shown_at(memory: Memory, lane: Block, tick: Block) -> Block:
    """The address of a lane's words after `tick` moves."""
    return memory.shown + (lane * SHOWN + (tick & 1) * ODD)


@triton.jit
def to_words(memory: Memory, x: Block, y: Block) -> tuple:
    # Half a period is 2⁶³, which a conversion cannot give but a shift can.
    word_x = (x * (tl.load(memory.lengths + PER_PERIOD) * 2.0**62)).to(tl.int64) << 2
    word_y = (y * (tl.load(memory.lengths + PER_PERIOD + 1) * 2.0**62)).to(tl.int64) << 2
    return word_x, word_y


@triton.jit
def towards(memory: Memory, word_x: Block, word_y: Block, target: Block, used: Block) -> tuple:
    """The shortest vector from a place to the words at the address `target`."""
    dx = (tl.load(target, used, 0) - word_x).to(tl.float32)
    dy = (tl.load(target + 1, used, 0) - word_y).to(tl.float32)
    return dx * tl.load(memory.numbers + WORD_X), dy * tl.load(memory.numbers + WORD_Y)


@triton.jit
def show(memory: Memory, lanes: Lanes, chosen: Block, tick: Block, x: Block, y: Block) -> None:
    row = shown_at(memory, lanes.number, tick)
    word_x, word_y = to_words(memory, x, y)
    tl.store(row, word_x, chosen)
    tl.store(row + 1, word_y, chosen)


@triton.jit
def own_words(memory: Memory, lanes: Lanes, tick: Block) -> tuple:
    row = shown_at(memory, lanes.number, tick)
    return tl.load(row, lanes.used, 0), tl.load(row + 1, lanes.used, 0)
