"""What the action sets have in common whose table follows from a speed and a torque."""

from abc import ABC, abstractmethod

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.actions.base import ActionSet

Table = dict[str, tuple[float, float]]


class SetSpeed(ActionSet, ABC):
    speed = Setting(checks.non_negative)

    def __init__(self, speed: float = 20.0) -> None:
        self.speed = speed
        super().__init__(self._moves())

    @abstractmethod
    def _moves(self) -> Table:
        """Each action's speed and torque, with the present settings."""

    def _follow_settings(self) -> None:
        self._tabulate(self._moves())


class SetSpeedAndTorque(SetSpeed, ABC):
    torque = Setting(checks.non_negative)

    def __init__(self, speed: float = 20.0, torque: float = 13.3) -> None:
        self.torque = torque
        super().__init__(speed)
