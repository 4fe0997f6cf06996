"""The last few observations of any encoder, and the particle's own last actions."""

from itertools import product
from math import prod

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from abprl._support import checks
from abprl.actions import ActionSet
from abprl.encoders.base import Encoder, require_room_for_states
from abprl.errors import BadValue, SettingError
from abprl.physics.world import World
from abprl.view import View

NO_ACTION = "no_action"
MOST_REMEMBERED = 1000


class Memory(Encoder):
    """What `encoder` gave at the last few decisions, and what the particle did; newest first.

    If both are discrete, there is a state for each combination, such as `left+right+turn_left`.
    Otherwise their features stand side by side, where a discrete value gives one feature per
    name, 0 or 1, and `NAME@2` is from two decisions ago. Before an episode's start, its first
    observation is repeated, and the action is `no_action`, or all zeros as features.

    Args:
        encoder: Any encoder.
        observations: How many of its observations, counting the present one.
        actions: How many of the particle's last actions.
        action_set: The kind's action set, which is needed for `actions` above 0.
    """

    _fixed_settings = ("observations", "actions")

    def __init__(
        self,
        encoder: Encoder,
        observations: int = 2,
        actions: int = 0,
        action_set: ActionSet | None = None,
    ) -> None:
        self.encoder, self.action_set = encoder, action_set
        self.observations = checks.count("observations", observations)
        self.actions = checks.count("actions", actions, minimum=0)
        for key, count in (("observations", self.observations), ("actions", self.actions)):
            if count > MOST_REMEMBERED:
                raise BadValue(key, count, f"at most {MOST_REMEMBERED}")
        self._follow_settings()

    def _follow_settings(self) -> None:
        encoder, action_set = self.encoder, self.action_set
        if not isinstance(encoder, Encoder):
            raise BadValue("encoder", encoder, "an encoder")
        if self.actions and not isinstance(action_set, ActionSet):
            raise BadValue("action_set", action_set, "the kind's action set, to remember actions")
        self.action_set = action_set if self.actions else None
        self._names = self.action_set.names if self.action_set else ()
        self._continuous = bool(self.action_set and self.action_set.bounds)
        self.history = max(encoder.history + self.observations - 1, self.actions)
        self.absolute = encoder.absolute
        if encoder.states and not self._continuous:
            factors = [encoder.states] * self.observations
            factors += [(NO_ACTION, *self._names)] * self.actions
            require_room_for_states(min(prod(map(len, factors)), 10**18))
            self.states = tuple(map("+".join, product(*factors)))
        else:
            seen, lags = encoder.states or encoder.features, range(1, self.actions + 1)
            self.features = (
                *seen,
                *(f"{name}@{lag}" for lag in range(1, self.observations) for name in seen),
                *(f"action.{name}@{lag}" for lag in lags for name in self._names),
            )

    def check(self, world: World, kind: str) -> None:
        self.encoder.check(world, kind)

    def require_fit(self, actions: ActionSet) -> None:
        """Refuse an agent whose actions are not those that it remembers."""
        if self.actions and (self._names, self._continuous) != (
            actions.names,
            bool(actions.bounds),
        ):
            raise SettingError(
                f"Memory remembers the actions {', '.join(self._names)}, but the particles have"
                f" {', '.join(actions.names)}. Give it their action set."
            )

    def observe(self, view: View) -> Tensor:
        views = [view.earlier(lag) for lag in range(max(self.observations, self.actions))]
        actions = [self._action(then) for then in views[: self.actions]]
        if self.features:
            columns = [self.encoder.as_features(then) for then in views[: self.observations]]
            if not self._continuous:
                actions = [one_hot(one + 1, len(self._names) + 1)[..., 1:] for one in actions]
            return torch.cat([*columns, *(one.float() for one in actions)], dim=-1)
        state = self.encoder.observe(view)
        for then in views[1 : self.observations]:
            state = state * len(self.encoder.states) + self.encoder.observe(then)
        for action in actions:
            state = state * (len(self._names) + 1) + action + 1
        return state

    def _action(self, view: View) -> Tensor:
        assert self.action_set is not None
        return self.action_set.idle(view) if view.action is None else view.action
