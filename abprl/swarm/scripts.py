"""Scripted rules for swarms. Like the senses, they use the bodies' places and no other swimmer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import BadValue
from abprl.physics.box.geometry import length, rotated, to_body_frame, wrap
from abprl.policies import Policy, Rule
from abprl.problem import Problem
from abprl.swarm import bodies
from abprl.swarm.bodies import pick
from abprl.view import View

TURNS = ("turn_right", "straight", "turn_left")


def _with_turns(key: str, actions: Sequence[str]) -> tuple[str, ...]:
    if not set(TURNS) <= set(actions):
        raise BadValue(key, list(actions), f"names that include {', '.join(TURNS)}")
    return tuple(actions)


class _Steered(Rule, ABC):
    """Turns towards the `wanted` heading unless it is within `tolerance` radians of it."""

    actions = Setting(_with_turns)
    tolerance = Setting(checks.non_negative)

    def __init__(self, body: str, tolerance: float, actions: Sequence[str]) -> None:
        self.actions, self.body = actions, bodies.kind_name("body", body)
        self.tolerance = tolerance

    @abstractmethod
    def wanted(self, view: View) -> Tensor:
        """Each swimmer's best heading, in radians from +x."""

    def fitted_to(self, problem: Problem) -> Policy | None:
        suits = set(TURNS) <= set(problem.actions)
        return self.with_arguments(actions=list(problem.actions)) if suits else None

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        error = wrap(self.wanted(view) - view.angle, 2 * math.pi)
        turn = 1 + (error.sign() * (error.abs() > self.tolerance)).long()
        return turn.new_tensor([self.actions.index(name) for name in TURNS])[turn]


class TurnRod(_Steered):
    """Turns a rod anticlockwise: each swimmer makes for a spot behind an arm, and pushes there.

    Places along the rod are shares of its half length, from −1 at the tip that comes towards the
    swimmer to 1 at the tip that moves away from it. Other lengths are in σ.

    Args:
        body: The name of the rod's kind.
        spot: Where along the rod to push.
        depth: A pusher aims this far beyond the rod, so a smaller depth holds the spot more firmly.
        inner: Before this place, and beyond the tip, a swimmer does not push but travels.
        clearance: A traveller aims this far in front of the spot.
        shortcut: Before this place, a swimmer goes round the near tip instead.
        berth: How wide of that tip it aims.
        tolerance: The error of the heading, in radians, that it puts up with.
        actions: The names of the actions, which include those of `Turning`.
    """

    spot = Setting(checks.finite)
    depth = Setting(checks.finite)
    inner = Setting(checks.finite)
    clearance = Setting(checks.finite)
    shortcut = Setting(checks.finite)
    berth = Setting(checks.finite)

    def __init__(
        self,
        body: str = "rod",
        spot: float = 0.75,
        depth: float = 1.39,
        inner: float = -0.28,
        clearance: float = 0.91,
        shortcut: float = -0.69,
        berth: float = 1.74,
        tolerance: float = 0.32,
        actions: Sequence[str] = TURNS,
    ) -> None:
        super().__init__(body, tolerance, actions)
        self.spot, self.depth = spot, depth
        self.inner, self.berth = inner, berth
        self.clearance = clearance
        self.shortcut = shortcut

    def wanted(self, view: View) -> Tensor:
        pose, own = view.pose(self.body), bodies.nearest_body(view, self.body)
        half, angle = length(pose.arms[0, 0]).max(), pick(pose.angle, own)
        offset = view.space.separation(pick(pose.centre, own), view.position)
        # Half a turn leaves the rod as it is, so every swimmer can be taken to be at y <= 0.
        angle = angle + math.pi * (rotated(offset, -angle)[..., 1] > 0)
        x, y = rotated(offset, -angle).unbind(-1)
        pushes, rounds = (x > self.inner * half) & (x < half), x < self.shortcut * half
        aim_x = torch.where(rounds, -half - self.berth, self.spot * half)
        aim_y = torch.where(pushes, self.depth, -self.clearance)
        aim_y = torch.where(rounds, self.berth * torch.where(x < -half, 1, -1), aim_y)
        return angle + torch.atan2(aim_y - y, aim_x - x)


class PushCargo(_Steered):
    """Brings a disc to its target: each swimmer goes round to the back, and pushes there.

    Args:
        body: The name of the disc's kind.
        target: The name of the kind that marks where it should go.
        arc: A swimmer pushes if it is within this angle, in radians, of the point right behind.
        focus: A pusher heads along the way to the target at 0, and for the disc's centre at 1.
            Above 1, it also slides towards the back.
        clearance: The others follow the tangent to a circle that is this much wider than the disc.
        tolerance: The error of the heading, in radians, that it puts up with.
        actions: The names of the actions, which include those of `Turning`.
    """

    arc = Setting(checks.positive)
    focus = Setting(checks.finite)
    clearance = Setting(checks.finite)

    def __init__(
        self,
        body: str = "cargo",
        target: str = "target",
        arc: float = 1.57,
        focus: float = 1.36,
        clearance: float = 1.75,
        tolerance: float = 0.27,
        actions: Sequence[str] = TURNS,
    ) -> None:
        super().__init__(body, tolerance, actions)
        self.target, self.arc = bodies.kind_name("target", target), arc
        self.focus = focus
        self.clearance = clearance

    def wanted(self, view: View) -> Tensor:
        pose, own = view.pose(self.body), bodies.nearest_body(view, self.body)
        goal = pick(bodies.to_target(view, self.body, self.target), own)
        centre = view.space.separation(view.position, pick(pose.centre, own))
        behind, beside = to_body_frame(centre, goal).unbind(-1)
        around = torch.atan2(beside, behind)
        circle = length(pose.arms[0, 0]).max() + self.clearance
        tangent = around + around.sign() * (circle / length(centre)).clamp(max=1).asin()
        turn = torch.where(around.abs() < self.arc, self.focus * around, tangent)
        return torch.atan2(goal[..., 1], goal[..., 0]) + turn
