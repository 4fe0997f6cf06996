"""How a rigid body moves. These functions are elementwise, so kernels trace them.

Each bead finds its share of the body's step, and a backend adds the shares up. If a wall is in
the way of that step, it pushes on the place that would go deepest, a few times if need be. An arm
leads from the centre to a place on the body, in the body's frame.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl.motions import Motion, Particle, Vector
from abprl.physics.particles.kinds import Kind

# After this many pushes from walls in one step, a body stays where it is.
MOST_WALL_PUSHES = 4


@dataclass(frozen=True)
class Bead(Motion):
    """One of a body's `beads`. The body has the mobilities `along`, `across` and `turning`, and
    `inertia` is the sum of its arms' squares."""

    along: float
    across: float
    turning: float
    beads: int
    inertia: float
    thermal_energy: float

    @classmethod
    def of(cls, kind: Kind) -> "Bead":
        assert kind.body is not None
        along, across, turning = (1 / one for one in kind.body.friction(kind.mobility))
        inertia = float(np.square(kind.body.beads).sum())
        return cls(along, across, turning, len(kind.body.beads), inertia, kind.thermal_energy)

    def step(self, p: Particle) -> dict[str, Any]:
        mobilities, (cosine, sine) = (p.along, p.across, p.turning), p.heading
        push_x, push_y = p.dt * p.force
        x, y, turn = response(cosine, sine, p.arm_x, p.arm_y, push_x, push_y, *mobilities)
        variance = 2 * p.thermal_energy * p.dt / p.beads
        ahead, left, spin = ((variance * one).sqrt() * p.normal() for one in mobilities)
        move = Vector((x, y)) + _turned(cosine, sine, ahead, left)
        # The flow adds the rigid step that is nearest to the beads' drift.
        move += torch.where(p.along > 0, p.dt / p.beads, 0.0) * p.flow
        arm_x, arm_y = _turned(cosine, sine, p.arm_x, p.arm_y)
        swirl = (arm_x * p.flow_y - arm_y * p.flow_x) / p.inertia
        return {"position": move, "angle": turn + spin + (swirl + p.torque / p.beads) * p.dt}


def _turned(cosine: Tensor, sine: Tensor, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    return cosine * x - sine * y, sine * x + cosine * y


def response(
    cosine: Tensor,
    sine: Tensor,
    arm_x: Tensor,
    arm_y: Tensor,
    push_x: Tensor,
    push_y: Tensor,
    along: Any,
    across: Any,
    turning: Any,
) -> tuple[Tensor, Tensor, Tensor]:
    """The step (x, y, angle) that an impulse at this arm causes, for a body with these mobilities
    whose axis has this cosine and sine."""
    ahead, left = _turned(cosine, -sine, push_x, push_y)
    x, y = _turned(cosine, sine, along * ahead, across * left)
    return x, y, turning * (arm_x * left - arm_y * ahead)


def place(x: Tensor, y: Tensor, angle: Tensor, arm_x: Tensor, arm_y: Tensor) -> tuple[Tensor, ...]:
    """Where an arm ends, if the body is at (x, y)."""
    along_x, along_y = _turned(angle.cos(), angle.sin(), arm_x, arm_y)
    return x + along_x, y + along_y


def meets_ray(start_x: Tensor, start_y: Tensor, end_x: Tensor, end_y: Tensor) -> Tensor:
    """Whether an edge crosses the ray from the origin along +x."""
    turn = start_x * end_y - start_y * end_x
    return torch.where(end_y > 0, (start_y <= 0) & (turn > 0), (start_y > 0) & (turn <= 0))


def wall_push(
    angle: Tensor,
    arm_x: Tensor,
    arm_y: Tensor,
    back_x: Tensor,
    back_y: Tensor,
    along: Any,
    across: Any,
    turning: Any,
) -> tuple[Tensor, ...]:
    """The step that takes the end of an arm `back` by so much, and whether the body can yield."""
    cosine, sine = angle.cos(), angle.sin()
    x, y, turn = response(cosine, sine, arm_x, arm_y, back_x, back_y, along, across, turning)
    arm_x, arm_y = _turned(cosine, sine, arm_x, arm_y)
    yielded = back_x * x + back_y * y + (arm_x * back_y - arm_y * back_x) * turn
    scale = (back_x**2 + back_y**2) / yielded
    return scale * x, scale * y, scale * turn, yielded > 0


def corner_push(
    angle: Tensor,
    step_x: Tensor,
    step_y: Tensor,
    turn: Tensor,
    corner_x: Tensor,
    corner_y: Tensor,
    radius: Tensor,
    first_x: Tensor,
    first_y: Tensor,
    second_x: Tensor,
    second_y: Tensor,
) -> tuple[Tensor, ...]:
    """How a wall's end or a thin post mirrors a step that would let it between two beads.

    The corner is measured from the body's centre before the step, and the beads are given by their
    arms. Returns the arm of the contact and the way back, which is 0 if there is no contact.
    """
    length = torch.hypot(second_x - first_x, second_y - first_y)
    unit_x, unit_y = (second_x - first_x) / length, (second_y - first_y) / length

    def seen(angle: Tensor, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x, y = _turned(angle.cos(), -angle.sin(), x, y)
        return _turned(unit_x, -unit_y, x - first_x, y - first_y)

    along_before, height_before = seen(angle, corner_x, corner_y)
    along, height = seen(angle + turn, corner_x - step_x, corner_y - step_y)
    side = torch.where(height_before < 0, -1.0, 1.0)
    room, depth = side * height_before - radius, radius - side * height
    along = along + torch.where(room > 0, depth / (room + depth), 0.0) * (along_before - along)
    # The links overlap a little, so that nothing slips through at a bead.
    meets = (depth > 0) & ((along / length - 0.5).abs() < 0.501)
    lift = torch.where(meets, 2 * depth * side, 0.0)
    back = _turned((angle + turn).cos(), (angle + turn).sin(), lift * unit_y, -lift * unit_x)
    along = torch.where(meets, along, 0.0)
    return first_x + along * unit_x, first_y + along * unit_y, *back
