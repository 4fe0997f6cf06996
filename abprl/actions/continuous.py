"""Actions that are real numbers within bounds, and evenly graded levels of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl.actions.base import ActionSet
from abprl.errors import BadValue, SettingError
from abprl.physics.box.geometry import minimum_image
from abprl.physics.world import World
from abprl.view import View

# One number is held fixed; of [low, high], the particle chooses.
Range = float | Sequence[float]
MOST_GRADED_ACTIONS = 100_000


def _bounds(key: str, value: object) -> tuple[float, float]:
    if not (isinstance(value, list | tuple) and len(value) == 2):
        raise BadValue(key, value, "a range [low, high]")
    low, high = (checks.finite(key, edge) for edge in value)
    if low >= high:
        raise BadValue(key, value, "a range [low, high] with low below high")
    return low, high


class ContinuousActionSet(ActionSet, ABC):
    """An action is [replicas, particles, components], each component a number from -1 to 1.

    The component a stands for low + (high - low) (a + 1) / 2, which `values` gives. The
    environment clips an action to ±1 before `drive` sees it.

    Args:
        bounds: The name of each component, with its [low, high].
        top_speed: The largest speed that `drive` gives; the time step is checked against it.
        top_torque: Likewise, the largest torque.
    """

    def __init__(
        self, bounds: Mapping[str, Sequence[float]], top_speed: float, top_torque: float
    ) -> None:
        self._declare(bounds, top_speed, top_torque)

    def _declare(
        self, bounds: Mapping[str, Sequence[float]], top_speed: float, top_torque: float
    ) -> None:
        if not bounds:
            raise BadValue("bounds", bounds, "one or more named ranges [low, high]")
        self.names = tuple(bounds)
        self.bounds = tuple(_bounds(name, edges) for name, edges in bounds.items())
        self.top_speed = checks.non_negative("top_speed", top_speed)
        self.top_torque = checks.non_negative("top_torque", top_torque)

    @abstractmethod
    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        """Speed and torque, each [replicas, particles]."""


class ContinuousDrive(ContinuousActionSet):
    """The particle chooses each of `speed`, `torque` and `heading` that is given as [low, high].

    Args:
        speed: A number or a range.
        torque: A number or a range, as an angular speed. With a `heading` it is one number:
            the quickest that the particle can turn, unless its motion turns at once.
        heading: None, or a range in radians, anticlockwise from the direction of `target`. The
            particle turns the shorter way, at the rate that takes it there in one interval.
        target: cue, gradient, local_force, local_flow or the name of a kind.
    """

    def __init__(
        self,
        speed: Range = 20.0,
        torque: Range = (-13.3, 13.3),
        heading: Sequence[float] | None = None,
        target: str = "cue",
    ) -> None:
        self.speed, self.torque, self.heading, self.target = speed, torque, heading, target
        self._follow_settings()

    def _follow_settings(self) -> None:
        speed, torque, heading, target = self.speed, self.torque, self.heading, self.target
        bounds, top = {}, {}
        for name, given in (("speed", speed), ("torque", torque)):
            if isinstance(given, list | tuple):
                bounds[name] = _bounds(name, given)
            top[name] = max(map(abs, bounds.get(name) or [checks.finite(name, given)]))
        if heading is not None:
            if "torque" in bounds or not torque > 0:  # type: ignore[operator]
                raise BadValue("torque", torque, "one number above 0 when a heading is chosen")
            bounds[f"heading_from_{target}"] = _bounds("heading", heading)
        elif target != "cue":
            raise BadValue("target", target, "cue, unless a heading is chosen: give its range")
        if not bounds:
            raise SettingError(
                "The particle has nothing to choose. Give its speed, its torque or its heading as"
                " a range [low, high]."
            )
        self._declare(bounds, top["speed"], top["torque"])

    def _known_sizes(self) -> tuple[Any, ...]:
        return self.names

    def check(self, world: World, kind: str) -> None:
        if self.heading is not None:
            self.require_direction(self.target, world, kind)

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        chosen = self.values(action).unbind(-1)
        speed, torque = (
            chosen[self.names.index(name)]
            if name in self.names
            else torch.full_like(view.angle, getattr(self, name))
            for name in ("speed", "torque")
        )
        if self.heading is not None:
            x, y = view.direction(self.target).unbind(-1)
            turn = minimum_image(y.atan2(x) + chosen[-1] - view.angle, math.tau)
            torque = turn / view.interval
            if not view.world.kind(view.kind).motion.turns_at_once:
                torque = torque.clamp(-self.top_torque, self.top_torque)
        return speed, torque


class Graded(ActionSet):
    """Discrete actions: `levels` evenly spaced values of each component of `actions`.

    The levels include both bounds. There is an action for each combination, the last component
    counting fastest, with a name such as `speed_3+torque_1`. Of a range of headings that spans
    the whole circle, the first and the last level are the same direction.

    Args:
        actions: A continuous action set.
        levels: The number of values of each component, 2 or more.
    """

    _fixed_settings = ("levels",)

    def __init__(self, actions: ContinuousActionSet, levels: int = 5) -> None:
        self.actions, self.levels = actions, checks.count("levels", levels, minimum=2)
        self._follow_settings()

    def _follow_settings(self) -> None:
        actions, levels = self.actions, self.levels
        if not (isinstance(actions, ActionSet) and actions.bounds):
            raise BadValue("actions", actions, "a continuous action set")
        if self.levels ** len(actions.names) > MOST_GRADED_ACTIONS:
            raise BadValue("levels", levels, f"few enough for {MOST_GRADED_ACTIONS} actions")
        numbers = range(1, self.levels + 1)
        named = ([f"{name}_{level}" for level in numbers] for name in actions.names)
        self.names = tuple(map("+".join, product(*named)))
        self.history, self.absolute = actions.history, actions.absolute
        self.top_speed, self.top_torque = actions.top_speed, actions.top_torque
        steps = torch.linspace(-1, 1, self.levels, dtype=torch.float64)
        self._table = torch.cartesian_prod(*[steps] * len(actions.names)).view(len(self.names), -1)

    def check(self, world: World, kind: str) -> None:
        self.actions.check(world, kind)
        # An assignment to the inner set may have changed them.
        self.top_speed, self.top_torque = self.actions.top_speed, self.actions.top_torque

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        return self.actions.drive(self._continuous(action), view)

    def variable_values(self, action: Tensor, view: View) -> dict[str, Tensor]:
        return self.actions.variable_values(self._continuous(action), view)

    def diffusion_scale(self, action: Tensor, view: View) -> Tensor | None:
        return self.actions.diffusion_scale(self._continuous(action), view)

    def _continuous(self, action: Tensor) -> Tensor:
        rows = self._table.to(action.device).index_select(0, action.flatten())
        return rows.view(*action.shape, -1)


def _of_the_drive(name: str) -> property:
    return property(
        lambda graded: getattr(graded.actions, name),
        lambda graded, value: setattr(graded.actions, name, value),
    )


class GradedDrive(Graded):
    """`Graded` levels of a `ContinuousDrive` with these settings, so that one can replace it.

    Args:
        speed: As for `ContinuousDrive`.
        torque: As for `ContinuousDrive`.
        heading: As for `ContinuousDrive`.
        target: As for `ContinuousDrive`.
        levels: The number of values of each component, 2 or more.
    """

    speed, torque, heading, target = map(_of_the_drive, ("speed", "torque", "heading", "target"))

    def __init__(
        self,
        speed: Range = 20.0,
        torque: Range = (-13.3, 13.3),
        heading: Sequence[float] | None = None,
        target: str = "cue",
        levels: int = 5,
    ) -> None:
        super().__init__(ContinuousDrive(speed, torque, heading, target), levels)
