"""Swimming at set speeds and turning at set rates."""

from abprl.actions._tabled import SetSpeed, SetSpeedAndTorque, Table


class Motility(SetSpeed):
    """Diffuse passively, or swim straight at `speed`.

    Args:
        speed: The swimming speed, in lengths per unit of time.
    """

    def _moves(self) -> Table:
        return {"passive": (0, 0), "active": (self.speed, 0)}


class Steering(SetSpeedAndTorque):
    """Always swim at `speed`, and turn right (clockwise) or left at the rate `torque`.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The turning rate, in radians per unit of time.
    """

    def _moves(self) -> Table:
        speed, torque = self.speed, self.torque
        return {"turn_right": (speed, -torque), "turn_left": (speed, torque)}


class SpeedAndTurning(SetSpeedAndTorque):
    """Swim at `speed` or stay passive, and with either turn right, left or not at all.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The turning rate, in radians per unit of time.
    """

    def _moves(self) -> Table:
        speed, torque = self.speed, self.torque
        return {
            "passive": (0, 0),
            "active": (speed, 0),
            "turn_right": (speed, -torque),
            "turn_left": (speed, torque),
            "spin_right": (0, -torque),
            "spin_left": (0, torque),
        }
