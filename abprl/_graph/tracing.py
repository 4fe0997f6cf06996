"""A torch function as a graph: it is called on stand-ins that note what is done to them."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from numbers import Real
from typing import Any

import torch

from abprl._graph.expressions import CONDITIONS, Expression, condition, constant, real, variable
from abprl._graph.formulas import by_python_name, unknown_function, unknown_name, wrong_arguments
from abprl._graph.functions import FUNCTIONS, Unsupported

_OPERATORS = {
    "truediv": "div",
    "floordiv": "floor_divide",
    "mod": "remainder",
    "and": "logical_and",
    "or": "logical_or",
    "invert": "logical_not",
    "pos": "positive",
    **{name: name for name in ("add", "sub", "mul", "pow", "neg", "abs")},
    **{name: name for name in ("lt", "le", "gt", "ge", "eq", "ne")},
}
# A kernel has one kind of real number, in one place.
_CONVERSIONS = ("float", "double", "to", "type_as", "clone", "contiguous")
_PLACEMENT = ("dtype", "device")
# Of flags alone, torch makes a flag again with these: True + True is True.
_KEEPING_FLAGS = ("add", "mul", "multiply", "min", "minimum", "max", "maximum", "where")


class _StandIn:
    __array_ufunc__ = None  # So that a NumPy number leaves its operators to this class.
    dtype, device = torch.float64, torch.device("cpu")

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name = function.__name__.removeprefix("special_")
        if name == "stack":
            return tuple(args[0])
        if name.startswith("__"):
            return NotImplemented
        if function is torch.Tensor.where:
            return _where(*args, **(kwargs or {}))
        return _call(name, *args, **(kwargs or {}))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _CONVERSIONS:
            return partial(self._converted, name)
        if name == "where":
            return partial(_where, self)
        if name not in FUNCTIONS:
            raise unknown_function(name)
        return partial(_call, name, self)

    def _converted(self, method: str, *arguments: Any, **keywords: Any) -> "_StandIn":
        given = (*arguments, *keywords.values())
        dtypes = [torch.bool if _is_flag(one) else getattr(one, "dtype", one) for one in given]
        dtypes = [one for one in dtypes if isinstance(one, torch.dtype)]
        if any(not one.is_floating_point for one in dtypes) and not _is_flag(self):
            raise Unsupported("written in real numbers: use trunc or a comparison, not a dtype")
        is_number = method in ("float", "double") or any(one != torch.bool for one in dtypes)
        return _StandIn(real(self.expression) if is_number else self.expression)

    def __bool__(self) -> bool:
        raise Unsupported("free of if, and, or, min and max of Python's: use torch.where, & and |")

    def __float__(self) -> float:
        raise Unsupported("written with torch's functions, not those of math or NumPy")


def _define_operator(method: str, name: str) -> None:
    def forwards(*operands: Any) -> Any:
        # A vector scales itself.
        is_scaling = name == "mul" and isinstance(operands[1], tuple)
        return NotImplemented if is_scaling else _call(name, *operands)

    def in_place(left: _StandIn, right: Any) -> _StandIn:
        left.expression = _call(name, left, right).expression
        return left

    setattr(_StandIn, f"__i{method}__", in_place)
    setattr(_StandIn, f"__{method}__", forwards)
    setattr(_StandIn, f"__r{method}__", lambda right, left: _call(name, left, right))


for _method, _name in _OPERATORS.items():
    _define_operator(_method, _name)


def _is_flag(value: Any) -> bool:
    if isinstance(value, _StandIn):
        return value.expression.operation in CONDITIONS
    return isinstance(value, bool) or getattr(value, "dtype", None) is torch.bool


def _where(chosen: Any, condition: Any, other: Any) -> _StandIn:
    """As a tensor's method, whose order differs from the function's."""
    return _call("where", condition, chosen, other)


def _expression(value: Any) -> Expression:
    if isinstance(value, _StandIn):
        return value.expression
    if isinstance(value, Real) or (isinstance(value, torch.Tensor) and value.numel() == 1):
        return constant(float(value))
    raise Unsupported(f"elementwise, on single numbers, but it uses a {type(value).__name__}")


def _call(name: str, *arguments: Any, **keywords: Any) -> _StandIn:
    if name not in FUNCTIONS:
        raise unknown_function(name)
    if keywords.pop("inplace", False):
        raise wrong_arguments(name)
    # In torch, min(x, 0) is a reduction along an axis.
    if name in ("min", "max") and any(isinstance(one, int) for one in arguments):
        raise Unsupported(f"elementwise: for a bound, use clamp in place of {name}")
    operands = [None if one is None else _expression(one) for one in arguments]
    named = {
        key: _expression(one)
        for key, one in keywords.items()
        if one is not None and key not in _PLACEMENT
    }
    try:
        result = FUNCTIONS[name](*operands, **named)
    except TypeError:
        raise wrong_arguments(name) from None
    is_flag = name in _KEEPING_FLAGS and all(map(_is_flag, (*arguments, *keywords.values())))
    return _StandIn(condition(result) if is_flag else result)


def arguments_for(function: Callable[..., Any], available: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of `available` that `function` names as its arguments."""
    return {name: available[key] for name, key in _keys_for(function, available).items()}


def _arguments(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:
        raise Unsupported("a function with named arguments, as in lambda x: x.sin()") from None


def _keys_for(function: Callable[..., Any], available: Mapping[str, Any]) -> dict[str, str]:
    known, signature = by_python_name(available), _arguments(function)
    keys: dict[str, str] = {}
    for name, argument in signature.items():
        if argument.kind is argument.VAR_KEYWORD:
            keys |= {key: key for spelling, key in known.items() if spelling not in signature}
        elif name in known:
            keys[name] = known[name]
        elif argument.default is argument.empty:
            raise unknown_name(name, available)
    return keys


def missing_arguments(function: Callable[..., Any], available: Mapping[str, Any]) -> list[str]:
    """The arguments that `function` needs, and that are not `available`."""
    known = by_python_name(available)
    return [
        name
        for name, one in _arguments(function).items()
        if name not in known and one.default is one.empty and one.kind is not one.VAR_KEYWORD
    ]


def own_values(function: Callable[..., Any], variables: Collection[str]) -> set[str]:
    """Those of the `variables` for which `function` brings its own value, and must not be passed.

    What `functools.partial` has bound is meant. A default may be a constant whose name happens to
    be a variable's, or only a stopgap for other callers, so the choice is announced.
    """
    inner = inspect.unwrap(function)
    own = set(inner.keywords if isinstance(inner, partial) else ()) & set(variables)
    for place, (name, argument) in enumerate(_arguments(function).items()):
        default = argument.default
        if name not in variables or name in own or default is argument.empty or default is None:
            continue
        is_zero = isinstance(default, Real | torch.Tensor) and bool(default == 0)
        if is_zero and name == "t":
            continue
        if place and not is_zero:
            own.add(name)
        warnings.warn(
            f"{getattr(function, '__name__', 'A function')} has the default {name}={default!r},"
            f" but {name} is also a variable of its term. The"
            f" {'default' if name in own else 'variable'} is used. For the variable, leave out the"
            " default; for a constant, choose another name.",
            stacklevel=2,
        )
    return own


def trace(
    function: Callable[..., Any], names: Mapping[str, Expression], used: set[str]
) -> tuple[Expression, ...]:
    """The graph of each component that `function` returns. Its arguments are added to `used`."""
    try:
        keys = _keys_for(function, names)
        result = function(**{name: _StandIn(names[key]) for name, key in keys.items()})
    except Unsupported:
        raise
    except Exception as error:
        raise Unsupported(f"an elementwise torch function, but it raised {error!r}") from error
    used.update(keys.values())
    return tuple(map(_expression, result if isinstance(result, list | tuple) else [result]))


@cache
def traced(function: Callable[..., Any], **fixed: float) -> tuple[Expression, ...]:
    """The graphs of one of abprl's own functions, some of whose arguments may be `fixed`."""
    names = {name: variable(name) for name in _arguments(function)}
    return trace(function, names | {name: constant(one) for name, one in fixed.items()}, set())
