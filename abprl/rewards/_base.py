from abc import ABC, abstractmethod

from torch import Tensor

from abprl._quantities import FormulaPart
from abprl.part import Part
from abprl.view import View


class Reward(Part, ABC):
    """Says how well each particle is doing. A subclass defines `__call__`."""

    @abstractmethod
    def __call__(self, view: View) -> Tensor:
        """A real number for each particle: [replicas, particles]."""


class Formula(FormulaPart, Reward):
    """Whatever a formula gives, such as `fuel - previous_fuel` for the gain in a variable.

    Args:
        formula: Text or a torch function.
        parameters: Named numbers for it.
    """

    _label = "reward"

    def __call__(self, view: View) -> Tensor:
        return self._quantities(view)[..., 0]
