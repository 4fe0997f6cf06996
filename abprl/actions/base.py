from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl.errors import BadValue
from abprl.part import Part
from abprl.view import View


def within_bounds(action: Tensor, bounds: Sequence[tuple[float, float]]) -> Tensor:
    """`action` [..., components], clipped to ±1 and stretched so that those are the `bounds`."""
    low, high = torch.tensor(bounds, dtype=torch.float64).T.to(action.device)
    return torch.lerp(low, high, (action.double().clamp(-1, 1) + 1) / 2)


class ActionSet(Part):
    """Named actions, each a (speed, torque) that holds until the next decision.

    Override `drive` where they depend on the state, and list each action's largest values:
    the time step is checked against them.

    Args:
        actions: By name, a speed in lengths and a turning rate in radians, both per unit of time. A
            positive rate turns anticlockwise.

    Attributes:
        bounds: Empty for discrete actions; see `ContinuousActionSet` for the others.
    """

    bounds: tuple[tuple[float, float], ...] = ()

    def __init__(self, actions: Mapping[str, tuple[float, float]]) -> None:
        if not actions:
            raise BadValue("actions", actions, "one or more named (speed, torque) pairs")
        self.names = tuple(actions)
        self._tabulate(actions)

    def _tabulate(self, actions: Mapping[str, tuple[float, float]]) -> None:
        speeds = [checks.finite("speed", speed) for speed, _ in actions.values()]
        torques = [checks.finite("torque", torque) for _, torque in actions.values()]
        self.top_speed, self.top_torque = max(map(abs, speeds)), max(map(abs, torques))
        self._speeds, self._torques = torch.tensor((speeds, torques), dtype=torch.float64)

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        """Speed and torque for the action indices `action`, all [replicas, particles]."""
        speeds, torques = self._speeds, self._torques
        if not action.is_cpu:
            speeds, torques = speeds.to(action.device), torques.to(action.device)
        return speeds.take(action), torques.take(action)

    def values(self, action: Tensor) -> Tensor:
        """What a continuous `action` [..., components] stands for, within `bounds`."""
        return within_bounds(action, self.bounds)

    def idle(self, view: View) -> Tensor:
        """What stands for no action: the index -1, or 0 in each continuous component."""
        if self.bounds:
            return view.angle.new_zeros(*view.angle.shape, len(self.bounds))
        return torch.full_like(view.captures, -1)

    def _known_sizes(self) -> tuple[Any, ...]:
        return (len(self.names), bool(self.bounds))

    def variable_values(self, action: Tensor, view: View) -> dict[str, Tensor]:
        """By name, the values [replicas, particles] that the action gives to variables."""
        return {}

    def diffusion_scale(self, action: Tensor, view: View) -> Tensor | None:
        """Factors on D and on D_r during this interval, [replicas, particles, 2], or None."""
        return None
