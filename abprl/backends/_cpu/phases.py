"""The phases of a call, written for one `Step`. Each works through a range of blocks.

- `prepare` works out the constants, once in a call.
- `propose` evaluates one of the step's moves, from the state before it.
- `reflect` bounces the moves off the listed walls.
- `commit` applies them.
- `respawn` gives one lane the variables of a particle that has been put back.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product, starmap

from abprl.backends._cpu import cloud, rows
from abprl.backends._cpu.bounce import reflect
from abprl.backends._cpu.generator import normals
from abprl.backends._cpu.lanes import (
    LANES,
    lane_bits,
    lane_numbers,
    prefetch,
    store_pairs,
    to_words,
    where,
)
from abprl.backends._cpu.maths import Lanes
from abprl.backends._cpu.values import Variable, when
from abprl.backends._cpu.writer import Block, Sources, Writer, variable_row
from abprl.physics._step import slots
from abprl.physics._step.compose import ORIENTATION, Step
from abprl.physics._step.lowering import Stage

# Partners in the next row of cells lie up to ROW_AHEAD blocks ahead.
BLOCKS_AHEAD, ROW_AHEAD = 4, 1500 // LANES
# So many pairs of normals are drawn side by side. More would run out of registers.
PAIRS_AT_ONCE = 4

Phase = Callable[[Writer], None]


def phases_of(step: Step, prefetches: bool) -> list[Phase]:
    """What writes each phase, in `cloud`'s order. `prefetches` suits clouds beyond the caches."""
    works = (_prepare, _respawn, reflect, partial(_commit, prefetches=prefetches))
    moves = (partial(_propose, stage=stage, prefetches=prefetches) for stage in step.moves)
    return [*(partial(_for_each_block, work=work) for work in works), *moves]


def commits_at_once(step: Step) -> bool:
    """Whether `propose` also commits, as it may if no move depends on another or on a wall."""
    return not (step.has_walls or step.has_bodies or any(one.summands for one in step.moves))


def _for_each_block(writer: Writer, work: Callable[[Writer, Block], None]) -> None:
    for block in writer.blocks():
        work(writer, block)


def _prepare(writer: Writer, block: Block) -> None:
    (constants,) = writer.run(Stage((writer.step.shared.constants,)), block)
    for row, constant in zip(writer.layout.constants, constants, strict=True):
        block[row] = constant
    _show(writer, block)


def _propose(writer: Writer, stage: Stage, prefetches: bool) -> None:
    draws = stage is writer.step.moves[0]
    # A loop of its own is quicker for the noise, unless it has to fetch the blocks again.
    if draws and not prefetches:
        with when(writer.frame.parity == 0):
            _for_each_block(writer, _draw_noise)
    for block in writer.blocks():
        if prefetches:
            _prefetch(writer, block, _rows_of_proposals(writer))
            _prefetch_partners(writer, block)
        if draws and prefetches:
            with when(writer.frame.parity == 0):
                noise = range(writer.layout.noise, writer.layout.shown - writer.step.shared.normals)
                _prefetch(writer, block, (*range(rows.GENERATOR, rows.X), *noise))
                _draw_noise(writer, block)
        move, changes, faults = writer.run(stage, block)
        if commits_at_once(writer.step):
            failed = Variable(lane_bits(faults[0]))
            with when(failed.value != 0):
                failed.value &= lane_bits(_is_used(block))
                writer.report(cloud.TOO_FAR, faults[0] & _is_used(block))
            with when(failed.value == 0):
                _apply(
                    writer, block, {slots.MOVE: move.__getitem__, slots.CHANGE: changes.__getitem__}
                )
        else:
            is_used = _is_used(block)
            writer.report(cloud.TOO_FAR, faults[0] & is_used)
            writer.report(cloud.PUSHED_THROUGH, faults[1])
            block.put(rows.MOVE_X, [where(is_used, part, 0.0) for part in move])
            block.put(variable_row(0, rows.CHANGE), changes, rows.PER_VARIABLE)


def _is_used(block: Block) -> Lanes:
    return block.words(rows.KIND) >= 0


def _commit(writer: Writer, block: Block, prefetches: bool) -> None:
    if prefetches:
        used = (rows.LISTED_X, rows.LISTED_Y, rows.SHOWN_PLACE, rows.SHOWN_PLACE + 1)
        variables = range(rows.VARIABLES, variable_row(writer.step.variables, 0))
        _prefetch(writer, block, (*used, *range(rows.X, rows.COUNTS), *variables))
    if not commits_at_once(writer.step):
        _apply(writer, block, {})


def _apply(writer: Writer, block: Block, proposed: Sources) -> None:
    step = writer.step
    move, changes = writer.run(step.settle, block, proposed)
    place = block.place() + [to_words(d * writer.number(("words", n))) for n, d in enumerate(move)]
    block.put(rows.X, place)
    block.put(rows.MOVED_X, block.vector(rows.MOVED_X) + move)
    if step.has_bridges:
        block.put(rows.MOVE_X, move)
    # Kahan's summation. A value that has met a limit begins afresh.
    gains = [one + block[variable_row(n, rows.RESIDUAL)] for n, one in enumerate(changes)]
    olds = [block[variable_row(n, rows.VALUE)] for n in range(len(changes))]
    sums = [old + gain for old, gain in zip(olds, gains, strict=True)]
    (news,) = writer.run(step.confine, block, {slots.VALUE: sums.__getitem__})
    for n, (gain, old, total, new) in enumerate(zip(gains, olds, sums, news, strict=True)):
        lost = gain - (total - old)
        lost = lost if new is total or n == ORIENTATION else where(new == total, lost, 0.0)
        block.put(variable_row(n, rows.VALUE), (new, lost))
    if any(stage.summands for stage in step.moves):
        store_pairs(block.memory, rows.SHOWN_PLACE * LANES, *place)
        _show(writer, block)
        way, half_skin = (
            writer.lengths(place - block.place(rows.LISTED_X)),
            writer.number("skin") / 2,
        )
        writer.report(cloud.PAIRS_STALE, way.dot(way) > half_skin * half_skin)


def _respawn(writer: Writer, block: Block) -> None:
    """The caller passes the lane in place of the parity."""
    is_chosen = lane_numbers(0) == writer.frame.parity
    for n, start in enumerate(writer.run(writer.step.respawn, block)[0]):
        for part, value in ((rows.VALUE, start), (rows.RESIDUAL, 0.0)):
            block[variable_row(n, part)] = where(is_chosen, value, block[variable_row(n, part)])
    _show(writer, block)


def _show(writer: Writer, block: Block) -> None:
    (shown,) = writer.run(Stage((writer.step.shared.shown,)), block)
    for first in range(0, len(shown), 2):
        both: Sequence[Lanes] = [*shown, shown[-1]][first : first + 2]
        store_pairs(block.memory, (writer.layout.shown + first) * LANES, *both)


def _draw_noise(writer: Writer, block: Block) -> None:
    generators, pairs = block.memory.from_index(rows.GENERATOR * LANES), writer.step.shared.normals
    for first in range(0, pairs, PAIRS_AT_ONCE):
        drawn = normals(generators, 0, min(PAIRS_AT_ONCE, pairs - first))
        block.put(writer.layout.noise + 2 * first, drawn)


def _rows_of_proposals(writer: Writer) -> list[int]:
    """Those that every step uses. A large box waits for memory, so each row more costs time."""
    layout, step = writer.layout, writer.step
    parts = product(range(step.variables), (rows.VALUE, rows.CHANGE))
    return [
        *(rows.KIND, rows.SHOWN_PLACE, rows.SHOWN_PLACE + 1, rows.COUNTS),
        *range(rows.X, rows.MOVED_X),
        *starmap(variable_row, parts),
        *layout.constants[2:],
        *range(layout.shown - step.shared.normals, layout.shown),
    ]


def _prefetch(writer: Writer, block: Block, used: Sequence[int]) -> None:
    ahead = block.memory.from_index(BLOCKS_AHEAD * writer.layout.stride)
    for line in sorted({row * LANES // rows.CACHE_LINE_WORDS for row in used}):
        prefetch(ahead, line * rows.CACHE_LINE_WORDS)


def _prefetch_partners(writer: Writer, block: Block) -> None:
    prefetch(block.memory, ROW_AHEAD * writer.layout.stride + rows.SHOWN_PLACE * LANES)
    partners = writer.frame.memory(cloud.PAIRS)
    first = (block.number + BLOCKS_AHEAD) * writer.frame.width(cloud.PAIRS) * LANES
    for word in range(0, 6 * LANES, rows.CACHE_LINE_WORDS):
        prefetch(partners, first + word)
