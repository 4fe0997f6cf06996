from abc import ABC, abstractmethod

from torch import Tensor

from abprl._quantities import FormulaPart
from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import SettingError
from abprl.part import Part
from abprl.physics.world import World
from abprl.policies.navigation import QuickestPath
from abprl.view import View


class Ending(Part, ABC):
    """Asked after every interval. A particle that it has once named stays done until a reset.

    That interval is the last for which the particle is rewarded. Afterwards it rests where it
    is: it does not push, catch or get caught, and is nobody's neighbour or nearest particle.
    If its kind emits the chemical, it goes on doing so.
    """

    depends_on = ("interval",)

    @abstractmethod
    def __call__(self, view: View) -> Tensor:
        """Whether each particle is done now: booleans, [replicas, particles]."""

    def quickest_path(self, view: View, speed: float, time_limit: float) -> QuickestPath | None:
        """The quickest way for the first particle of `view` to be done, if that is known."""
        return None


class Caught(Ending):
    """Done after `captures` captures: those suffered, or for a predator those made."""

    captures = Setting(checks.count)

    def __init__(self, captures: int = 1) -> None:
        self.captures = captures

    def check(self, world: World, kind: str) -> None:
        if not world.predators:
            raise SettingError("Caught needs a kind with a capture_radius: add predator=fixed.")

    def __call__(self, view: View) -> Tensor:
        return view.captures >= self.captures


class Formula(FormulaPart, Ending):
    """Done at a decision at which a formula holds, such as `fuel <= 0`.

    Args:
        formula: Text or a torch function. A number holds unless it is 0.
        parameters: Named numbers for it.
    """

    _label = "ending"

    def __call__(self, view: View) -> Tensor:
        return self._finite_values(view)[..., 0] != 0
