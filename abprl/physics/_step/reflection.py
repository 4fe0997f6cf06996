"""How a move bounces off one wall. These functions are elementwise, so kernels trace them.

Near a particle, a wall is the curve f = 0 with f(p) = height + normal·p + curvature |p|², where p
is measured from a point close by. That covers lines and circles, and stays accurate in float32
however large the box is. f is about the distance from the wall. A segment is the part of its line
between `low` and `high`, and has two sides; a circle is open only where f > 0.

No move ends within half a `margin` of a wall, so that rounding cannot carry a particle across.
"""

import torch
from torch import Tensor

# A move that needs more is not made at all, which keeps a uniform gas uniform.
MOST_BOUNCES = 16
NO_CONTACT = 2.0


def _seen_from(
    curvature: Tensor, normal_x: Tensor, normal_y: Tensor, height: Tensor, x: Tensor, y: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """f and its gradient at (x, y); and the sign that makes this side of a line the open one."""
    level = height + (normal_x + curvature * x) * x + (normal_y + curvature * y) * y
    side = torch.where((curvature == 0) & (level < 0), -1.0, 1.0)
    return level, normal_x + 2 * curvature * x, normal_y + 2 * curvature * y, side


def contact(
    curvature: Tensor,
    normal_x: Tensor,
    normal_y: Tensor,
    height: Tensor,
    low: Tensor,
    high: Tensor,
    x: Tensor,
    y: Tensor,
    move_x: Tensor,
    move_y: Tensor,
    *,
    margin: Tensor | float,
) -> tuple[Tensor, Tensor]:
    """The share of the move from (x, y) that is made before it meets the wall, or `NO_CONTACT`;
    and a cheaper test, which holds at least wherever it does meet the wall."""
    level, slope_x, slope_y, side = _seen_from(curvature, normal_x, normal_y, height, x, y)
    # After the share s of the move, f = level + rise s + bend s². A kernel for a world without
    # circles drops all that the tests on `is_line` and `bend` rule out.
    level, rise = side * level, side * (slope_x * move_x + slope_y * move_y)
    bend, is_line = curvature * (move_x**2 + move_y**2), curvature == 0
    dips = (bend > 0) & (rise < 0) & (-rise < 2 * bend) & (rise**2 > 4 * bend * level)
    meets = dips | (level + rise + bend < margin / 2)

    along, slack = normal_x * y - normal_y * x, move_x.abs() + move_y.abs() + 2 * margin
    may_meet = meets & ~(is_line & ((along + slack < low) | (along - slack > high)))
    crossing = torch.where(level + rise < 0, level / -rise, 1.0)
    along = along + crossing * (normal_x * move_y - normal_y * move_x)
    beside = is_line & ((along < low - 2 * margin) | (along > high + 2 * margin))

    room = torch.where(level > margin / 2, level - margin / 2, 0.0)
    square = rise**2 - 4 * bend * room
    root = torch.where(square > 0, square, 0.0).sqrt()
    near_side = torch.where(is_line, room / -rise, 2 * room / (root - rise))
    share = torch.where(
        rise < 0, near_side, torch.where(bend < 0, (rise + root) / (-2 * bend), 0.0)
    )
    return torch.where(meets & ~beside, torch.where(share < 1, share, 1.0), NO_CONTACT), may_meet


def bounce(
    curvature: Tensor,
    normal_x: Tensor,
    normal_y: Tensor,
    height: Tensor,
    x: Tensor,
    y: Tensor,
    move_x: Tensor,
    move_y: Tensor,
    *,
    share: Tensor,
    margin: Tensor | float,
) -> tuple[Tensor, Tensor]:
    """What is left of the move after its `share`, mirrored in the wall's tangent there."""
    level, slope_x, slope_y, side = _seen_from(curvature, normal_x, normal_y, height, x, y)
    made_x, made_y = share * move_x, share * move_y
    level = level + (slope_x + curvature * made_x) * made_x
    level = level + (slope_y + curvature * made_y) * made_y
    slope_x, slope_y = slope_x + 2 * curvature * made_x, slope_y + 2 * curvature * made_y
    rest_x, rest_y = move_x - made_x, move_y - made_y
    end = level + slope_x * rest_x + slope_y * rest_y
    lift = side * torch.where(end.abs() > margin, end.abs(), margin) - end
    lift = torch.where(curvature == 0, lift, lift / (slope_x**2 + slope_y**2))
    return rest_x + lift * slope_x, rest_y + lift * slope_y


def measured_from(
    x: Tensor, y: Tensor, normal_x: Tensor, normal_y: Tensor, size: Tensor, side: Tensor
) -> tuple[Tensor, ...]:
    """A row of `Walls.table` as `contact` takes it, seen from (x, y) off the wall's centre."""
    curvature, along = side / (2 * size), normal_x * y - normal_y * x
    height = normal_x * x + normal_y * y + curvature * (x * x + y * y - size * size)
    normal_x, normal_y = normal_x + 2 * curvature * x, normal_y + 2 * curvature * y
    return curvature, normal_x, normal_y, height, -size - along, size - along


def clearance(
    x: Tensor, y: Tensor, normal_x: Tensor, normal_y: Tensor, size: Tensor, side: Tensor
) -> Tensor:
    """The distance from there to the wall; negative behind a circle."""
    past_the_end = ((normal_x * y - normal_y * x).abs() - size).clamp(min=0)
    across = normal_x * x + normal_y * y
    to_centre = torch.where(side == 0, across**2 + past_the_end**2, x * x + y * y).sqrt()
    return torch.where(side == 0, to_centre, side * (to_centre - size))


def crosses(
    x: Tensor,
    y: Tensor,
    normal_x: Tensor,
    normal_y: Tensor,
    size: Tensor,
    side: Tensor,
    sight_x: Tensor,
    sight_y: Tensor,
) -> Tensor:
    """Whether the wall is a segment that crosses the line of sight from there."""
    path = torch.zeros_like(x), torch.zeros_like(x), sight_x, sight_y
    share, _ = contact(*measured_from(x, y, normal_x, normal_y, size, side) + path, margin=0.0)
    return (share < NO_CONTACT) & (side == 0)
