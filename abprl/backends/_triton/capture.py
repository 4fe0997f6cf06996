"""Catching and respawning, with the torch backend's random numbers."""

import triton
import triton.language as tl
from triton.language import tensor as Block

from abprl.backends._torch import CAPTURE_LABEL
from abprl.backends._triton.memory import (
    CENTRE_X,
    CENTRE_Y,
    FAILURE,
    FAULTS,
    GROUP,
    HEIGHT,
    IS_DISC,
    KIND,
    KINDS,
    LABELS,
    LANES,
    NO_ROOM,
    NOBODY,
    PREDATORS,
    PRESENT,
    PREY,
    RADIUS,
    REGION,
    ROLE,
    SHORT_SHARE,
    SPACED,
    TRAITS,
    WIDTH,
    Lanes,
    Memory,
    anywhere,
    own_words,
    report,
    show,
    shown_at,
    time_at,
    to_words,
    towards,
)
from abprl.backends._triton.noise import branch, uniform
from abprl.backends._triton.printing import traced_function
from abprl.backends._triton.walls import blocks, is_open
from abprl.physics._placing.placement import PLACEMENT_TRIES
from abprl.physics._step.capture import touches
from abprl.physics._step.compose import VARIANCE

_TRIES, _LABEL, _VARIANCE = map(tl.constexpr, (PLACEMENT_TRIES, CAPTURE_LABEL, VARIANCE))
_touches = traced_function(touches, "tl.float32")


@triton.jit
def _capture_key(lanes: Lanes, step: Block) -> Block:
    return branch(branch(lanes.stream, step), _LABEL)


@triton.jit
def _gap(memory: Memory, used: Block, x: Block, y: Block, predator: Block, tick: Block) -> tuple:
    """From the words (x, y): the distance to a predator's disc, and the vector to its centre."""
    dx, dy = towards(memory, x, y, shown_at(memory, predator, tick), used)
    kind = tl.load(memory.labels + predator * LABELS + KIND, used, 0)
    return tl.sqrt(dx * dx + dy * dy) - tl.load(memory.traits + kind * TRAITS + RADIUS), dx, dy


@triton.jit
def catch(
    memory: Memory,
    lanes: Lanes,
    x: Block,
    y: Block,
    step: Block,
    tick: Block,
    variant: tl.constexpr,
) -> Block:
    """The first predator that each lane has touched in the move that led to `tick`, or NOBODY."""
    prey = lanes.present & (tl.load(memory.traits + lanes.kind * TRAITS + PREY) > 0)
    word_x, word_y = own_words(memory, lanes, tick)
    if variant.has_bridges:
        before_x, before_y = own_words(memory, lanes, tick - 1)
        key = branch(_capture_key(lanes, step), -2)
        variances = memory.constants + _VARIANCE * tl.load(memory.counts + LANES)
    catcher = tl.full(x.shape, NOBODY, tl.int32)
    for slot in range(tl.load(memory.counts + PREDATORS)):
        predator = lanes.first + slot
        gap, dx, dy = _gap(memory, prey, word_x, word_y, predator, tick)
        touched = gap < 0
        if variant.has_bridges:
            gap_before = _gap(memory, prey, before_x, before_y, predator, tick - 1)[0]
            variance = tl.load(variances + predator, prey, 0.0) + tl.load(
                variances + lanes.number, prey, 0.0
            )
            share, draw = (
                tl.load(memory.numbers + SHORT_SHARE),
                uniform(branch(key, slot), tl.float32),
            )
            touched = _touches(gap, gap_before, variance, share, draw)
        role = tl.load(memory.labels + predator * LABELS + ROLE, prey, 0)
        touched &= (role == PRESENT) & (catcher == NOBODY)
        if variant.has_segments:  # noqa: SIM102 (the first test is settled while compiling)
            if anywhere(touched):
                touched &= ~blocks(memory, touched, x, y, dx.to(tl.float64), dy.to(tl.float64))
        catcher = tl.where(touched, predator, catcher)
    return catcher


@triton.jit
def _candidate(
    memory: Memory, lanes: Lanes, pending: Block, key: Block, tick: Block, variant: tl.constexpr
) -> tuple:
    """A random place in the kind's region, and whether `placement.is_allowed` there."""
    region = memory.regions + lanes.kind * REGION
    across = uniform(branch(key, 0), tl.float64) - 0.5
    up = uniform(branch(key, 1), tl.float64) - 0.5
    x = tl.load(region + CENTRE_X) + across * tl.load(region + WIDTH)
    y = tl.load(region + CENTRE_Y) + up * tl.load(region + HEIGHT)
    allowed = pending & ((tl.load(region + IS_DISC) == 0) | (across * across + up * up <= 0.25))
    if variant.has_walls:
        allowed &= is_open(memory, x, y, 0.0)
    word_x, word_y = to_words(memory, x, y)
    for slot in range(tl.load(memory.counts + PREDATORS)):
        allowed &= _gap(memory, allowed, word_x, word_y, lanes.first + slot, tick)[0] >= 0
    return x, y, allowed


@triton.jit
def _of_one(values: Block, chosen: Block) -> Block:
    return tl.sum(tl.where(chosen, values, 0), 0)


@triton.jit
def _is_crowded(
    memory: Memory,
    lanes: Lanes,
    chosen: Block,
    x: Block,
    y: Block,
    tick: Block,
    variant: tl.constexpr,
) -> Block:
    """Whether one `chosen` lane's place is too near a settled particle. All lanes help to look."""
    word_x, word_y = to_words(memory, x, y)
    word_x, word_y = _of_one(word_x, chosen), _of_one(word_y, chosen)
    clearances = memory.clearances + _of_one(lanes.kind, chosen) * tl.load(memory.counts + KINDS)
    first, size = _of_one(lanes.first, chosen), tl.load(memory.counts + GROUP)
    crowded = tl.full(x.shape, 0, tl.int1)
    for begin in range(0, size, variant.block):
        other = first + begin + tl.arange(0, variant.block)
        settled = tl.load(memory.catchers + other, other < first + size, 0) == NOBODY
        dx, dy = towards(memory, word_x, word_y, shown_at(memory, other, tick), settled)
        room = tl.load(clearances + tl.load(memory.labels + other * LABELS + KIND, settled, 0))
        crowded |= settled & (dx * dx + dy * dy < room * room)
    return anywhere(crowded)


@triton.jit
def respawn(
    memory: Memory,
    lanes: Lanes,
    catcher: Block,
    x: Block,
    y: Block,
    step: Block,
    tick: Block,
    variant: tl.constexpr,
) -> tuple:
    """Count and put back the lanes that have a `catcher`; returns the position.

    No other program may work on these lanes' groups, whose `catchers` must have been stored.
    """
    # After a failure in an earlier step, thousands of vain tries would only delay its report.
    outcome = memory.outcome + tl.full(x.shape, FAILURE, tl.int32)
    failure = tl.atomic_or(outcome, 0, catcher != NOBODY, sem="relaxed")
    caught = (catcher != NOBODY) & (failure // FAULTS > step)
    key, pending = _capture_key(lanes, step), caught
    needs_room = tl.load(memory.traits + lanes.kind * TRAITS + SPACED) > 0
    attempt = 0
    while anywhere(pending) & (attempt < _TRIES):
        new_x, new_y, free = _candidate(memory, lanes, pending, branch(key, attempt), tick, variant)
        if variant.has_clearances:
            # One after another, so that each keeps clear of those before it.
            waiting = free & needs_room
            while anywhere(waiting):
                chosen = lanes.number == tl.min(tl.where(waiting, lanes.number, 2**31 - 1), 0)
                if _is_crowded(memory, lanes, chosen, new_x, new_y, tick, variant):
                    free &= ~chosen
                waiting &= ~chosen
                tl.debug_barrier()
                show(memory, lanes, chosen & free, tick, new_x, new_y)
                tl.store(memory.catchers + lanes.number, NOBODY, chosen & free)
                tl.debug_barrier()
        x, y = tl.where(free, new_x, x), tl.where(free, new_y, y)
        pending &= ~free
        attempt += 1
    # One that finds no gap between the others stays, and is caught in a later step.
    report(memory, pending & ~needs_room, step, NO_ROOM)
    moved = caught & ~pending
    variant.restart(memory, lanes, moved, x, y, time_at(memory, lanes, step), branch(key, -1))
    variant.show(memory, lanes, moved, tick)
    tl.atomic_add(memory.captures + lanes.number, 1, moved, sem="relaxed")
    tl.atomic_add(memory.captures + catcher, 1, moved, sem="relaxed")
    show(memory, lanes, moved, tick, x, y)
    tl.debug_barrier()
    return x, y
