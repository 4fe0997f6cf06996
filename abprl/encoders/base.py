from abc import ABC, abstractmethod

from torch import Tensor
from torch.nn.functional import one_hot

from abprl._support.memory import require_memory
from abprl.part import Part
from abprl.view import View

BYTES_PER_STATE_NAME = 100


def require_room_for_states(count: int) -> None:
    """Refuse an encoder whose `count` states have more names than fit in memory."""
    require_memory(count * BYTES_PER_STATE_NAME, f"An encoder with {count} states")


class Encoder(Part, ABC):
    """What a particle knows when it decides. Name either its `states` or its `features`.

    Attributes:
        states: For a discrete encoder, whose observation is an int64 index [replicas, particles].
        features: For a continuous one, whose observation is float32 [replicas, particles, ...].
    """

    states: tuple[str, ...] = ()
    features: tuple[str, ...] = ()

    @abstractmethod
    def observe(self, view: View) -> Tensor: ...

    def as_features(self, view: View) -> Tensor:
        """The observation as features. A discrete encoder gives one per state, 0 or 1."""
        seen = self.observe(view)
        return one_hot(seen, len(self.states)).float() if self.states else seen

    def _known_sizes(self) -> tuple[int, int]:
        return len(self.states), len(self.features)
