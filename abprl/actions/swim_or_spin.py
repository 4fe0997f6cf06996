"""The four commands that laser-steered colloids are usually given."""

from abprl.actions._tabled import SetSpeedAndTorque, Table


class SwimOrSpin(SetSpeedAndTorque):
    """Stay passive, swim straight at `speed`, or turn on the spot at the rate `torque`.

    Args:
        speed: The swimming speed, in lengths per unit of time.
        torque: The turning rate, in radians per unit of time.
    """

    def _moves(self) -> Table:
        speed, torque = self.speed, self.torque
        return {
            "passive": (0, 0),
            "active": (speed, 0),
            "spin_left": (0, torque),
            "spin_right": (0, -torque),
        }
