"""Graphs of elementwise operations: the form in which every backend receives a force.

Equal expressions are one object, so shared work is done once and a graph can key a cache. The
primitive operations are those of `TORCH_OPERATIONS`. A backend runs a graph by giving `Program`
its own version of that table.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

CONDITIONS = frozenset({"less", "at_most", "equal", "both", "either", "not"})
SQUARED_DISTANCE = "r²"


def _lookup(index: Tensor, table: Tensor) -> Tensor:
    return table[index.nan_to_num().clamp(0, len(table) - 1).long()]


TORCH_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "negate": operator.neg,
    "reciprocal": torch.reciprocal,
    "whole_power": operator.pow,  # Its exponent is a Python int of 2 or more.
    "power": torch.pow,
    "sqrt": torch.sqrt,
    "exp": torch.exp,
    "log": torch.log,
    "sin": torch.sin,
    "cos": torch.cos,
    "tanh": torch.tanh,
    "erf": torch.erf,
    "atan2": torch.atan2,
    "abs": torch.abs,
    "floor": torch.floor,
    "minimum": torch.minimum,
    "maximum": torch.maximum,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "both": operator.and_,
    "either": operator.or_,
    "not": operator.invert,
    "where": torch.where,
    "lookup": _lookup,
}
_NUMPY_OPERATIONS = {
    name: getattr(np, name, function) for name, function in TORCH_OPERATIONS.items()
} | {"erf": np.vectorize(math.erf), "whole_power": operator.pow}


@dataclass(frozen=True, eq=False)
class Expression:
    """One node. `value` is a constant's number, a variable's name or a whole power's exponent."""

    operation: str
    operands: tuple["Expression", ...] = ()
    value: Any = None

    def __reduce__(self) -> Any:
        return _interned, (self.operation, self.operands, self.value)

    def __repr__(self) -> str:
        return str(self.value) if not self.operands else f"{self.operation}(…)"

    def with_operands(self, operands: Iterable["Expression"]) -> "Expression":
        """The same operation on other operands."""
        return _interned(self.operation, tuple(operands), self.value)

    def __add__(self, other: "Operand") -> "Expression":
        return add(self, other)

    def __radd__(self, other: "Operand") -> "Expression":
        return add(other, self)

    def __sub__(self, other: "Operand") -> "Expression":
        return add(self, -real(other))

    def __rsub__(self, other: "Operand") -> "Expression":
        return add(other, -self)

    def __mul__(self, other: "Operand") -> "Expression":
        return multiply(self, other)

    def __rmul__(self, other: "Operand") -> "Expression":
        return multiply(other, self)

    def __truediv__(self, other: "Operand") -> "Expression":
        return multiply(self, reciprocal(other))

    def __rtruediv__(self, other: "Operand") -> "Expression":
        return multiply(other, reciprocal(self))

    def __pow__(self, exponent: "Operand") -> "Expression":
        return power(self, exponent)

    def __neg__(self) -> "Expression":
        return self.operands[0] if self.operation == "negate" else apply("negate", self)


Operand: TypeAlias = Expression | float
_NODES: dict[tuple[Any, ...], Expression] = {}


def _interned(
    operation: str, operands: tuple[Expression, ...] = (), value: Any = None
) -> Expression:
    return _NODES.setdefault((operation, operands, value), Expression(operation, operands, value))


def constant(value: float) -> Expression:
    """The graph of a fixed number."""
    return _interned("constant", (), math.nan if math.isnan(value) else float(value))


def variable(name: Hashable) -> Expression:
    """The graph of a value that a backend supplies under this name."""
    return _interned("variable", (), name)


ZERO, ONE = constant(0.0), constant(1.0)


def real(operand: Operand) -> Expression:
    """`operand` as a number: a condition counts as 0 or 1."""
    if not isinstance(operand, Expression):
        return constant(operand)
    return where(operand, ONE, ZERO) if operand.operation in CONDITIONS else operand


def condition(operand: Operand) -> Expression:
    """`operand` as a condition: a number holds unless it is 0."""
    if isinstance(operand, Expression) and operand.operation in CONDITIONS:
        return operand
    return _interned("not", (apply("equal", operand, ZERO),))


def apply(operation: str, *operands: Operand) -> Expression:
    """A primitive operation, carried out at once if it is on constants."""
    convert = condition if operation in ("both", "either", "not") else real
    nodes = tuple(map(convert, operands))
    if operation not in CONDITIONS and all(node.operation == "constant" for node in nodes):
        return constant(evaluate_numbers([Expression(operation, nodes)], {})[0])
    return _interned(operation, nodes)


def add(left: Operand, right: Operand) -> Expression:
    """The sum, without a node for adding 0."""
    left, right = real(left), real(right)
    if ZERO in (left, right):
        return right if left is ZERO else left
    return apply("add", left, right)


def multiply(left: Operand, right: Operand) -> Expression:
    """The product, without a node for multiplying by 0 or 1."""
    left, right = real(left), real(right)
    if right.operation == "constant":
        left, right = right, left
    if ZERO in (left, right):
        return ZERO
    if ONE in (left, right):
        return right if left is ONE else left
    if left.operation == "constant" and right.operation == "multiply":
        factor, rest = right.operands
        if factor.operation == "constant":
            return multiply(left.value * factor.value, rest)
    return apply("multiply", left, right)


def reciprocal(operand: Operand) -> Expression:
    return apply("reciprocal", operand)


def where(test: Operand, chosen: Operand, other: Operand) -> Expression:
    """`chosen` where `test` holds, and `other` elsewhere."""
    chosen, other = real(chosen), real(other)
    return chosen if chosen is other else _interned("where", (condition(test), chosen, other))


def power(base: Operand, exponent: Operand) -> Expression:
    base, exponent = real(base), real(exponent)
    n = exponent.value if exponent.operation == "constant" else math.inf
    if base.operation == "constant" or not abs(n) <= 1024 or 2 * n != int(2 * n):
        return apply("power", base, exponent)
    if n < 0:
        return power(reciprocal(base), -n)
    if n != int(n):
        return power(base, int(n)) * apply("sqrt", base)
    if n <= 1:
        return base if n else ONE
    if n % 2 == 0 and (square := _square_without_root(base)):
        return power(square, n / 2)
    return _interned("whole_power", (base,), int(n))


def _square_without_root(node: Expression) -> Expression | None:
    """The square of a multiple of r or 1/r in terms of r², so that most pairs need no root."""
    if node.operation == "sqrt" and node.operands[0] is variable(SQUARED_DISTANCE):
        return node.operands[0]
    if node.operation in ("reciprocal", "multiply"):
        squares = [_square_without_root(operand) for operand in node.operands]
        if any(squares):
            pairs = zip(squares, node.operands, strict=True)
            return apply(node.operation, *(square or operand**2 for square, operand in pairs))
    return None


def in_order(outputs: Iterable[Expression]) -> list[Expression]:
    """All the nodes under `outputs`, each once and after its operands."""
    done: dict[Expression, None] = {}
    # Without recursion, since a sum of a thousand wells is a chain of that depth.
    pending = list(outputs)[::-1]
    while pending:
        missing = [operand for operand in pending[-1].operands if operand not in done]
        if missing:
            pending += missing[::-1]
        else:
            done[pending.pop()] = None
    return list(done)


def variables_in(outputs: Iterable[Expression]) -> list[Any]:
    """The names of the variables on which the `outputs` depend."""
    return [node.value for node in in_order(outputs) if node.operation == "variable"]


class Program:
    """A graph as a list of steps, ready to run many times.

    Args:
        outputs: The expressions that a call returns.
        operations: A function for each primitive operation.
        number: Turns a Python float into what those functions take.
    """

    def __init__(
        self,
        outputs: Iterable[Expression],
        operations: Mapping[str, Callable[..., Any]],
        number: Callable[[float], Any],
    ) -> None:
        outputs = tuple(outputs)
        nodes = sorted(
            in_order(outputs), key=lambda n: (bool(n.operands), n.operation == "variable")
        )
        places = {node: place for place, node in enumerate(nodes)}
        self._outputs = [places[node] for node in outputs]
        self._constants = [number(node.value) for node in nodes if node.operation == "constant"]
        self._variables = [node.value for node in nodes if node.operation == "variable"]
        self._steps = [_step(n, operations[n.operation], places) for n in nodes if n.operands]

    def __call__(self, read: Callable[[Any], Any]) -> list[Any]:
        """The outputs; `read` gives a variable's value from its name."""
        values = [*self._constants, *map(read, self._variables)]
        for step in self._steps:
            values.append(step(values))
        return [values[place] for place in self._outputs]


def _step(
    node: Expression, function: Callable[..., Any], places: Mapping[Expression, int]
) -> Callable[[list[Any]], Any]:
    """What gives a node's value from the list of the earlier ones."""
    first, *others = (places[operand] for operand in node.operands)
    if others:
        operands = operator.itemgetter(first, *others)
        return lambda values: function(*operands(values))
    exponent = () if node.value is None else (node.value,)
    return lambda values: function(values[first], *exponent)


def substitute(outputs: Iterable[Expression], values: Mapping[Any, Expression]) -> list[Expression]:
    """The graphs with these `values` in place of their variables, and simplified again."""
    operations = {name: partial(apply, name) for name in TORCH_OPERATIONS} | _SIMPLIFYING
    return Program(outputs, operations, constant)(lambda name: values.get(name, variable(name)))


_SIMPLIFYING: dict[str, Callable[..., Expression]] = {
    "add": add,
    "multiply": multiply,
    "negate": operator.neg,
    "whole_power": power,
    "where": where,
}


def torch_program(outputs: Iterable[Expression], device: torch.device | str = "cpu") -> Program:
    """Runs on float64 tensors."""
    number = partial(torch.full, (), dtype=torch.float64, device=device)
    return Program(outputs, TORCH_OPERATIONS, number)


def float32_program(outputs: Iterable[Expression], device: torch.device | str = "cpu") -> Program:
    """Takes and gives float64 tensors, but works in float32, as the compiled backends do."""

    def converted(value: Any, dtype: torch.dtype) -> Any:
        return value.to(dtype) if torch.is_tensor(value) and value.is_floating_point() else value

    def rounded(operation: Callable[..., Any], *operands: Any) -> Any:
        result = operation(*(converted(one, torch.float32) for one in operands))
        return converted(result, torch.float64)

    operations = {name: partial(rounded, one) for name, one in TORCH_OPERATIONS.items()}
    return Program(outputs, operations, partial(torch.full, (), dtype=torch.float64, device=device))


def evaluate_numbers(outputs: Iterable[Expression], numbers: Mapping[Any, Any]) -> list[Any]:
    """The outputs for plain numbers or NumPy arrays. Checks use this, and need no device."""
    with np.errstate(all="ignore"):
        program = Program(outputs, _NUMPY_OPERATIONS, np.float64)
        return program(lambda name: np.asarray(numbers[name], np.float64))
