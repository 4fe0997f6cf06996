"""The loops over rigid bodies and their beads. `_step.rigid` has the physics."""

import math

import numpy as np

from abprl.backends._cpu import rows
from abprl.backends._cpu.cloud import (
    OK,
    TOO_FAR,
    Boxes,
    Cloud,
    Physics,
    at,
    position_of,
    variable_at,
    vector_in,
    wrapped,
)
from abprl.backends._cpu.jit import hot, inline
from abprl.backends._cpu.scalars import inlined
from abprl.physics._step import rigid
from abprl.physics._step.compose import ORIENTATION

_place, _wall_push, _corner_push, _meets_ray = map(
    inlined, (rigid.place, rigid.wall_push, rigid.corner_push, rigid.meets_ray)
)


@inline
def _three(array: np.ndarray, row: int) -> tuple[float, float, float]:
    return array[row, 0], array[row, 1], array[row, 2]


@hot
def load_poses(cloud: Cloud, physics: Physics, boxes: Boxes, replica: int) -> None:
    for body in range(len(physics.bodies)):
        lane = physics.bodies[body].first
        (x, y), angle = position_of(cloud, lane), boxes.values[ORIENTATION, replica]
        cloud.poses[body, 2] = turned = angle[cloud.members[lane]]
        centre = _place(x, y, turned, -physics.arms[lane, 0], -physics.arms[lane, 1])
        cloud.poses[body, 0], cloud.poses[body, 1] = centre


@hot
def unload_poses(cloud: Cloud, physics: Physics, boxes: Boxes, replica: int) -> None:
    """The lanes follow the poses only to float32's precision, which would add up over calls."""
    for body in range(len(physics.bodies)):
        centre_x, centre_y, angle = _three(cloud.poses, body)
        for lane in range(physics.bodies[body].first, physics.bodies[body].last):
            particle = cloud.members[lane]
            x, y = _place(centre_x, centre_y, angle, physics.arms[lane, 0], physics.arms[lane, 1])
            boxes.position[replica, particle, 0] = wrapped(x, physics.period_x)
            boxes.position[replica, particle, 1] = wrapped(y, physics.period_y)
            boxes.values[ORIENTATION, replica, particle] = wrapped(angle, math.tau)


@hot
def add_shares(cloud: Cloud, physics: Physics) -> None:
    """Each body's step is the sum of what its beads have proposed."""
    for body in range(len(physics.bodies)):
        x = y = turn = 0.0
        for lane in range(physics.bodies[body].first, physics.bodies[body].last):
            move_x, move_y = vector_in(cloud, lane, rows.MOVE_X)
            x, y = x + move_x, y + move_y
            turn += cloud.reals[variable_at(cloud, lane, ORIENTATION, rows.CHANGE)]
        cloud.steps[body, 0], cloud.steps[body, 1], cloud.steps[body, 2] = x, y, turn


@hot
def move_beads(cloud: Cloud, physics: Physics) -> int:
    """Set the beads' moves to those of their bodies' steps, and return a status."""
    for body in range(len(physics.bodies)):
        step_x, step_y, turn = _three(cloud.steps, body)
        if not abs(step_x) + abs(step_y) + abs(turn) < physics.longest_move:
            return TOO_FAR
        centre_x, centre_y, angle = _three(cloud.poses, body)
        for lane in range(physics.bodies[body].first, physics.bodies[body].last):
            (x, y), arm_x, arm_y = (
                position_of(cloud, lane),
                physics.arms[lane, 0],
                physics.arms[lane, 1],
            )
            x, y = _place(centre_x + step_x - x, centre_y + step_y - y, angle + turn, arm_x, arm_y)
            cloud.reals[at(cloud, lane, rows.MOVE_X)] = _shortest(x, physics.period_x)
            cloud.reals[at(cloud, lane, rows.MOVE_Y)] = _shortest(y, physics.period_y)
            cloud.reals[variable_at(cloud, lane, ORIENTATION, rows.CHANGE)] = turn
    return OK


@inline
def _shortest(move: float, period: float) -> float:
    return move - period * np.rint(move * (1 / period))


@inline
def _deepest(cloud: Cloud, physics: Physics, index: int) -> tuple[float, float, float, float]:
    """The arm of the place that the walls push back farthest, and that push."""
    body, links, deepest, depth = physics.bodies[index], physics.links, (0.0, 0.0, 0.0, 0.0), 0.0
    for lane in range(body.first, body.last):
        made_x, made_y = vector_in(cloud, lane, rows.MADE_X)
        move_x, move_y = vector_in(cloud, lane, rows.MOVE_X)
        x, y = np.float64(made_x - move_x), np.float64(made_y - move_y)
        if x * x + y * y > depth:
            deepest, depth = (physics.arms[lane, 0], physics.arms[lane, 1], x, y), x * x + y * y
    centre_x, centre_y, angle = _three(cloud.poses, index)
    step_x, step_y, turn = _three(cloud.steps, index)
    for corner in range(len(physics.corners)):
        x, y, radius = _three(physics.corners, corner)
        x, y = _shortest(x - centre_x, physics.period_x), _shortest(y - centre_y, physics.period_y)
        is_near = x * x + y * y < (body.radius + radius + abs(step_x) + abs(step_y)) ** 2
        for link in range(body.first_link, body.last_link if is_near else 0):
            a, b, c, d = links[link, 0], links[link, 1], links[link, 2], links[link, 3]
            found = _corner_push(angle, step_x, step_y, turn, x, y, radius, a, b, c, d)
            if found[2] ** 2 + found[3] ** 2 > depth:
                deepest, depth = found, found[2] ** 2 + found[3] ** 2
    return deepest


@hot
def push_from_walls(cloud: Cloud, physics: Physics, may_yield: bool) -> bool:
    """Change the step of each body that a wall is in the way of. Returns whether any is."""
    any_pushed = False
    for body in range(len(physics.bodies)):
        arm_x, arm_y, back_x, back_y = _deepest(cloud, physics, body)
        if back_x or back_y:
            any_pushed, mobility = True, physics.bodies[body].mobility
            angle, along, across, turning = (
                cloud.poses[body, 2],
                mobility[0],
                mobility[1],
                mobility[2],
            )
            push = _wall_push(angle, arm_x, arm_y, back_x, back_y, along, across, turning)
            for axis in range(3):
                pushed = cloud.steps[body, axis] + push[axis]
                cloud.steps[body, axis] = pushed if may_yield and push[3] else 0.0
    return any_pushed


@hot
def encloses(cloud: Cloud, physics: Physics, index: int, kind: int, x: float, y: float) -> bool:
    """`placement.in_hollow` for one body, and a particle of this kind at (x, y)."""
    body, (centre_x, centre_y, angle) = physics.bodies[index], _three(cloud.poses, index)
    x, y = _shortest(x - centre_x, physics.period_x), _shortest(y - centre_y, physics.period_y)
    (x, y), edges, is_inside = _place(0.0, 0.0, -angle, x, y), physics.links, False
    first, last = physics.outlines[body.kind, kind, 0], physics.outlines[body.kind, kind, 1]
    for edge in range(first, last):
        a, b, c, d = edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3]
        is_inside ^= _meets_ray(a - x, b - y, c - x, d - y) > 0
    return is_inside or (first < last and x * x + y * y < body.hollow**2)


@inline
def make_steps(cloud: Cloud) -> None:
    for body in range(len(cloud.poses)):
        for axis in range(3):
            cloud.poses[body, axis] += cloud.steps[body, axis]
