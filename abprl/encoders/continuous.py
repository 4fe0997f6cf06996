"""Senses as real numbers, for learners with a network."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from abprl._support import checks
from abprl.encoders.base import Encoder
from abprl.errors import BadValue
from abprl.physics.world import World
from abprl.view import View

FEATURES = {
    "bearing": ("bearing_cos", "bearing_sin"),
    "distance": ("distance",),
    "concentration": ("log_concentration",),
}
# None of these targets is a place, so none has a distance.
USUAL_SENSES = {
    "gradient": ("bearing", "concentration"),
    **dict.fromkeys(("cue", "local_force", "local_flow"), ("bearing",)),
}
# Keeps the logarithm finite where no molecule is sensed.
LEAST_CONCENTRATION = 1e-12


class Continuous(Encoder):
    """Any of the `senses` "bearing" (of `target`, to the left of the heading), "distance" (to it)
    and "concentration" (of the chemical). Without `senses`, all that suit the target.

    Args:
        target: "gradient", "cue", "local_force", "local_flow" or the name of a kind.
        senses: The names of the senses, in the order of their features.
    """

    def __init__(self, target: str = "gradient", senses: Sequence[str] | None = None) -> None:
        self.target, self.senses = target, cast(Sequence[str], senses)
        self._follow_settings()

    def _follow_settings(self) -> None:
        target, senses = self.target, self.senses
        if not isinstance(target, str):
            raise BadValue("target", target, "gradient, cue or the name of a kind")
        if senses is None:
            senses = USUAL_SENSES.get(target, tuple(FEATURES))
        if not (isinstance(senses, list | tuple) and senses):
            raise BadValue("senses", senses, f"a list of one or more of {', '.join(FEATURES)}")
        self.senses = tuple(dict.fromkeys(checks.choice("senses", one, FEATURES) for one in senses))
        if "distance" in self.senses and target in USUAL_SENSES:
            raise BadValue("target", target, "a kind, such as predator, to sense a distance")
        self.features = tuple(name for sense in self.senses for name in FEATURES[sense])

    def check(self, world: World, kind: str) -> None:
        if "bearing" in self.senses or "distance" in self.senses:
            self.require_direction(self.target, world, kind)
        if "concentration" in self.senses:
            self.require_field(world, kind)

    def observe(self, view: View) -> Tensor:
        columns = []
        for sense in self.senses:
            if sense == "bearing":
                direction = view.body_direction(self.target)
                columns.append(torch.nn.functional.normalize(direction, dim=-1, eps=1e-300))
            elif sense == "distance":
                columns.append(view.distance_to(self.target)[..., None])
            else:
                sensed = view.field.concentration.clamp(min=LEAST_CONCENTRATION)
                columns.append(sensed.log()[..., None])
        return torch.cat(columns, dim=-1).float()
