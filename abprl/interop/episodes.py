"""An environment in episodes, with NumPy arrays in and out: what the adapters share."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from abprl import _inputs as inputs
from abprl._support import checks
from abprl.config.build import Settings, build_env, build_learners, deciding_kinds
from abprl.config.limits import check_size
from abprl.config.parts import find_class
from abprl.env import ByKind, Env
from abprl.errors import BadValue, SettingError, SimulationError
from abprl.learners import Learner, Random
from abprl.policies import Policy
from abprl.scoring import score_policies
from abprl.statistics import Estimate
from abprl.training import Trainer
from abprl.view import View

Arrays = dict[str, np.ndarray]
RENDERING: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 14}


def checked_render_mode(mode: str | None) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, RENDERING["render_modes"])


class Episodes:
    """`env`, whose kinds either follow a `scripted` policy or are `controlled` from outside.

    Arrays are keyed by controlled kind and shaped [replicas * particles, ...], box after box.
    A box's episode is over at the time limit, or once all its controlled particles are done.

    Args:
        env: The environment. Each controlled kind needs a reward.
        scripted: The policies of the kinds that are not controlled, by kind.
        decisions: The time limit of an episode; None for `env.decisions`.
    """

    def __init__(
        self, env: Env, scripted: Mapping[str, Policy] | None = None, decisions: int | None = None
    ) -> None:
        self.env, self.scripted = env, dict(scripted or {})
        self.decisions = checks.count(
            "decisions", env.decisions if decisions is None else decisions
        )
        for kind in self.scripted:
            checks.choice("scripted", kind, env.agents)
        self.controlled = [kind for kind in env.agents if kind not in self.scripted]
        if not self.controlled:
            raise SettingError("Every kind follows a script, so there is nothing to control.")
        for kind in self.controlled:
            if env.agents[kind].reward is None:
                raise SettingError(f"The kind {kind!r} needs a reward, or a script to follow.")
        self._episode = self._restarts = 0
        self._decisions_left = np.zeros(env.replicas, dtype=int)
        self._observations: ByKind = {}

    @classmethod
    def from_config(cls, config: Settings) -> "Episodes":
        """Kinds whose learner would learn are controlled; that learner is never made."""
        check_size(config)
        env, learners, scripted = build_env(config), build_learners(config), []
        for kind, (prefix, settings) in deciding_kinds(config).items():
            target = settings["learner"].get("_target_")
            if find_class(f"{prefix}learner._target_", target, Learner).learns:
                learners[kind] = Random
            else:
                scripted.append(kind)
        decisions = checks.count("train.decisions", config["train"]["decisions"])
        policies = Trainer(env, learners, decisions).policies()
        return cls(env, {kind: policies[kind] for kind in scripted}, decisions)

    @property
    def running(self) -> bool:
        """Whether any box's episode is not over."""
        return bool(self._decisions_left.any())

    @property
    def over(self) -> np.ndarray:
        """Whether each box's episode is over, [replicas]."""
        return self._decisions_left == 0

    def done(self) -> Arrays:
        """Whether its kind's ending has ended each particle's episode."""
        return self._arrays({kind: self.env.view(kind).done for kind in self.controlled})

    def require_running(self) -> None:
        """Raise a `SimulationError` unless an episode is running."""
        if not self.running:
            raise SimulationError("No episode is running: call reset() first.")

    def reset(self, seed: int | None = None) -> Arrays:
        """The next episode, or the first of `seed`: those that training with that seed meets."""
        if seed is not None:
            self.env.seed = checks.count("seed", seed, minimum=0)
            self._episode = self._restarts = 0
        self._observations = self.env.reset(self._episode)
        self._episode += 1
        self._decisions_left = np.full(self.env.replicas, self.decisions)
        return self._arrays(self._observations)

    def restart(self, boxes: np.ndarray) -> Arrays:
        """Begin new episodes where `boxes` [replicas] is true; returns all observations."""
        if boxes.all():
            return self.reset()
        if boxes.any():
            chosen = np.flatnonzero(boxes).tolist()
            self._observations = self.env.reset(f"restart {self._restarts}", chosen)
            self._restarts += 1
            self._decisions_left[boxes] = self.decisions
        return self._arrays(self._observations)

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[Arrays, Arrays]:
        """The observations and rewards that follow."""
        self.require_running()
        inputs.require_kinds(actions, self.controlled)
        chosen = {kind: self._action(kind, actions[kind]) for kind in self.controlled}
        for kind, policy in self.scripted.items():
            chosen[kind] = policy(self._observations[kind], self.env.view(kind))
        self._observations, rewards = self.env.step(chosen)
        self._decisions_left = np.maximum(self._decisions_left - 1, 0)
        if all(self.env.agents[kind].ending for kind in self.controlled):
            done = [one.reshape(self.env.replicas, -1) for one in self.done().values()]
            self._decisions_left[np.hstack(done).all(1)] = 0
        return self._arrays(self._observations), self._arrays(rewards)

    def measures(self) -> Arrays:
        """Each measure in each box, [replicas]."""
        return {name: value.cpu().numpy() for name, value in self.env.measure().items()}

    def score(
        self, choosers: Mapping[str, Callable[[np.ndarray], ArrayLike]], episodes: int = 50
    ) -> dict[str, Estimate]:
        """`score_policies` for functions from observations to actions. It ends the episode."""
        if choosers.keys() != set(self.controlled):
            raise BadValue("choosers", list(choosers), f"given for exactly {self.controlled}")

        def choose(observation: Tensor, view: View) -> Tensor:
            return self._action(view.kind, choosers[view.kind](_array(observation)))

        self._decisions_left[:] = 0
        policies = self.scripted | dict.fromkeys(choosers, cast(Policy, choose))
        return score_policies(self.env, policies, episodes, self.decisions)

    def _action(self, kind: str, given: ArrayLike) -> Tensor:
        actions, replicas = self.env.agents[kind].actions, self.env.replicas
        try:
            action = np.asarray(given)
        except ValueError:
            one = f"array of {len(actions.names)}" if actions.bounds else "whole number"
            raise SettingError(f"Give one {one} for each particle of {kind}.") from None
        slots = replicas * self.env.world.kind(kind).count
        shape = (slots, len(actions.bounds)) if actions.bounds else (slots,)
        if action.shape != shape:
            raise BadValue("actions.shape", action.shape, f"{shape} for {kind}")
        if action.dtype.kind not in ("iuf" if actions.bounds else "iu"):
            allowed = "a real type" if actions.bounds else "an integer type"
            raise BadValue("actions.dtype", str(action.dtype), allowed)
        choices = len(actions.names)
        if not actions.bounds and (outside := action[(action < 0) | (action >= choices)]).size:
            raise BadValue("action", int(outside[0]), f"from 0 to {choices - 1} for {kind}")
        tensor = torch.from_numpy(action.astype(np.float64 if actions.bounds else np.int64))
        return tensor.unflatten(0, (replicas, -1)).to(self.env.device)

    def _arrays(self, tensors: ByKind) -> Arrays:
        return {kind: _array(tensors[kind]) for kind in self.controlled}


def _array(tensor: Tensor) -> np.ndarray:
    """A copy, since libraries normalise in place and the tensor may be a view's own."""
    return tensor.flatten(0, 1).cpu().numpy().copy()
