"""How far away something is."""

import math
from collections.abc import Sequence

from torch import Tensor

from abprl._support import checks
from abprl.encoders.base import Encoder, require_room_for_states
from abprl.physics.world import World
from abprl.view import View


def _ring_width(width: float | None, box: float | Sequence[float], rings: int) -> float:
    if width is not None:
        return checks.positive("width", width)
    if isinstance(box, list | tuple):
        return math.hypot(*checks.point("box", box)) / 2 / rings
    return checks.positive("box", box) / math.sqrt(2) / rings


class DistanceRings(Encoder):
    """The ring about the nearest `target` that a particle is in; the last has no outer edge.

    Without a `width`, the rings divide half the diagonal of `box`, one edge or two. They keep
    those radii in any world, so that a policy keeps its meaning.

    Args:
        rings: The number of states. At the distance r, the index is
            min(⌊r / `width`⌋, `rings` - 1).
        box: The edge or edges from which the width follows, unless it is given.
        width: The width of a ring, a length.
        target: The name of a kind of particle.
    """

    depends_on = ("width",)

    def __init__(
        self,
        rings: int = 5,
        box: float | Sequence[float] = 50.0,
        width: float | None = None,
        target: str = "predator",
    ) -> None:
        rings = checks.count("rings", rings)
        require_room_for_states(rings)
        self.box = box
        self.width = _ring_width(width, box, rings)
        self.target = target
        self.states = tuple(f"ring_{ring + 1}" for ring in range(rings))

    def _follow_settings(self) -> None:
        self.width = _ring_width(self._given_arguments.get("width"), self.box, len(self.states))

    def check(self, world: World, kind: str) -> None:
        self.require_kind(self.target, world, kind)

    def observe(self, view: View) -> Tensor:
        return (view.distance_to(self.target) / self.width).long().clamp_(max=len(self.states) - 1)
