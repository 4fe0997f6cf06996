"""From a step to machine code, which is cached by what it computes, and how the loop calls it."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import types
from torch import Tensor

from abprl._support import compiling
from abprl.backends._cpu import cloud, target
from abprl.backends._cpu.cache import cached_bytes
from abprl.backends._cpu.lanes import floats, for_numba
from abprl.backends._cpu.phases import phases_of
from abprl.backends._cpu.values import (
    FLOAT,
    INDEX,
    WORD,
    Memory,
    Value,
    builder,
    convert,
    writing_with,
)
from abprl.backends._cpu.writer import Writer
from abprl.physics._step.compose import Step

# The frame, the first block and the one after the last, the step's parity and the time.
SIGNATURE = ir.FunctionType(INDEX, [INDEX.as_pointer(), INDEX, INDEX, INDEX, FLOAT])


class Frame:
    """What a phase is passed. All of it is read once, before the phase's loop.

    `slots` gathers, for each number that is asked for, its place in `Physics.numbers`.
    """

    def __init__(self, function: ir.Function, slots: dict[Any, int]) -> None:
        self._frame, self._slots = function.args[0], slots
        self.first, self.last, self.parity, self.time = map(Value, function.args[1:])
        self.entry = ir.IRBuilder(function.append_basic_block())

    def memory(self, slot: int, element: Any = WORD) -> Memory:
        pointer = self.entry.inttoptr(self._word(slot), element.as_pointer())
        return Memory(pointer, Value(self._word(slot + 1)), element)

    def width(self, slot: int) -> Value:
        return Value(self._word(slot + 2))

    def number(self, key: Any) -> Value:
        with writing_with(self.entry):
            return floats(self._slot(key, FLOAT))

    def table(self, index: int) -> tuple[Memory, Value]:
        """Its samples, and the index of the last."""
        with writing_with(self.entry):
            start = self._slot(("start", index), WORD)
            samples = self.memory(cloud.NUMBERS, FLOAT).from_index(start)
        return samples, self.number(("last", index))

    def _slot(self, key: Any, element: Any) -> Value:
        return self.memory(cloud.NUMBERS, element).read(
            self._slots.setdefault(key, len(self._slots))
        )

    def _word(self, slot: int) -> Any:
        return self.entry.load(self.entry.gep(self._frame, [INDEX(slot)]))


class Kernel(NamedTuple):
    """The compiled phases. Their code lives as long as `engine` does."""

    addresses: np.ndarray
    slots: dict[Any, int]
    engine: Any

    def numbers(self, numbers: Mapping[Any, float], tables: Sequence[Tensor]) -> np.ndarray:
        """The array that the phases read their arguments from."""
        known: dict[Any, Any] = dict(numbers)
        end = len(self.slots)
        for index, table in enumerate(tables):
            known["start", index] = np.int32(end).view(np.float32)
            known["last", index] = len(table) - 1
            end += len(table)
        parts = [[known[key] for key in self.slots], *(table.numpy() for table in tables)]
        with np.errstate(over="ignore"):
            return np.concatenate([np.array(part, np.float32) for part in parts])


@cache
def kernel_for(step: Step, prefetches: bool) -> Kernel:
    module = ir.Module()
    slots: dict[Any, int] = {}
    phases = {f"phase_{n}": phase for n, phase in enumerate(phases_of(step, prefetches))}
    for name, write in phases.items():
        function = ir.Function(module, SIGNATURE, name)
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # Or the lanes that spill would straddle cache lines.
        # Variables are put at the start of the first block, which would upset another builder.
        variables = function.append_basic_block()
        frame, body = Frame(function, slots), function.append_basic_block()
        ir.IRBuilder(variables).branch(frame.entry.block)
        with writing_with(ir.IRBuilder(body)):
            writer = Writer(step, frame)
            write(writer)
            builder().ret(writer.status().code)
        frame.entry.branch(body)
    engine = load_module(module)
    addresses = [engine.get_function_address(name) for name in phases]
    return Kernel(np.array(addresses, np.int64), slots, engine)


def load_module(module: ir.Module) -> Any:
    """An engine that holds the module's machine code."""
    text = str(module)
    name = f"phases_{hashlib.sha256(text.encode()).hexdigest()[:32]}_{target.FINGERPRINT}.bin"
    code = cached_bytes(name, lambda: _compile(text))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machines = llvm.Target.from_triple(llvm.get_process_triple())
    return machines.create_target_machine(target.NAME, target.FEATURES, opt=3, jit=True)


def _compile(text: str) -> bytes:
    compiling.begin()
    try:
        machine, module = _machine(), llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return machine.emit_object(module)
    finally:
        compiling.end()


@for_numba(types.int64)
def call_phase(address: Any, frame: Any, first: Any, last: Any, parity: Any, time: Any) -> Any:
    function = builder().inttoptr(address.code, SIGNATURE.as_pointer())
    numbers = map(convert, (first, last, parity, time), SIGNATURE.args[1:])
    return Value(builder().call(function, [frame.pointer, *numbers]))
