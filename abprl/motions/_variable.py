import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from abprl._graph.expressions import (
    ZERO,
    Expression,
    Operand,
    apply,
    evaluate_numbers,
    real,
    variable,
    variables_in,
)
from abprl._graph.functions import FUNCTIONS
from abprl._graph.overflow import without_overflow
from abprl._graph.reading import Formula, Formulas, kind_names
from abprl._support import checks
from abprl.errors import BadValue


class Variable(Formulas):
    """A number that each particle carries: d(value) = rate dt + noise dW, in Itô's sense.

    Each formula is a number, text or a torch function. It may read whatever an `External` may,
    and so every variable. Terms add to the rate through their `rates`.

    Args:
        start: The value at an episode's start and after a capture. As text, it may also draw
            `uniform(low, high)` and `normal(mean, deviation)`.
        rate: Its change in a unit of time.
        noise: The factor on a white noise of its own.
        parameters: Named numbers for the formulas. Changing them does not recompile.
        limits: The least and the greatest value, at which it stops; None for no such limit.
        kinds: The names of the kinds that have it; None for all. For the others it stays 0.
    """

    variables = ("x", "y", "angle", "t")

    def __init__(
        self,
        start: Formula = 0.0,
        rate: Formula | None = None,
        noise: Formula | None = None,
        parameters: Mapping[str, float] | None = None,
        limits: Sequence[float | None] | None = None,
        kinds: Sequence[str] | str | None = None,
    ) -> None:
        super().__init__(parameters)
        self.limits, self.kinds = _checked_limits(limits), kind_names("kinds", kinds)
        self._numbers: dict[str, float] = {}
        self._draws: list[str] = []
        drawing = FUNCTIONS | {"uniform": self._uniform, "normal": self._normal}
        self._start, self._rate, self._noise = without_overflow(
            self._graph(key, given, drawing if key == "start" else FUNCTIONS)
            for key, given in (("start", start), ("rate", rate), ("noise", noise))
        )
        self._require_used()
        if isinstance(start, Real) and not self.limits[0] <= start <= self.limits[1]:
            raise BadValue("start", start, f"within the limits {list(limits or ())}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variable) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        given = {**self.formulas, "parameters": dict(self.parameters), "kinds": self.kinds}
        given["limits"] = self.limits * any(map(math.isfinite, self.limits))
        return f"Variable({', '.join(f'{key}={one!r}' for key, one in given.items() if one)})"

    def _identity(self) -> tuple[Any, ...]:
        numbers = frozenset(self._arguments().items())
        return self._start, self._rate, self._noise, numbers, self.limits, self.kinds

    def _arguments(self) -> dict[str, float]:
        return {**self.parameters, **self._numbers}

    def _typical(self) -> float:
        """A value for checks and pictures that have no state: the middle of its starts, or 1."""
        known = self._arguments() | dict.fromkeys(self._draws, 0.5)
        is_plain = set(variables_in([self._start])) <= known.keys()
        value = float(evaluate_numbers([self._start], known)[0]) if is_plain else 1.0
        return min(max(value, self.limits[0]), self.limits[1])

    def _graph(self, key: str, given: Any, functions: Mapping[str, Any]) -> Expression:
        (graph,) = self._read(key, given, [1], functions=functions) or [ZERO]
        if graph is ZERO or graph.operation != "constant":
            return graph
        # As a parameter, a plain number can be swept without compiling again.
        self._numbers[f"the {key}"] = checks.finite(key, graph.value)
        return variable(f"the {key}")

    def _uniform(self, low: Operand = 0.0, high: Operand = 1.0) -> Expression:
        self._draws.append(f"draw {len(self._draws)}")
        return low + (real(high) - low) * variable(self._draws[-1])

    def _normal(self, mean: Operand = 0.0, deviation: Operand = 1.0) -> Expression:
        radius = apply("sqrt", -2.0 * apply("log", self._uniform()))
        return mean + deviation * (radius * apply("sin", math.tau * self._uniform()))


def _checked_limits(limits: Any) -> tuple[float, float]:
    allowed = "[least, greatest], with the first below the second; either may be null"
    given = (None, None) if limits is None else limits
    if not (isinstance(given, list | tuple) and len(given) == 2):
        raise BadValue("limits", limits, allowed)
    low, high = (
        side * math.inf if one is None else one for one, side in zip(given, (-1, 1), strict=True)
    )
    if not (
        all(isinstance(one, Real) and not isinstance(one, bool) for one in (low, high))
        and low < high
    ):
        raise BadValue("limits", limits, allowed)
    return float(low), float(high)
