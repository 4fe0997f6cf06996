"""Functions of lanes. They write LLVM through `Value`, and Numba's functions can call them too."""

import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from abprl.backends._cpu import target
from abprl.backends._cpu.values import (
    FLOAT,
    FLOATS,
    INDEX,
    LANES,
    MASK,
    WORD,
    WORDS,
    Memory,
    Value,
    builder,
    call,
    convert,
    writing_with,
)

Function = TypeVar("Function", bound=Callable[..., Any])


class LanesType(types.Type):
    """What Numba knows of lanes."""

    def __init__(self, name: str, vector: ir.VectorType) -> None:
        self.vector = vector
        super().__init__(name)

    def __reduce__(self) -> Any:
        return self.name


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


Floats, Words, Mask = map(LanesType, ("Floats", "Words", "Mask"), (FLOATS, WORDS, MASK))


def _lowering(function: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        def wrapped(kind: Any, value: Any) -> Value | Memory:
            if not isinstance(kind, types.Array):
                return Value(value)
            array = context.make_array(kind)(context, code, value)
            return Memory(array.data, Value(array.nitems), context.get_data_type(kind.dtype))

        with writing_with(code):
            result = function(*map(wrapped, signature.args, arguments))
        if isinstance(result, tuple):
            return context.make_tuple(code, signature.return_type, [one.code for one in result])
        return context.get_dummy_value() if result is None else result.code

    return lower


def for_numba(result: Any) -> Callable[[Function], Function]:
    """Let Numba call a function of `Value`s. `result` is its type, or a function that gives it."""

    def register(function: Function) -> Function:
        def typer(*kinds: Any) -> Any:
            return result if isinstance(result, types.Type) else result(*kinds)

        vars(typer)["pysig"] = inspect.signature(function)
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(_lowering(function))
        return function

    return register


def _define_operator(operation: Any, plain: Any, compares: bool) -> None:
    def typer(left: Any, right: Any) -> Any:
        lanes = {kind for kind in (left, right) if isinstance(kind, LanesType)}
        return None if len(lanes) != 1 else Mask if compares else lanes.pop()

    type_callable(operation)(lambda context: typer)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *kinds)(_lowering(plain))


for _name in ("add", "sub", "mul", "truediv", "and", "or", "xor", "lshift", "rshift"):
    for _method in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _method), getattr(operator, f"__{_name}__"), False)
for _operation in (operator.lt, operator.ne):
    _define_operator(_operation, _operation, compares=True)


def _vector(element: Any, *operands: Any) -> ir.VectorType:
    """The type with as many lanes as the operands have, which `joined` can make more."""
    counts = (getattr(one.code.type, "count", 0) for one in operands if isinstance(one, Value))
    return ir.VectorType(element, max(LANES, *counts, 0))


def of_floats(name: str, *operands: Any) -> Value:
    """One of LLVM's elementwise functions."""
    kind = _vector(FLOAT, *operands)
    return Value(call(f"llvm.{name}.v{kind.count}f32", kind, *(convert(x, kind) for x in operands)))


def joined(*parts: Value) -> Value:
    """Several vectors as one. The CPU then has their chains of work to overlap."""
    whole = parts[0]
    for part in parts[1:]:
        count = whole.code.type.count
        padded = _shuffle(part.code, part.code, [lane % LANES for lane in range(count)])
        whole = _shuffle(whole.code, padded.code, list(range(count + LANES)))
    return whole


def parts_of(whole: Value) -> list[Value]:
    firsts = range(0, whole.code.type.count, LANES)
    return [_shuffle(whole.code, whole.code, list(range(n, n + LANES))) for n in firsts]


@for_numba(Floats)
def floats(number: Any) -> Any:
    return Value(convert(number, FLOATS))


@for_numba(Words)
def words(number: Any) -> Any:
    return Value(convert(number, WORDS))


@for_numba(Floats)
def to_floats(whole: Any) -> Any:
    return Value(builder().sitofp(whole.code, _vector(FLOAT, whole)))


@for_numba(Words)
def to_words(real: Any) -> Any:
    """Rounds towards zero."""
    # Out of range, LLVM's result is poison; `freeze` makes it an arbitrary but ordinary number.
    converted = builder().fptosi(real.code, _vector(WORD, real))
    frozen = ir.instructions.Instruction(builder().block, converted.type, "freeze", [converted])
    builder()._insert(frozen)
    return Value(frozen)


@for_numba(Words)
def bits_of(real: Any) -> Any:
    return Value(builder().bitcast(real.code, _vector(WORD, real)))


@for_numba(Floats)
def from_bits(whole: Any) -> Any:
    return Value(builder().bitcast(whole.code, _vector(FLOAT, whole)))


@for_numba(Floats)
def sqrt(real: Any) -> Any:
    return of_floats("sqrt", real)


@for_numba(Floats)
def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one rounding where the CPU can."""
    return of_floats("fmuladd", a, b, c)


@for_numba(Floats)
def where(mask: Any, chosen: Any, other: Any) -> Any:
    kind = _vector(FLOAT, mask)
    return Value(builder().select(mask.code, convert(chosen, kind), convert(other, kind)))


@for_numba(types.int64)
def lane_bits(mask: Any) -> Any:
    """A bit for each lane that is set."""
    return Value(builder().zext(builder().bitcast(mask.code, ir.IntType(LANES)), INDEX))


@for_numba(types.int64)
def lowest_lane(bits: Any) -> Any:
    return Value(builder().cttz(bits.code, ir.IntType(1)(0)))


@for_numba(Words)
def lane_numbers(first: Any) -> Any:
    return Value(WORDS(list(range(LANES)))) + first


@for_numba(lambda array, start: {types.float32: Floats, types.int32: Words}[array.dtype])
def load(array: Any, start: Any) -> Any:
    """array[start : start + LANES] of a contiguous array."""
    return array.read(start, ir.VectorType(array.element, LANES), LANES)


@for_numba(types.void)
def store(array: Any, start: Any, value: Any) -> None:
    array.write(start, value, LANES)


def store_pairs(array: Memory, start: Any, first: Value, second: Value) -> None:
    """Two words for each lane, side by side, so that one load can fetch both."""
    order = [lane + half * LANES for lane in range(LANES) for half in range(2)]
    array.write(start, _shuffle(first.code, second.code, order), 2 * LANES)


def gather_pairs(array: Memory, indices: Memory) -> tuple[Value, Value]:
    """array[i] and array[i + 1] for each i of the first `LANES` `indices`."""
    pair, b = ir.DoubleType(), builder()
    half = ir.VectorType(pair, LANES // 2)
    if target.INSTRUCTION_SET == "AVX-512" and not target.CHECKS_BOUNDS:
        groups = [list(range(LANES // 2)), list(range(LANES // 2, LANES))]
        halves = [_gather_half(array, indices.from_index(group[0]), half) for group in groups]
    else:
        # Single loads beat the gather instruction here. In this order, the shuffle is a cheap one.
        groups = [[n for n in range(LANES) if n // 2 % 2 == side] for side in range(2)]
        halves = [half(ir.Undefined)] * 2
        for side, group in enumerate(groups):
            for place, lane in enumerate(group):
                index = Value(b.zext(indices.read(lane).code, INDEX))
                halves[side] = b.insert_element(
                    halves[side], array.read(index, pair, 2).code, WORD(place)
                )
    low, high = (b.bitcast(one, WORDS) for one in halves)
    places = [2 * (groups[0] + groups[1]).index(lane) for lane in range(LANES)]
    return _shuffle(low, high, places), _shuffle(low, high, [place + 1 for place in places])


def gather(array: Memory, index: Value) -> Value:
    """array[i] for each lane i of `index`."""
    result = ir.VectorType(array.element, LANES)(ir.Undefined)
    for lane in map(WORD, range(LANES)):
        found = array.read(Value(builder().extract_element(index.code, lane)))
        result = builder().insert_element(result, found.code, lane)
    return Value(result)


def prefetch(array: Memory, index: Any) -> None:
    """Ask for the cache line of array[index]. An index out of range does no harm."""
    address = builder().gep(array.pointer, [(Value(convert(index, INDEX)) + array.start).code])
    for_reading, keep_close, is_data = map(WORD, (0, 3, 1))
    call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, is_data)


def _gather_half(array: Memory, indices: Memory, result: ir.VectorType) -> Any:
    count, base = result.count, array.address(0, WORD, 0)
    offsets = indices.read(0, ir.VectorType(WORD, count), count).code
    addresses = builder().gep(base, [WORD(0)])
    # llvmlite builds no vector GEP, so a scalar one is given the vector operand.
    addresses.operands, addresses.indices = [base, offsets], [offsets]
    addresses.type = ir.VectorType(base.type, count)
    everywhere = ir.VectorType(ir.IntType(1), count)([1] * count)
    name = f"llvm.masked.gather.v{count}f64.v{count}p0"
    return call(name, result, addresses, WORD(4), everywhere, result(None))


def _shuffle(first: Any, second: Any, order: list[int]) -> Value:
    return Value(builder().shuffle_vector(first, second, ir.VectorType(WORD, len(order))(order)))
