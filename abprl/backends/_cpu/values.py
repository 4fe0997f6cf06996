"""Numbers that stand for machine code: what Python does to them is written down as LLVM.

A `Value` is one number or `LANES` of them (float32, wrapping int32, or flags), with the usual
operators; a single number beside lanes is copied to every lane. LLVM maps lanes to whatever the
CPU has (AVX-512, AVX2, SSE2, NEON), so speed does not hang on an auto-vectoriser, and a particle's
arithmetic is the same in any lane. Python's own `if` and `for` run while the code is written;
`when` and `counted` put a branch and a loop into it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from llvmlite import ir

from abprl.backends._cpu import target

LANES = 16 if target.INSTRUCTION_SET == "AVX-512" else 8
FLOAT, WORD, FLAG, INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(1), ir.IntType(64)
FLOATS, WORDS, MASK = (ir.VectorType(element, LANES) for element in (FLOAT, WORD, FLAG))

_builder: ContextVar[Any] = ContextVar("builder")
builder = _builder.get


@contextmanager
def writing_with(new: ir.IRBuilder) -> Iterator[None]:
    token = _builder.set(new)
    try:
        yield
    finally:
        _builder.reset(token)


def _is_real(kind: Any) -> bool:
    return not isinstance(getattr(kind, "element", kind), ir.IntType)


def convert(value: Any, kind: Any) -> Any:
    """A Python number or a `Value` as an LLVM value of this type."""
    element = getattr(kind, "element", kind)
    if not isinstance(value, Value):
        number = element(float(value) if _is_real(kind) else int(value))
        return number if kind is element else kind([number] * kind.count)
    code, b = value.code, builder()
    if code.type == kind:
        return code
    if isinstance(code.type, ir.VectorType):
        raise TypeError(f"{code.type} is not {kind}")
    if _is_real(element):
        resize = b.fptrunc if element == FLOAT else b.fpext
        code = (resize if _is_real(code.type) else b.sitofp)(code, element)
    else:
        code = (b.trunc if code.type.width > element.width else b.sext)(code, element)
    if kind is element:
        return code
    return b.shuffle_vector(
        b.insert_element(kind(ir.Undefined), code, WORD(0)),
        kind(None),
        ir.VectorType(WORD, kind.count)(None),
    )


def _binary(for_reals: Any, for_words: Any, swapped: bool = False) -> Callable[..., "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        is_wider = isinstance(other, Value) and isinstance(other.code.type, ir.VectorType)
        kind = (other if is_wider else self).code.type
        left, right = convert(self, kind), convert(other, kind)
        emit = for_reals if _is_real(kind) else for_words
        return Value(emit(builder(), *((right, left) if swapped else (left, right))))

    return method


def _fusing(name: str) -> Callable[..., Any]:
    """A product and a sum may share one rounding. Nothing else of fast-math is allowed."""
    return lambda b, left, right: getattr(b, name)(left, right, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return _binary(
        lambda b, x, y: b.fcmp_ordered(symbol, x, y), lambda b, x, y: b.icmp_signed(symbol, x, y)
    )


_B = ir.IRBuilder


class Value:
    def __init__(self, code: Any) -> None:
        self.code = code

    __add__ = __radd__ = _binary(_fusing("fadd"), _B.add)
    __sub__ = _binary(_fusing("fsub"), _B.sub)
    __rsub__ = _binary(_fusing("fsub"), _B.sub, swapped=True)
    __mul__ = __rmul__ = _binary(_fusing("fmul"), _B.mul)
    __truediv__, __rtruediv__ = _binary(_B.fdiv, None), _binary(_B.fdiv, None, swapped=True)
    __and__ = __rand__ = _binary(None, _B.and_)
    __or__ = __ror__ = _binary(None, _B.or_)
    __xor__ = _binary(None, _B.xor)
    __lshift__, __rshift__ = _binary(None, _B.shl), _binary(None, _B.lshr)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))

    def __neg__(self) -> "Value":
        return Value(builder().fneg(self.code))

    def __invert__(self) -> "Value":
        return self ^ -1

    def __bool__(self) -> bool:
        raise TypeError("A Value is known only when the code runs: use when or where.")


def call(name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    module = builder().module
    if name not in module.globals:
        ir.Function(module, ir.FunctionType(result, [one.type for one in arguments]), name)
    return builder().call(module.globals[name], arguments)


class Memory(NamedTuple):
    """An array of float32 or int32, from the index `start` on."""

    pointer: Any
    length: Value
    element: Any
    start: Any = 0

    def from_index(self, index: Any) -> "Memory":
        return self._replace(start=Value(convert(index, INDEX)) + self.start)

    def address(self, index: Any, kind: Any, count: int) -> Any:
        """A pointer to a `kind` that covers `count` elements from `index` on."""
        index = Value(convert(index, INDEX)) + self.start
        if target.CHECKS_BOUNDS:
            with when((index < 0) | (index + count > self.length)):
                call("llvm.trap", ir.VoidType())
        return builder().bitcast(builder().gep(self.pointer, [index.code]), kind.as_pointer())

    def read(self, index: Any, kind: Any = None, count: int = 1) -> Value:
        """One element, or a `kind` that covers `count`."""
        return Value(builder().load(self.address(index, kind or self.element, count), align=4))

    def write(self, index: Any, value: Value, count: int = 1) -> None:
        builder().store(value.code, self.address(index, value.code.type, count), align=4)


class Variable:
    """A value that a loop or a branch changes."""

    def __init__(self, initial: Value) -> None:
        first = builder().function.entry_basic_block
        at_entry = ir.IRBuilder(first)
        at_entry.position_at_start(first)
        self._slot = at_entry.alloca(initial.code.type)
        builder().position_at_end(builder().block)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(builder().load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        builder().store(new.code, self._slot)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    with builder().if_then(condition.code):
        yield


def counted(first: Any, last: Any, going: Variable | None = None) -> Iterator[Value]:
    """A loop from `first` to before `last`, while the flag `going` holds. It yields once."""
    b, number = builder(), Variable(Value(convert(first, INDEX)))
    test, body, end = (b.append_basic_block() for _ in range(3))
    b.branch(test)
    b.position_at_end(test)
    goes_on = number.value < last
    b.cbranch((goes_on if going is None else goes_on & going.value).code, body, end)
    b.position_at_end(body)
    yield number.value
    number.value += 1
    b.branch(test)
    b.position_at_end(end)
