"""Objectives say what a whole team achieved in the last decision interval."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import BadValue, SettingError
from abprl.measures import Measure
from abprl.physics.box.geometry import length
from abprl.physics.world import World
from abprl.swarm import bodies
from abprl.view import View


class Objective(Measure, ABC):
    """A measure of which more is better. It may look one decision back.

    It may be given the end of a repeated interval. A swimmer that was left out of it still has a
    position and still emits, but it is not `view.active` and is nobody's neighbour.

    Attributes:
        reads_swimmers: Whether it looks at the team's own members, and not only at what they move.
            If it does not, a swimmer that touched nothing needs no repeat of the interval.
    """

    history = 1
    reads_swimmers: bool = True


class BodyObjective(Objective, ABC):
    """An objective that depends only on how the rigid bodies of the kind `body` move."""

    reads_swimmers = False

    def __init__(self, body: str) -> None:
        self.body = bodies.kind_name("body", body)

    def check(self, world: World, kind: str) -> None:
        bodies.require_body(self, self.body, world)

    @abstractmethod
    def gradient(self, view: View) -> Tensor:
        """Its gain per unit of each body's step (x, y, angle): [replicas, bodies, 3]."""


class Rotation(BodyObjective):
    """The bodies' mean angular velocity Δθ / Δt. They must turn by less than π in an interval.

    Args:
        body: The name of a kind of rigid body.
        clockwise: Whether clockwise counts as positive.
    """

    dimension = (0, -1)
    clockwise = Setting(checks.flag)

    def __init__(self, body: str, clockwise: bool = False) -> None:
        super().__init__(body)
        self.clockwise = clockwise

    def __call__(self, view: View) -> Tensor:
        return bodies.last_turn(view, self.body).mean(1) * self._per_radian(view)

    def gradient(self, view: View) -> Tensor:
        count = view.world.kind(self.body).objects
        gain = view.angle.new_tensor((0.0, 0.0, self._per_radian(view) / count))
        return gain.expand(len(view.angle), count, 3)

    def _per_radian(self, view: View) -> float:
        return (-1 if self.clockwise else 1) / view.interval


class Approach(BodyObjective):
    """The mean speed −Δd / Δt, where d is the distance from a body's centre to its nearest target.

    Args:
        body: The name of a kind of rigid body.
        target: The name of the kind that marks where it should go.
    """

    dimension = (1, -1)

    def __init__(self, body: str, target: str = "target") -> None:
        super().__init__(body)
        self.target = bodies.kind_name("target", target)

    def check(self, world: World, kind: str) -> None:
        bodies.require_cargo(self, self.body, self.target, world)
        if self.target == kind:
            raise BadValue("target", self.target, "another kind than the swimmers'")
        body = world.kind(self.body).body
        if body and body.pivot:
            raise SettingError(f"Approach needs a free body, but {self.body!r} is on a pivot.")

    def __call__(self, view: View) -> Tensor:
        before, after = (
            length(bodies.to_target(one, self.body, self.target)) for one in (view.earlier(), view)
        )
        return (before - after).mean(1) / view.interval

    def gradient(self, view: View) -> Tensor:
        toward = bodies.unit(bodies.to_target(view.earlier(), self.body, self.target))
        return torch.nn.functional.pad(toward, (0, 1)) / (toward.shape[1] * view.interval)
