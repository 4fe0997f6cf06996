"""The step's world-independent functions, written into Numba's code for one float64 at a time."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import types

from abprl._graph.expressions import CONDITIONS, Program, real
from abprl._graph.tracing import traced
from abprl.backends._cpu.lanes import for_numba
from abprl.backends._cpu.operations import OPERATIONS
from abprl.backends._cpu.values import Value, builder, call, convert

_DOUBLE = ir.DoubleType()
_ARITHMETIC = ("add", "multiply", "negate", "reciprocal", "whole_power", *CONDITIONS)
_INTRINSICS = ("sqrt", "exp", "sin", "cos", "floor", "minimum", "maximum")


def _double(number: Any) -> Value:
    return Value(convert(number, _DOUBLE))


def _intrinsic(name: str, *operands: Value) -> Value:
    return Value(call(f"llvm.{name}.f64", _DOUBLE, *(one.code for one in operands)))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: OPERATIONS[name] for name in _ARITHMETIC},
    **{name: partial(_intrinsic, name) for name in _INTRINSICS},
    "abs": partial(_intrinsic, "fabs"),
    "where": lambda *operands: Value(builder().select(*(one.code for one in operands))),
}


def inlined(function: Any) -> Any:
    """An elementwise torch function, for Numba's functions to call. A flag comes back as 0 or 1."""
    graphs, signature = list(map(real, traced(function))), inspect.signature(function)

    def write(*arguments: Value) -> Any:
        values = dict(zip(signature.parameters, map(_double, arguments), strict=True))
        results = Program(graphs, _OPERATIONS, _double)(values.__getitem__)
        return tuple(results) if len(graphs) > 1 else results[0]

    vars(write)["__signature__"] = signature
    result = types.UniTuple(types.float64, len(graphs)) if len(graphs) > 1 else types.float64
    return for_numba(result)(write)
