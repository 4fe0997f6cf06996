"""What the host launches.

Where a program can hold whole groups, `run_steps` is the entire time loop. A larger box of
interacting particles spans many programs, and only the end of a launch makes all of those wait for
each other. So there, each part of a step is a kernel.

A tick counts the moves made since the call began: one or two in each
step. A move reads the words of its tick and shows those of the next, in the other place.
"""

import triton
import triton.language as tl
from triton.language import tensor as Block

from abprl.backends._triton.capture import catch, respawn
from abprl.backends._triton.memory import (
    GROUP,
    NOBODY,
    NOT_FINITE,
    NOT_OPEN,
    PER_PERIOD,
    ROUNDING,
    TRAVELLED_X,
    WRAP,
    Lanes,
    Memory,
    X,
    anywhere,
    lanes_between,
    load_vector,
    own_lanes,
    report,
    show,
    store_vector,
    time_at,
    to_words,
)
from abprl.backends._triton.noise import branch
from abprl.backends._triton.pairs import (
    has_strayed,
    link,
    list_from_cells,
    refresh_from_group,
    remember_place,
)
from abprl.backends._triton.walls import is_open

_kernel = triton.jit(do_not_specialize=["first", "end", "tick"])


@triton.jit
def begin(memory: Memory, variant: tl.constexpr) -> None:
    """Check the state, show it, and make the lists of partners out of date."""
    lanes = own_lanes(memory, variant)
    x, y = load_vector(memory, lanes, X)
    is_finite = tl.abs(x) + tl.abs(y) < 1e30
    report(memory, lanes.used & ~is_finite, -1, NOT_FINITE)
    x, y = tl.where(is_finite, x, 0.0), tl.where(is_finite, y, 0.0)
    if variant.has_walls:
        is_shut = ~is_open(memory, x, y, -tl.load(memory.lengths + ROUNDING))
        report(memory, lanes.used & is_shut, -1, NOT_OPEN)
    store_vector(memory, lanes, X, x, y)
    show(memory, lanes, lanes.used, 0, x, y)
    variant.show(memory, lanes, lanes.used, 0)
    # No move reaches the opposite corner of the box.
    word_x, word_y = to_words(memory, x, y)
    remember_place(memory, lanes, lanes.used, word_x ^ -(2**63), word_y ^ -(2**63))


@triton.jit
def _step_of(tick: Block, variant: tl.constexpr) -> Block:
    """The step to which the move from `tick` belongs."""
    return tick if variant.second_move is None else tick >> 1


@triton.jit
def _wrapped(memory: Memory, place: Block, axis: tl.constexpr) -> Block:
    laps = tl.floor(place * tl.load(memory.lengths + PER_PERIOD + axis) + 0.5)
    return place - laps * tl.load(memory.lengths + WRAP + axis)


@triton.jit
def _move(
    memory: Memory, lanes: Lanes, x: Block, y: Block, tick: Block, variant: tl.constexpr
) -> tuple:
    """Make the move from `tick`, and show it. Returns the position and the move."""
    step = _step_of(tick, variant)
    time, key = time_at(memory, lanes, step), branch(lanes.stream, step)
    if variant.second_move is not None and (tick & 1) == 1:
        dx, dy = variant.second_move(memory, lanes, x, y, time, key, step, tick)
    else:
        dx, dy = variant.first_move(memory, lanes, x, y, time, key, step, tick)
    x, y = _wrapped(memory, x + dx, 0), _wrapped(memory, y + dy, 1)
    if variant.has_lists or variant.has_predators:
        show(memory, lanes, lanes.used, tick + 1, x, y)
        variant.show(memory, lanes, lanes.used, tick + 1)
        tl.debug_barrier()
    return x, y, dx, dy


@_kernel
def run_steps(memory: Memory, first: Block, end: Block, variant: tl.constexpr) -> None:
    """All the moves from the tick `first` up to `end`, with the position in registers."""
    lanes = own_lanes(memory, variant)
    x, y = load_vector(memory, lanes, X)
    way_x, way_y = load_vector(memory, lanes, TRAVELLED_X)
    for tick in range(first, end):
        if variant.has_lists:
            refresh_from_group(memory, lanes, tick)
        x, y, dx, dy = _move(memory, lanes, x, y, tick, variant)
        way_x, way_y = way_x + dx, way_y + dy
        if variant.has_predators and (variant.second_move is None or (tick & 1) == 0):
            step = _step_of(tick, variant)
            catcher = catch(memory, lanes, x, y, step, tick + 1, variant)
            tl.debug_barrier()  # The next move overwrites the words from before this one.
            if anywhere(catcher != NOBODY):
                tl.store(memory.catchers + lanes.number, catcher, lanes.used)
                tl.debug_barrier()
                x, y = respawn(memory, lanes, catcher, x, y, step, tick + 1, variant)
    store_vector(memory, lanes, X, x, y)
    store_vector(memory, lanes, TRAVELLED_X, way_x, way_y)


@triton.jit
def _note(latest: Block, lanes: Lanes, flags: Block, tick: Block) -> None:
    tl.atomic_max(latest + lanes.group, tick, flags, sem="relaxed")


@triton.jit
def _needs_list(memory: Memory, lanes: Lanes, tick: Block) -> Block:
    return tl.load(memory.stale_at + lanes.group, lanes.present, -1) == tick


@_kernel
def link_cells(memory: Memory, tick: Block, variant: tl.constexpr) -> None:
    lanes = own_lanes(memory, variant)
    chosen = _needs_list(memory, lanes, tick)
    if anywhere(chosen):
        link(memory, lanes, chosen, tick)


@_kernel
def list_partners(memory: Memory, tick: Block, variant: tl.constexpr) -> None:
    lanes = own_lanes(memory, variant)
    chosen = _needs_list(memory, lanes, tick)
    if anywhere(chosen):
        list_from_cells(memory, lanes, chosen, tick)


@_kernel
def move(memory: Memory, tick: Block, variant: tl.constexpr) -> None:
    lanes = own_lanes(memory, variant)
    x, y = load_vector(memory, lanes, X)
    way_x, way_y = load_vector(memory, lanes, TRAVELLED_X)
    x, y, dx, dy = _move(memory, lanes, x, y, tick, variant)
    store_vector(memory, lanes, X, x, y)
    store_vector(memory, lanes, TRAVELLED_X, way_x + dx, way_y + dy)
    if variant.has_lists:
        _note(memory.stale_at, lanes, has_strayed(memory, lanes, tick + 1), tick + 1)


@_kernel
def find_caught(memory: Memory, tick: Block, variant: tl.constexpr) -> None:
    lanes = own_lanes(memory, variant)
    x, y = load_vector(memory, lanes, X)
    catcher = catch(memory, lanes, x, y, _step_of(tick - 1, variant), tick, variant)
    tl.store(memory.catchers + lanes.number, catcher, lanes.used)
    _note(memory.caught_at, lanes, catcher != NOBODY, tick)


@_kernel
def put_back(memory: Memory, tick: Block, variant: tl.constexpr) -> None:
    """One program for each group, since the new places must keep clear of each other."""
    if tl.load(memory.caught_at + tl.program_id(0)) == tick:
        step, size = _step_of(tick - 1, variant), tl.load(memory.counts + GROUP)
        end = (tl.program_id(0) + 1) * size
        for first in range(end - size, end, variant.block):
            number = first + tl.arange(0, variant.block)
            catcher = tl.load(memory.catchers + number, number < end, NOBODY)
            if anywhere(catcher != NOBODY):
                lanes = lanes_between(memory, first, end, variant)
                x, y = load_vector(memory, lanes, X)
                x, y = respawn(memory, lanes, catcher, x, y, step, tick, variant)
                store_vector(memory, lanes, X, x, y)
                if variant.has_lists:
                    _note(memory.stale_at, lanes, has_strayed(memory, lanes, tick), tick)
