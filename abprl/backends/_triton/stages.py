"""A world's step as Triton functions. They read their numbers from arrays, and have none built in.

Moves and changes are found in float32, and are added up in float64.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from abprl.backends._triton import memory, noise, pairs, walls
from abprl.backends._triton.printing import Printer
from abprl.physics._step import slots
from abprl.physics._step.compose import Step
from abprl.physics._step.lowering import Stage
from abprl.physics._step.slots import Slot

_HELPERS = {
    one.__name__: one
    for one in (
        *(memory.halt, memory.row_of, memory.shown_row, noise.branch, noise.normal, noise.uniform),
        *(pairs.own_words, pairs.partner, pairs.partner_count, walls.reflect),
    )
}
_WIDE = "tl.float64"


class Stages(NamedTuple):
    """The functions that kernels call.

    Attributes:
        first_move: Makes the step's first move, but for adding it to the position; returns it.
        second_move: Likewise, or None if the step has only one.
        restart: Gives the chosen lanes the variables of a particle that has been put back.
        show: Stores what partners read of the chosen lanes, besides their place.
    """

    first_move: Any
    second_move: Any
    restart: Any
    show: Any


@cache
def stages_of(step: Step) -> Stages:
    first, *later = (_move(step, number) for number in range(len(step.moves)))
    return Stages(first, later[0] if later else None, _restart(step), _show(step))


class _StagePrinter(Printer):
    def __init__(self, *arguments: str) -> None:
        super().__init__(("memory", "lanes", *arguments), helpers=_HELPERS)
        self.zero = self.let("tl.full(lanes.used.shape, 0.0, tl.float32)")

    def stage(
        self, stage: Stage, given: Mapping[str, Callable[[int], str]], dtype: str = "tl.float32"
    ) -> list[list[str]]:
        """Print a stage, whose slots are in memory unless they are `given`."""

        def read(slot: Slot) -> str:
            if slot.role == slots.TABLE:
                table = self.let(f"memory.samples + tl.load(memory.places + {2 * slot.index})")
                last = f"tl.load(memory.places + {2 * slot.index + 1}).to({dtype})"
                self.let(last, f"{table}_last")
                return table
            return self.let(
                f"({(given.get(slot.role) or _STORED[slot.role])(slot.index)}).to({dtype})"
            )

        self.dtype = dtype
        return stage.grouped(self.graph(stage.outputs, read))

    def store_values(self, values: Sequence[str], chosen: str) -> None:
        for index, value in enumerate(values):
            whole = f"({value} + {self.zero}).to({_WIDE})"
            self.do(
                f"tl.store(row_of(memory, memory.variables, lanes, {index}), {whole}, {chosen})"
            )


_STORED: dict[str, Callable[[int], str]] = {
    slots.NUMBER: "tl.load(memory.parameters + {})".format,
    slots.CONSTANT: "tl.load(row_of(memory, memory.constants, lanes, {}), lanes.used, 0.0)".format,
    slots.VALUE: "tl.load(row_of(memory, memory.variables, lanes, {}), lanes.used, 0.0)".format,
    slots.POSITION: ("x", "y").__getitem__,
    slots.TIME: lambda _: "time",
    slots.NORMAL: "normal(branch(key, {}))".format,
    slots.DRAW: f"uniform(branch(key, {{}}), {_WIDE})".format,
}


def _move(step: Step, number: int) -> Any:
    stage, printer = step.moves[number], _StagePrinter("x", "y", "time", "key", "step", "tick")
    sums = _sums(printer, stage) if stage.summands else []
    move, changes, faults = printer.stage(stage, {slots.SUM: sums.__getitem__})
    flags = ", ".join(f"tl.where({fault}, lanes.used, False)" for fault in faults)
    failed = printer.let(f"halt(memory, lanes, step, {flags}, {number})")
    move, changes = (
        [printer.let(f"tl.where({failed}, 0.0, {one}).to({_WIDE})") for one in group]
        for group in (move, changes)
    )
    if step.has_walls:
        printer.do(f"made_x, made_y = reflect(memory, lanes.used, x, y, {', '.join(move)})")
    given = {slots.MOVE: move, slots.CHANGE: changes, slots.MADE: ("made_x", "made_y")}
    move, changes = printer.stage(step.settle, {k: v.__getitem__ for k, v in given.items()}, _WIDE)
    added = {slots.VALUE: lambda n: f"{_STORED[slots.VALUE](n)} + {changes[n]}"}
    printer.store_values(printer.stage(step.confine, added, _WIDE)[0], "lanes.used")
    return printer.function("move", [f"{part} + {printer.zero}" for part in move])


def _sums(printer: _StagePrinter, stage: Stage) -> list[str]:
    sums = [printer.let(printer.zero) for _ in stage.summands]
    printer.do("word_x, word_y = own_words(memory, lanes, tick)")
    printer.do("count = partner_count(memory, lanes)")
    with printer.indented("for entry in range(tl.max(count, 0)):"):
        printer.do(
            "other, dx, dy, square = partner(memory, lanes, word_x, word_y, entry, count, tick)"
        )
        given = {
            slots.SEPARATION: ("dx", "dy").__getitem__,
            slots.SQUARE: lambda _: "square",
            slots.SHOWN: "tl.load(shown_row(memory, other, {}, tick), entry < count, 0.0)".format,
        }
        for total, summand in zip(
            sums, *printer.stage(Stage((stage.summands,)), given), strict=True
        ):
            printer.let(f"{total} + {summand}", total)
    return sums


def _restart(step: Step) -> Any:
    printer = _StagePrinter("chosen", "x", "y", "time", "key")
    printer.store_values(printer.stage(step.respawn, {}, _WIDE)[0], "chosen")
    return printer.function("restart", [])


def _show(step: Step) -> Any:
    printer = _StagePrinter("chosen", "tick")
    for index, shown in enumerate(printer.stage(Stage((step.shared.shown,)), {})[0]):
        row = f"shown_row(memory, lanes.number, {index}, tick)"
        printer.do(f"tl.store({row}, {shown} + {printer.zero}, chosen)")
    return printer.function("show", [])
