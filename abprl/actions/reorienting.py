"""Turns that depend on noise or on the present heading."""

import math

import torch
from torch import Tensor

from abprl.actions._tabled import SetSpeedAndTorque, Table
from abprl.errors import BadValue
from abprl.physics.box.geometry import minimum_image
from abprl.view import View

# Anticlockwise from the cue.
COMPASS = ("up", "up_left", "left", "down_left", "down", "down_right", "right", "up_right")


class RunAndTumble(SetSpeedAndTorque):
    """Swim straight, or stop and turn for one interval at a rate drawn evenly from ±`torque`.

    A tumble forgets the heading entirely when `torque` times the interval is π.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The largest turning rate, in radians per unit of time.
    """

    depends_on = ("interval",)

    def __init__(self, speed: float = 20.0, torque: float = 20.944) -> None:
        super().__init__(speed, torque)

    def _moves(self) -> Table:
        return {"run": (self.speed, 0), "tumble": (0, self.torque)}

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        speed, torque = super().drive(action, view)
        return speed, torque * (2 * view.uniform("tumble") - 1)


class Compass(SetSpeedAndTorque):
    """Always swim, and turn towards one of 2, 4 or 8 `directions`, of which `up` is the cue.

    The heading relaxes as dθ/dt = `torque` sin(goal - θ), like a bottom-heavy swimmer's. A torque
    holds for a whole interval, so it is that law's mean over one, which never overshoots. A
    motion that turns at once heads straight for the goal.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The largest turning rate, in radians per unit of time.
        directions: The number of evenly spaced goals.
    """

    _fixed_settings = ("directions",)

    def __init__(self, speed: float = 20.0, torque: float = 13.3, directions: int = 4) -> None:
        if directions not in (2, 4, 8):
            raise BadValue("directions", directions, "2, 4 or 8")
        self.directions = directions
        super().__init__(speed, torque)

    def _moves(self) -> Table:
        return dict.fromkeys(COMPASS[:: 8 // int(self.directions)], (self.speed, self.torque))

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        speed, torque = super().drive(action, view)
        goal = view.world.surroundings.cue + action.double() * (2 * math.pi / len(self.names))
        if view.world.kind(view.kind).motion.turns_at_once:
            return speed, minimum_image(goal - view.angle, math.tau) / view.interval
        half_gap = ((goal - view.angle) / 2).tan()
        turn = 2 * (half_gap.atan() - (half_gap * torch.exp(-torque * view.interval)).atan())
        return speed, turn / view.interval


class Turning(SetSpeedAndTorque):
    """Always swim at `speed`, and turn right or left at the rate `torque` or keep straight.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The turning rate, in radians per unit of time.
    """

    def _moves(self) -> Table:
        speed, torque = self.speed, self.torque
        return {
            "turn_right": (speed, -torque),
            "straight": (speed, 0),
            "turn_left": (speed, torque),
        }
