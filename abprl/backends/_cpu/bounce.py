"""The phase `reflect`: the functions of `reflection`, over the walls that a block has listed."""

from collections.abc import Callable, Iterator
from typing import Any

from abprl._graph.tracing import traced
from abprl.backends._cpu import cloud, rows
from abprl.backends._cpu.lanes import (
    LANES,
    floats,
    fma,
    lane_bits,
    where,
)
from abprl.backends._cpu.maths import Lanes
from abprl.backends._cpu.operations import run
from abprl.backends._cpu.values import (
    FLAG,
    FLOATS,
    WORD,
    Value,
    Variable,
    convert,
    counted,
    when,
)
from abprl.backends._cpu.walls import WALL_ROWS
from abprl.backends._cpu.writer import Block, Writer
from abprl.physics._step import reflection


def reflect(writer: Writer, block: Block) -> None:
    if not writer.step.has_walls:
        return
    start, move, reach = (
        block.vector(rows.MOVED_X),
        block.vector(rows.MOVE_X),
        block[rows.WALL_REACH],
    )
    # This is no less than the square of the two lengths' sum.
    is_stale = ~(fma(start.dot(start), 1.25, 5.0 * move.dot(move)) < reach * reach)
    writer.report(cloud.WALLS_STALE, is_stale)
    block.memory.write(rows.STALE_LANES, Value(convert(lane_bits(is_stale), WORD)))
    with when(lane_bits(is_stale) == 0):
        path = dict(zip(("x", "y", "move_x", "move_y"), (*start, *move), strict=True))
        _bounce(writer, block, path | {"margin": block[rows.WALL_MARGIN]})


def _bounce(writer: Writer, block: Block, path: dict[str, Lanes]) -> None:
    made_x, made_y = Variable(floats(0.0)), Variable(floats(0.0))
    rest_x, rest_y = Variable(path["move_x"]), Variable(path["move_y"])
    first, going = Variable(floats(0.0)), Variable(Value(convert(1, FLAG)))
    met = {name: Variable(floats(0.0)) for name in WALL_ROWS[:4]}
    for _ in counted(0, reflection.MOST_BOUNCES + 1, going):
        leg = path | {"x": path["x"] + made_x.value, "y": path["y"] + made_y.value}
        leg |= {"move_x": rest_x.value, "move_y": rest_y.value}
        first.value, going.value = floats(reflection.NO_CONTACT), Value(convert(0, FLAG))
        # Each lane's nearest wall is listed first, so the later rows are mostly skipped.
        for wall in _walls(writer, block):
            share, may_meet = _on_wall(writer, reflection.contact, wall | leg)
            with when(lane_bits(may_meet) != 0):
                is_sooner = share < first.value
                first.value = where(is_sooner, share, first.value)
                going.value |= lane_bits(is_sooner) != 0
                for name, kept in met.items():
                    kept.value = where(is_sooner, wall[name], kept.value)
        with when(going.value):
            wall, share = {name: kept.value for name, kept in met.items()}, first.value
            mirrored = _on_wall(writer, reflection.bounce, wall | leg | {"share": share})
            hit = share < reflection.NO_CONTACT
            for made, rest, new in zip((made_x, made_y), (rest_x, rest_y), mirrored, strict=True):
                made.value = where(hit, fma(share, rest.value, made.value), made.value)
                rest.value = where(hit, new, rest.value)
    stays = first.value < reflection.NO_CONTACT
    block[rows.MADE_X] = where(stays, 0.0, made_x.value + rest_x.value)
    block[rows.MADE_Y] = where(stays, 0.0, made_y.value + rest_y.value)


def _walls(writer: Writer, block: Block) -> Iterator[dict[str, Lanes]]:
    for entry in writer.listed(block, cloud.WALLS, rows.WALL_DEPTH, len(WALL_ROWS)):
        yield {name: entry.read(n * LANES, FLOATS, LANES) for n, name in enumerate(WALL_ROWS)}


def _on_wall(
    writer: Writer, function: Callable[..., Any], variables: dict[str, Lanes]
) -> list[Lanes]:
    fixed = {} if writer.step.has_circles else {"curvature": 0.0}
    return run(traced(function, **fixed), variables.__getitem__)
