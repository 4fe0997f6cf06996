"""Lowered graphs in plain torch: on any device, in float64, and differentiable."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from abprl._graph.expressions import Program, torch_program
from abprl.motions import Vector
from abprl.physics._step import slots
from abprl.physics._step.lowering import Graphs, Lowering, Stage
from abprl.physics._step.slots import Inputs, Slot

# Two particles in one place have no direction between them, and get no central force.
LEAST_SQUARED_DISTANCE = 1e-24
# By role, the tensors in the slots. Those of particles broadcast to [replicas, particles].
Slots = Mapping[str, Sequence[Tensor]]


class Partners(NamedTuple):
    """The pairs of a sum: flat indices of the particle and of the other, and the way between.

    Attributes:
        others: The slots from which the others show themselves, if not the same as the own.
    """

    first: Tensor
    second: Tensor
    separation: Tensor
    others: Slots | None = None


class Evaluator:
    """Runs the stages of one `Lowering`. `program` makes graphs ready to run on the device."""

    def __init__(
        self,
        lowering: Lowering,
        device: torch.device,
        program: Callable[..., Program] = torch_program,
    ) -> None:
        self._lowering, self.shared, self._device = lowering, lowering.shared(), device
        self._program = cache(lambda graphs: program(graphs, device))
        self._tables = [table.to(device) for table in lowering.tables()]
        self._numbers: tuple[float | None, Sequence[Tensor]] = None, ()

    def fixed(self, inputs: Inputs, dt: float) -> dict[str, Sequence[Tensor]]:
        """The slots that hold throughout a call."""
        if self._numbers[0] != dt:
            numbers = self._lowering.numbers(dt)
            self._numbers = dt, torch.tensor(numbers, dtype=torch.float64).to(self._device).unbind()
        fixed = {slots.NUMBER: self._numbers[1], slots.TABLE: self._tables, slots.INPUT: inputs}
        return fixed | {slots.CONSTANT: self._values(self.shared.constants, fixed)}

    def run(self, stage: Stage, given: Slots, pairs: Partners | None = None) -> list[list[Tensor]]:
        """The stage's groups of outputs. Each broadcasts to [replicas, particles]."""
        if stage.summands:
            assert pairs is not None
            given = {**given, slots.SUM: self._sums(stage.summands, given, pairs)}
        return stage.grouped(self._values(stage.outputs, given))

    def _values(self, graphs: Graphs, given: Slots) -> list[Tensor]:
        return self._program(graphs)(lambda slot: given[slot.role][slot.index])

    def _sums(self, summands: Graphs, own: Slots, pairs: Partners) -> list[Tensor]:
        first, second, separation, others = pairs
        like, parts = own[slots.POSITION][0], separation.unbind(-1)
        shown = self._values(self.shared.shown, others or own)

        def read(slot: Slot) -> Any:
            if slot.role == slots.SEPARATION:
                return parts[slot.index]
            if slot.role == slots.SQUARE:
                return Vector(parts).dot(parts).clamp(min=LEAST_SQUARED_DISTANCE)
            if slot.role == slots.SHOWN:
                return shown[slot.index].expand_as(like).take(second)
            value = own[slot.role][slot.index]
            is_shared = slot.role == slots.TABLE or not value.dim()
            return value if is_shared else value.expand_as(like).take(first)

        zeros = like.new_zeros(like.numel())
        values = self._program(summands)(read)
        return [zeros.index_add(0, first, one.expand_as(first)).view(like.shape) for one in values]
