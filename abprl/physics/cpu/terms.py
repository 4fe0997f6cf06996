"""The code of a world's terms for one block: each part of a `Law` that is not zero, by name."""

import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

from abprl.forces.graph import SQUARED_DISTANCE, ZERO, variable
from abprl.forces.terms import Law
from abprl.physics.cpu import cloud as rows
from abprl.physics.cpu.cloud import BLOCK_WORDS, TAU
from abprl.physics.cpu.lanes import (
    LANES,
    bits_of,
    floats,
    fma,
    from_bits,
    gather_pairs,
    lane_numbers,
    load,
    to_floats,
    where,
)
from abprl.physics.cpu.maths import FULL_CIRCLE, Lanes
from abprl.physics.cpu.operations import run
from abprl.physics.cpu.values import (
    Memory,
    Variable,
)
from abprl.physics.cpu.writer import Block, Writer, as_words
from abprl.physics.interactions import LEAST_SQUARED_DISTANCE
from abprl.physics.kernel_plan import Kinds, TermPlan

_SEPARATIONS = ((variable("dx"),), (variable("dy"),))


def _reader(
    writer: Writer, term: TermPlan, variables: dict[str, Callable[[], Any]]
) -> Callable[[str], Any]:
    def read(name: str) -> Any:
        if name in variables and name not in term.parameters:
            return variables[name]()
        return writer.frame.argument(term.number, name)

    return cache(read)


def single(writer: Writer, block: Block, term: TermPlan) -> dict[str, Lanes]:
    x, y = writer.lengths(block.words(rows.X), block.words(rows.Y))
    variables = {"x": lambda: x, "y": lambda: y, "t": lambda: floats(writer.frame.time)}
    variables["angle"] = lambda: _radians(block.words(rows.PHASE))
    kind = block.words(rows.KIND)
    acts = kind >= 0 if term.links is None else _is_among(kind, term.links[0][0])
    return _masked(term.law, _reader(writer, term, variables), acts)


def sum_pairs(writer: Writer, block: Block, terms: Sequence[TermPlan]) -> dict[str, Lanes]:
    names = {name for term in terms for name in _parts(term.law)}
    sums = {name: Variable(floats(0.0)) for name in Law._fields if name in names}
    for partners in writer.listed(block, rows.PAIRS, rows.PAIR_DEPTH, 1):
        variables, is_other, kinds = _pair_variables(writer, block, partners)
        for term in terms:
            read, acts = _reader(writer, term, variables), is_other
            if term.links is not None:
                own, other = kinds()
                linked = (_is_among(own, a) & _is_among(other, b) for a, b in term.links)
                acts &= reduce(operator.or_, linked)
            square, (reach,) = read(SQUARED_DISTANCE), run([term.reach], read)
            # NaN where the term does not act, which fails every comparison.
            square = from_bits(bits_of(square) | as_words(~acts))
            if term.has_closest:
                closest = read("closest pair") * read("sigma")
                writer.report(rows.PUSHED_THROUGH, square < closest * closest)
            for name, value in _masked(term.law, read, square < reach * reach).items():
                sums[name].value += value
    return {name: one.value for name, one in sums.items()}


def _pair_variables(writer: Writer, block: Block, partners: Memory) -> tuple[Any, Lanes, Any]:
    """How to get each variable; the lanes that list another particle; how to get both kinds."""

    @cache
    def shown(row: int) -> tuple[Lanes, Lanes]:
        return gather_pairs(writer.frame.memory(rows.BLOCKS).from_index(row * LANES), partners)

    x, y = shown(rows.SHOWN_PLACE)
    dx, dy = writer.lengths(x - block.words(rows.X), y - block.words(rows.Y))
    variables = {
        "dx": lambda: dx,
        "dy": lambda: dy,
        SQUARED_DISTANCE: lambda: fma(dx, dx, fma(dy, dy, LEAST_SQUARED_DISTANCE)),
        "angle": lambda: _radians(block.words(rows.PHASE)),
        "other_angle": lambda: _radians(shown(rows.SHOWN_POSE)[0]),
        "compliance": lambda: block[rows.COMPLIANCE],
        "other_compliance": lambda: from_bits(shown(rows.SHOWN_SIZE)[1]),
    }
    if writer.plan.has_sizes:
        variables["sigma"] = lambda: (
            0.5 * (block[rows.DIAMETER] + from_bits(shown(rows.SHOWN_SIZE)[0]))
        )
    itself = lane_numbers(0) * 2 + block.number * BLOCK_WORDS
    is_other = load(partners, 0) != itself
    return variables, is_other, lambda: (block.words(rows.KIND), shown(rows.SHOWN_POSE)[1])


def _parts(law: Law) -> dict[str, Any]:
    return {name: part for name, part in law._asdict().items() if part is not ZERO}


def _masked(law: Law, read: Callable[[str], Any], acts: Lanes) -> dict[str, Lanes]:
    parts = _parts(law)
    # A central force is one strength times dx and dy, and masking that strength once is enough.
    factors = {
        name: part.operands
        if part.operands[1:] in _SEPARATIONS and part.operation == "multiply"
        else (part,)
        for name, part in parts.items()
    }
    strengths = run((first for first, *_ in factors.values()), read)
    return {
        name: reduce(operator.mul, run(rest, read), where(acts, strength, 0.0))
        for (name, (_, *rest)), strength in zip(factors.items(), strengths, strict=True)
    }


def _is_among(kind: Lanes, kinds: Kinds) -> Lanes:
    return reduce(operator.or_, (kind == one for one in kinds))


def _radians(phase: Lanes) -> Lanes:
    return to_floats(phase) * (TAU / FULL_CIRCLE)
