"""What all phases share while they are written: blocks, their slots and lists, and the status."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import Any

from abprl.backends._cpu import cloud, rows
from abprl.backends._cpu.lanes import (
    LANES,
    bits_of,
    floats,
    fma,
    from_bits,
    gather_pairs,
    lane_bits,
    lane_numbers,
    load,
    store,
    to_floats,
)
from abprl.backends._cpu.maths import Lanes
from abprl.backends._cpu.operations import run
from abprl.backends._cpu.values import (
    FLOAT,
    FLOATS,
    INDEX,
    WORDS,
    Memory,
    Value,
    Variable,
    builder,
    convert,
    counted,
)
from abprl.motions import Vector
from abprl.physics._step import slots
from abprl.physics._step.compose import Step
from abprl.physics._step.evaluation import LEAST_SQUARED_DISTANCE
from abprl.physics._step.lowering import Stage
from abprl.physics._step.slots import Slot

# By role, how to get a slot from its index.
Sources = Mapping[str, Callable[[int], Any]]


class Block:
    """The rows of one block: `block[row]` holds float32, and `block.words(row)` int32."""

    def __init__(self, memory: Memory, number: Value) -> None:
        self.memory, self.number = memory, number

    def __getitem__(self, row: Any) -> Lanes:
        return self.memory.read(row * LANES, FLOATS, LANES)

    def __setitem__(self, row: int, value: Lanes) -> None:
        store(self.memory, row * LANES, value)

    def words(self, row: int) -> Lanes:
        return load(self.memory, row * LANES)

    def vector(self, row: int) -> Vector:
        return Vector((self[row], self[row + 1]))

    def place(self, row: int = rows.X) -> Vector:
        return Vector((self.words(row), self.words(row + 1)))

    def put(self, first: int, values: Sequence[Lanes], apart: int = 1) -> None:
        for number, value in enumerate(values):
            self[first + apart * number] = value


class Writer:
    """One phase in the making. `machine_code.Frame` gives it all that the caller passes."""

    def __init__(self, step: Step, frame: Any) -> None:
        self.step, self.layout, self.frame = step, rows.Layout(step), frame
        self.number = frame.number
        flags = (cloud.TOO_FAR, cloud.PUSHED_THROUGH, cloud.PAIRS_STALE, cloud.WALLS_STALE)
        self._raised = {flag: Variable(floats(0.0)) for flag in flags}

    def blocks(self) -> Iterator[Block]:
        for number in counted(self.frame.first, self.frame.last):
            memory = self.frame.memory(cloud.BLOCKS).from_index(number * self.layout.stride)
            yield Block(memory, number)

    def listed(self, block: Block, table: int, depth: int, rows_each: int) -> Iterator[Memory]:
        first = block.number * self.frame.width(table)
        for entry in counted(first, first + block.memory.read(depth)):
            yield self.frame.memory(table).from_index(entry * (rows_each * LANES))

    def lengths(self, words: Vector) -> Vector:
        return Vector(to_floats(one) * self.number(("length", n)) for n, one in enumerate(words))

    def run(self, stage: Stage, block: Block, given: Sources | None = None) -> list[list[Lanes]]:
        """Write a stage for one block, whose rows hold the slots that are not `given`."""
        sources = {**self._sources(block), **(given or {})}
        if stage.summands:
            sources[slots.SUM] = self._sums(stage.summands, block, sources).__getitem__
        return stage.grouped(run(stage.outputs, _reader(sources)))

    def report(self, flag: int, lanes: Lanes) -> None:
        # As words, which need no packing inside a loop.
        raised = self._raised[flag]
        raised.value = from_bits(bits_of(raised.value) | _as_words(lanes))

    def status(self) -> Value:
        """A bit for each flag that any lane has reported."""
        bits = (
            Value(convert(lane_bits(bits_of(raised.value) != 0) != 0, INDEX)) & flag
            for flag, raised in self._raised.items()
        )
        return reduce(operator.or_, bits)

    def _sources(self, block: Block) -> Sources:
        frame, layout = self.frame, self.layout
        noise = frame.parity * self.step.shared.normals + layout.noise
        return {
            slots.NUMBER: self.number,
            slots.TABLE: frame.table,
            slots.TIME: lambda _: floats(frame.time),
            slots.DRAW: lambda n: floats(frame.memory(cloud.DRAWS, FLOAT).read(n)),
            slots.INPUT: lambda n: block[rows.INPUTS + n],
            slots.CONSTANT: lambda n: block[layout.constants[n]],
            slots.POSITION: lambda axis: self.lengths(block.place())[axis],
            slots.VALUE: lambda n: block[variable_row(n, rows.VALUE)],
            slots.CHANGE: lambda n: block[variable_row(n, rows.CHANGE)],
            slots.NORMAL: lambda n: block[noise + n],
            slots.MOVE: lambda axis: block[rows.MOVE_X + axis],
            slots.MADE: lambda axis: block[rows.MADE_X + axis],
        }

    def _sums(self, summands: Sequence[Any], block: Block, own: Sources) -> list[Lanes]:
        sums = [Variable(floats(0.0)) for _ in summands]
        for partners in self.listed(block, cloud.PAIRS, rows.PAIR_DEPTH, 1):
            read = _reader({**own, **self._of_pair(block, partners)})
            for total, summand in zip(sums, run(summands, read), strict=True):
                total.value += summand
        return [total.value for total in sums]

    def _of_pair(self, block: Block, partners: Memory) -> Sources:
        @cache
        def shown(row: int) -> Vector:
            blocks = self.frame.memory(cloud.BLOCKS)
            return Vector(gather_pairs(blocks.from_index(row * LANES), partners))

        separation = self.lengths(shown(rows.SHOWN_PLACE) - block.place())
        square = reduce(lambda total, d: fma(d, d, total), separation, LEAST_SQUARED_DISTANCE)
        # A lane without a partner lists itself. Its square is NaN, which fails every comparison.
        is_itself = load(partners, 0) == lane_numbers(0) * 2 + block.number * self.layout.stride
        square = from_bits(bits_of(square) | _as_words(is_itself))
        return {
            slots.SEPARATION: separation.__getitem__,
            slots.SQUARE: lambda _: square,
            slots.SHOWN: lambda n: from_bits(shown(self.layout.shown + n // 2 * 2)[n % 2]),
        }


def variable_row(variable: int, part: int) -> int:
    return rows.VARIABLES + rows.PER_VARIABLE * variable + part


def _reader(sources: Sources) -> Callable[[Slot], Any]:
    return lambda slot: sources[slot.role](slot.index)


def _as_words(mask: Lanes) -> Lanes:
    return Value(builder().sext(mask.code, WORDS))
