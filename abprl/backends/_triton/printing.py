"""Graphs of elementwise operations, printed as Triton functions."""

import hashlib
import linecache
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from inspect import signature
from typing import Any

import numpy as np
import triton
import triton.language as tl
from numpy.polynomial import Chebyshev, Polynomial

from abprl._graph.expressions import ZERO, Expression, Program, apply, constant, variable, where
from abprl._graph.tracing import traced

_TEMPLATES = {
    "add": "{} + {}",
    "multiply": "{} * {}",
    "negate": "{} * -1.0",  # Triton may subtract from 0, which loses the sign of a zero.
    "reciprocal": "1.0 / {}",
    **{name: f"tl.{name}({{}})" for name in ("sqrt", "exp", "log", "erf", "abs", "floor")},
    "minimum": "tl.minimum({}, {}, tl.PropagateNan.ALL)",
    "maximum": "tl.maximum({}, {}, tl.PropagateNan.ALL)",
    "less": "{} < {}",
    "at_most": "{} <= {}",
    "equal": "{} == {}",
    # The interpreter's & and | fail between one flag and a block of them.
    "both": "tl.where({}, {}, False)",
    "either": "tl.where(~{}, {}, True)",
    "not": "~{}",
    "where": "tl.where({}, {}, {})",
    # A table is its address and its last index. NaN fails the test, and so reads the first entry.
    "lookup": "tl.load({1} + tl.where({0} > 0, tl.minimum({0}, {1}_last), 0.0).to(tl.int32))",
}


def fitted(
    function: Callable[[np.ndarray], Any], degree: int, low: float, high: float, x: Expression
) -> Expression:
    """The polynomial in `x` that follows `function` between `low` and `high`."""
    middle, half = (low + high) / 2, (high - low) / 2
    series = Chebyshev.interpolate(lambda u: function(middle + half * u), degree)
    scaled, coefficients = (x - middle) * (1 / half), series.convert(kind=Polynomial).coef
    return reduce(lambda total, one: total * scaled + float(one), coefficients[::-1], ZERO)


def _wave(x: Expression, lead: float) -> Expression:
    """sin(x + `lead` π). NVIDIA's own keeps an array in memory, for the sake of huge arguments."""
    half_turns = apply("floor", x * (1 / math.pi) + (lead + 0.5))
    # The first part of π has so few bits that its multiples are exact.
    rest = x - (half_turns - lead) * 3.140625 - (half_turns - lead) * (math.pi - 3.140625)
    rest = apply("minimum", apply("maximum", rest, -1.6), 1.6)
    size = rest * fitted(lambda s: np.sin(s**0.5) / s**0.5, 4, 0.0, 2.5, rest * rest)
    return where(apply("equal", 2.0 * apply("floor", 0.5 * half_turns), half_turns), size, -size)


# Triton has the next three only in the vendors' libraries, which its interpreter cannot run.


def _tanh(x: Expression) -> Expression:
    near_zero = x * fitted(lambda s: np.tanh(s**0.5) / s**0.5, 4, 0.0, 0.25, x * x)
    beyond = 1.0 - 2.0 / (apply("exp", 2.0 * x) + 1.0)
    return where(apply("less", x * x, 0.25), near_zero, beyond)


def _atan2(y: Expression, x: Expression) -> Expression:
    across, up = apply("abs", x), apply("abs", y)
    larger = apply("maximum", across, up)
    ratio = where(apply("equal", larger, 0.0), 0.0, apply("minimum", across, up) / larger)
    angle = ratio * fitted(lambda s: np.arctan(s**0.5) / s**0.5, 8, 0.0, 1.0, ratio * ratio)
    angle = where(apply("less", across, up), math.pi / 2 - angle, angle)
    angle = where(apply("less", x, 0.0), math.pi - angle, angle)
    # The reciprocal shows the sign of a zero too.
    return where(apply("less", 1.0 / y, 0.0), -angle, angle)


def _power(base: Expression, exponent: Expression) -> Expression:
    size = apply("exp", exponent * apply("log", apply("abs", base)))
    size = where(apply("equal", exponent, 0.0), 1.0, size)
    remainder = exponent - 2.0 * apply("floor", 0.5 * exponent)
    if_odd = where(apply("equal", remainder, 1.0), -size, math.nan)
    if_negative = where(apply("equal", remainder, 0.0), size, if_odd)
    return where(apply("less", base, 0.0), if_negative, size)


def _whole_power(base: Expression, exponent: int) -> Expression:
    if exponent == 1:
        return base
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


_LOWERINGS: dict[str, Callable[..., Expression]] = {
    **{name: partial(apply, name) for name in _TEMPLATES},
    "where": where,
    "sin": partial(_wave, lead=0.0),
    "cos": partial(_wave, lead=0.5),
    "tanh": _tanh,
    "atan2": _atan2,
    "power": _power,
    "whole_power": _whole_power,
}


class Printer:
    """Collects the lines of one function, whose constants are of the type `dtype`. It may call
    the Triton functions in `helpers`."""

    def __init__(
        self, arguments: Sequence[str], dtype: str = "tl.float32", helpers: Mapping[str, Any] = {}
    ) -> None:
        self._arguments, self.dtype, self._helpers = arguments, dtype, helpers
        self._lines: list[str] = []
        self._indent = "    "

    def do(self, code: str) -> None:
        self._lines.append(f"{self._indent}{code}\n")

    @contextmanager
    def indented(self, heading: str) -> Iterator[None]:
        self.do(heading)
        self._indent += "    "
        yield
        self._indent = self._indent[:-4]

    def let(self, code: str, name: str | None = None) -> str:
        """Assign `code` to a name, and return that."""
        name = name or f"v{len(self._lines)}"
        self.do(f"{name} = {code}")
        return name

    def number(self, value: float) -> str:
        literal = repr(value) if math.isfinite(value) else f"float('{value}')"
        return self.let(f"tl.full((), {literal}, {self.dtype})")

    def graph(self, outputs: Iterable[Expression], read: Callable[[Any], str] = str) -> list[str]:
        """Print a graph, and return its outputs' names. `read` gives the code for a variable."""
        lowered = Program(outputs, _LOWERINGS, constant)(variable)
        operations = {name: partial(self._operation, name) for name in _TEMPLATES}
        return Program(lowered, operations, self.number)(read)

    def function(self, name: str, results: Sequence[str]) -> Any:
        self.do(f"return {', '.join(results)}")
        source = f"def {name}({', '.join(self._arguments)}):\n{''.join(self._lines)}"
        return _jit(name, source, self._helpers)

    def _operation(self, name: str, *operands: str) -> str:
        return self.let(_TEMPLATES[name].format(*operands))


def printed(name: str, arguments: Sequence[str], outputs: Sequence[Expression], dtype: str) -> Any:
    """A Triton function of a graph's variables."""
    printer = Printer(arguments, dtype)
    return printer.function(name, printer.graph(outputs))


def traced_function(function: Callable[..., Any], dtype: str, outputs: slice = slice(None)) -> Any:
    """One of the step's elementwise torch functions, with some of its `outputs`."""
    arguments = list(signature(function).parameters)
    return printed(function.__name__, arguments, traced(function)[outputs], dtype)


def _jit(name: str, source: str, helpers: Mapping[str, Any]) -> Any:
    # Triton reads a function's source through `linecache`, and tells functions apart by module.
    module = f"abprl_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    file = f"<{module}>"
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    namespace: dict[str, Any] = {"__name__": module, "tl": tl, **helpers}
    exec(compile(source, file, "exec"), namespace)
    return triton.jit(namespace[name])
