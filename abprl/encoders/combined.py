"""Several encoders at once."""

from itertools import product
from math import prod
from typing import Any

import torch
from torch import Tensor

from abprl.encoders.base import Encoder, require_room_for_states
from abprl.errors import BadValue, SettingError
from abprl.physics.world import World
from abprl.view import View


class Combined(Encoder):
    """All that the `parts` tell, under any names: `Combined(where=Side(), far=DistanceRings())`.

    If all are discrete, there is a state for each combination, the last part counting fastest.
    Otherwise their features stand side by side, and a discrete part gives one per state, 0 or 1.

    Args:
        **parts: The encoders. A keyword goes in front of the names of its encoder's features.
    """

    def __init__(self, **parts: Encoder) -> None:
        self._by_name = parts
        self._follow_settings()

    def _change_setting(self, name: str, value: Any) -> None:
        if name in self._by_name:
            self._by_name = self._by_name | {name: value}
            vars(self)[name] = value  # The constructor keeps no attribute of that name.
        super()._change_setting(name, value)

    def _follow_settings(self) -> None:
        parts = self._by_name
        if not parts:
            raise SettingError("Combined needs one or more encoders.")
        for name, part in parts.items():
            if not isinstance(part, Encoder):
                raise BadValue(name, part, "an encoder")
        self.parts = tuple(parts.values())
        self.history = max(part.history for part in self.parts)
        self.absolute = any(part.absolute for part in self.parts)
        if all(part.states for part in self.parts):
            require_room_for_states(prod(len(part.states) for part in self.parts))
            self.states = tuple(map("+".join, product(*(part.states for part in self.parts))))
        else:
            self.features = tuple(
                f"{name}.{own}" for name, one in parts.items() for own in one.states or one.features
            )

    def check(self, world: World, kind: str) -> None:
        for part in self.parts:
            part.check(world, kind)

    def observe(self, view: View) -> Tensor:
        if self.features:
            return torch.cat([part.as_features(view) for part in self.parts], dim=-1)
        state = self.parts[0].observe(view)
        for part in self.parts[1:]:
            state = state * len(part.states) + part.observe(view)
        return state
