"""Launches the kernels, in slices that end soon enough for Ctrl-C."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import torch
import triton
from torch import Tensor

from abprl._support import compiling
from abprl.backends._triton import kernels
from abprl.backends._triton._rehearsal import rehearse
from abprl.backends._triton.memory import (
    FAULTS,
    LATER_TOO_CLOSE,
    NO_ROOM,
    NOT_FINITE,
    NOT_OPEN,
    TOO_CLOSE,
    TOO_FAR,
    Memory,
)
from abprl.backends._triton.packing import NO_FAILURE, Packing
from abprl.backends.base import UNCHANGED, Backend, Call, Conditions
from abprl.errors import BadValue, SimulationError
from abprl.physics._placing import placement
from abprl.physics.state import State
from abprl.physics.world import World

IS_INTERPRETED = not isinstance(kernels.begin, triton.JITFunction)
# The fewest and the most lanes of a program. On a GPU, each is a thread: a warp has up to 64, and
# beyond 256 each gets fewer registers. The interpreter takes as long for a few as for thousands.
BLOCKS = (4096, 4096) if IS_INTERPRETED else (64, 256)
# A slice ends at the first of these limits. Where it ends changes no bit of the result.
STEPS_PER_SLICE = 2**14
LANE_STEPS_PER_SLICE = 2**28
FIRST_LIST_WIDTH = 12
# Kernels count entries in 32 bits.
MOST_ENTRIES = 2**30
# The kernels that this process has compiled, by variant and device.
_LAUNCHED: dict[Any, set[str]] = {}


@contextmanager
def _compiling() -> Iterator[None]:
    compiling.begin()
    try:
        yield
    finally:
        compiling.end()


def _compile_apart(kernel: Any, arguments: tuple, options: dict[str, Any]) -> None:
    """Compile in a copy of this process. The launch then finds the result in Triton's cache."""
    driver = triton.runtime.driver.active
    device, target = driver.get_current_device(), driver.get_current_target()

    def compile_without_gpu() -> None:
        driver.get_current_device, driver.get_current_target = lambda: device, lambda: target
        driver.get_current_stream = lambda _: 0
        kernel.warmup(*arguments, grid=(1,), **options)

    rehearse(compile_without_gpu)


class TritonBackend(Backend):
    """Draws the torch backend's random numbers, and follows it up to float32's rounding.

    It cannot move bodies; `choice` sends those to the torch backend.
    """

    runs_python = False

    def __init__(self, world: World, device: torch.device) -> None:
        super().__init__(world, device)
        if world.bodies:
            raise BadValue("backend", "triton", "torch or cpu for rigid bodies")
        self._packing = Packing(self.interactions, device, *BLOCKS)
        self._width = FIRST_LIST_WIDTH if world.pair_terms else 0
        self._launched = _LAUNCHED.setdefault((self._packing.variant, device), set())

    def _advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions = UNCHANGED,
    ) -> None:
        call = Call(state, speed, torque, steps, conditions)
        steps, dt = self.world.schedule(steps)
        memory, failure = self._run(call, steps, dt)
        if failure == NO_FAILURE:
            self._write_values(state, self._packing.unpack(memory, state))
            return
        steps_begun, fault = divmod(failure, FAULTS.value)
        if fault == TOO_FAR.value:
            # The same steps again, but for the last, give the state in which to find the cause.
            memory, _ = self._run(call, steps_begun - 1, dt)
            self._write_values(state, self._packing.unpack(memory, state))
            raise self._went_too_far(call, (steps_begun - 1) * dt, dt)
        raise {
            NOT_FINITE.value: self._not_finite,
            NOT_OPEN.value: self._not_open,
            TOO_CLOSE.value: self._pushed_through,
            LATER_TOO_CLOSE.value: self._pushed_through,
            NO_ROOM.value: lambda: SimulationError(placement.NO_ROOM),
        }[fault]()

    def _run(self, call: Call, steps: int, dt: float) -> tuple[Memory, int]:
        """Advance a copy of the state, with lists as wide as they need to be. The number is the
        earliest failure, as `memory.report` writes it."""
        lanes = len(call.speed) * self._packing.pieces * self._packing.size
        while True:
            self._check_size(lanes)
            memory = self._packing.pack(call, dt, self._width)
            with self._launching():
                failure, partners = self._run_slices(memory, steps)
            if partners <= self._width:
                return memory, failure
            self._width = min(partners + partners // 2, self._packing.size)

    def _run_slices(self, memory: Memory, steps: int) -> tuple[int, int]:
        work = len(memory.captures) * (1 + self._width // FIRST_LIST_WIDTH)
        per_slice = max(1, min(STEPS_PER_SLICE, LANE_STEPS_PER_SLICE // work))
        failure, partners = NO_FAILURE, 0
        self._launch(kernels.begin, memory)
        for first in range(0, steps, per_slice):
            self._launch_steps(memory, first, min(steps, first + per_slice))
            failure, partners = memory.outcome.tolist()  # The only wait for the device.
            if failure != NO_FAILURE or partners > self._width:
                break
        return failure, partners

    def _launch_steps(self, memory: Memory, first: int, end: int) -> None:
        variant = self._packing.variant
        moves = 1 if variant.second_move is None else 2
        ticks = range(first * moves, end * moves)
        if self._packing.is_fused:
            self._launch(kernels.run_steps, memory, ticks.start, ticks.stop)
            return
        for tick in ticks:
            is_second = tick % moves == 1
            if is_second or variant.first_sums:
                self._launch(kernels.link_cells, memory, tick)
                self._launch(kernels.list_partners, memory, tick)
            self._launch(kernels.move, memory, tick)
            if variant.has_predators and not is_second:
                self._launch(kernels.find_caught, memory, tick + 1)
                self._launch(kernels.put_back, memory, tick + 1, grid=len(memory.caught_at))

    def _launch(self, kernel: Any, memory: Memory, *arguments: int, grid: int = 0) -> None:
        grid = grid or -(-len(memory.captures) // self._packing.per_program)
        everything = (memory, *arguments, self._packing.variant)
        is_new = not IS_INTERPRETED and kernel.__name__ not in self._launched
        with _compiling() if is_new else nullcontext():
            if is_new:
                _compile_apart(kernel, everything, self._options)
            kernel[(grid,)](*everything, **self._options)
        self._launched.add(kernel.__name__)

    @cached_property
    def _options(self) -> dict[str, Any]:
        if IS_INTERPRETED:
            return {}
        target = triton.runtime.driver.active.get_current_target()
        return {
            "num_warps": self._packing.variant.block // target.warp_size,  # A thread for each lane.
            "num_stages": 1,  # No load may move into an earlier pass of a loop.
            "enable_fp_fusion": False,  # Products and sums round as in the interpreter.
            # Left to itself, NVIDIA's assembler spills registers to fit more programs on a core.
            **({"maxnreg": 255} if target.backend == "cuda" else {}),
        }

    def _launching(self) -> AbstractContextManager[Any]:
        """Triton launches on the current GPU. Its interpreter would warn of unused lanes' NaN."""
        return np.errstate(all="ignore") if IS_INTERPRETED else torch.cuda.device(self._device)

    def _check_size(self, lanes: int) -> None:
        if lanes * self._packing.rows > MOST_ENTRIES:
            raise SimulationError(
                f"The Triton kernels take at most {MOST_ENTRIES // self._packing.rows:,} particles"
                " in all replicas together. Use fewer replicas."
            )
        if lanes * self._width > MOST_ENTRIES:
            width, self._width = self._width, FIRST_LIST_WIDTH
            raise SimulationError(
                f"Lists of {width} partners for each of {lanes:,} particles would not fit in"
                " memory. Shorten the cutoff, spread the particles out, or use fewer replicas."
            )
