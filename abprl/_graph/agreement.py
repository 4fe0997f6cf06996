"""Checks the graph of a user's function against what the function gives on real tensors."""

import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl._graph.expressions import (
    CONDITIONS,
    TORCH_OPERATIONS,
    Expression,
    Program,
    real,
    torch_program,
    variables_in,
)
from abprl._graph.functions import Unsupported
from abprl._graph.tracing import arguments_for, trace

_POINTS, _SHAKES = 32, 16
# Torch works in float32 wherever a plain number meets a flag, so only that much is asked for.
_ROUNDING, _UNDERFLOW = 1e-6, 1e-30
_EXACT = (*CONDITIONS, "where", "floor")


def require_agreement(
    function: Callable[..., Any],
    graphs: Sequence[Expression],
    names: Mapping[str, Expression],
    parameters: Mapping[str, float],
) -> None:
    """Refuse a `function` that torch evaluates otherwise than its traced `graphs` say.

    A point counts only where both are finite, and where torch can run the function at all.
    """
    if not graphs:
        return
    generator = torch.Generator().manual_seed(0)
    values = {name: _samples(name, generator) for name in variables_in(names.values())}
    values |= {n: torch.tensor([v] * _POINTS, dtype=torch.float64) for n, v in parameters.items()}
    columns = dict(zip(names, torch_program(names.values())(values.__getitem__), strict=True))
    arguments, numbers = arguments_for(function, columns), list(map(real, graphs))
    traced = _stacked(torch_program(numbers)(values.__getitem__))
    shaken = _stacked(_shaken(numbers, values, generator))
    allowed = 10 * ((shaken - traced).abs().amax(0) + _ROUNDING * traced.abs()) + _UNDERFLOW

    with _leaving_no_trace():
        if trace(function, names, set()) != tuple(graphs):
            raise Unsupported(
                "the same at every call, since what it does is recorded once. It can draw no random"
                " numbers, and keep nothing from one call to the next"
            )
        for point in range(_POINTS):
            here = {name: column[point].clone() for name, column in arguments.items()}
            called = _called(function, here)
            if called is None:
                continue
            if len(called) == len(graphs):
                differs = called.isfinite() & ((called - traced[point]).abs() > allowed[point])
                if not differs.any():
                    continue
            place = ", ".join(f"{name}={column[point]:.4g}" for name, column in arguments.items())
            raise Unsupported(
                f"a function that can be recorded, but at {place or 'any place'} torch gives"
                f" {_listed(called)} and the record {_listed(traced[point])}. Look for random"
                " numbers, whole-number dtypes, and changes in place such as +="
            )


def _samples(name: str, generator: torch.Generator) -> Tensor:
    """Sizes from 0.03 to 30, with either sign if the variable can have it."""
    size, side = torch.rand(2, _POINTS, dtype=torch.float64, generator=generator)
    is_signed = name in ("x", "y", "dx", "dy", "angle", "other_angle")
    return 0.03 * 1000**size * (torch.sign(side - 0.5) if is_signed else 1.0)


def _shaken(
    graphs: Sequence[Expression], values: Mapping[str, Tensor], generator: torch.Generator
) -> list[Tensor]:
    """The graphs with random errors of rounding, which shows how far two right results may differ
    at a jump or in a difference of large numbers. Each is [shakes, points]."""

    def shake(operation: Callable[..., Tensor], *operands: Any) -> Tensor:
        error = torch.rand(_SHAKES, _POINTS, dtype=torch.float64, generator=generator) - 0.5
        return operation(*operands) * (1 + _ROUNDING * error)

    operations = {n: f if n in _EXACT else partial(shake, f) for n, f in TORCH_OPERATIONS.items()}
    program = Program(graphs, operations, partial(torch.full, (), dtype=torch.float64))
    return [one.expand(_SHAKES, _POINTS) for one in program(partial(shake, values.__getitem__))]


def _stacked(components: Sequence[Tensor]) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*components, torch.zeros(_POINTS))[:-1], dim=-1)


def _called(function: Callable[..., Any], arguments: Mapping[str, Tensor]) -> Tensor | None:
    try:
        result = function(**arguments)
        parts = result if isinstance(result, list | tuple) else [result]
        return torch.cat([torch.as_tensor(one, dtype=torch.float64).flatten() for one in parts])
    except Exception:  # Tracing allows more than torch does, such as 1 - (x > 0).
        return None


def _listed(components: Tensor) -> str:
    return ", ".join(f"{one:.6g}" for one in components.tolist())


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """The further calls neither use up the user's random numbers nor repeat warnings."""
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
