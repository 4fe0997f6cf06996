"""The particles of one kind as a Gymnasium vector environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from abprl._support import checks
from abprl.errors import BadValue, SettingError, SimulationError
from abprl.interop import spaces
from abprl.interop.episodes import RENDERING, Episodes, checked_render_mode
from abprl.statistics import Estimate

AUTORESET_MODES = {mode.name.lower(): mode for mode in AutoresetMode}


class VectorParticles(VectorEnv):
    """Slot `box * particles + i` is particle `i` of that box.

    A box is reset as a whole, at its time limit or once all its particles are done. The infos of
    that step hold its measures. A slot that is done earlier waits: each further step gives it the
    reward 0 and `terminated` again, and `infos["waiting"]` marks it.

    Args:
        episodes: The environment, with exactly one controlled kind.
        autoreset: "next_step", "same_step" or "disabled", as in Gymnasium.
        render_mode: "rgb_array" to let `render` give pictures.
    """

    def __init__(
        self, episodes: Episodes, autoreset: str = "next_step", render_mode: str | None = None
    ) -> None:
        if len(episodes.controlled) > 1:
            raise SettingError(
                f"A vector environment holds one kind, but {' and '.join(episodes.controlled)} all"
                " learn. Give the others a scripted, random or frozen learner, or use parallel_env."
            )
        self.episodes, self.kind, env = episodes, episodes.controlled[0], episodes.env
        self._mode = AUTORESET_MODES[checks.choice("autoreset", autoreset, AUTORESET_MODES)]
        self.metadata = {"autoreset_mode": self._mode} | RENDERING
        self.render_mode = checked_render_mode(render_mode)
        self._per_box = env.world.kind(self.kind).count
        self.num_envs = env.replicas * self._per_box
        self.single_observation_space = spaces.observation_space(env.agents[self.kind])
        self.single_action_space = spaces.action_space(env.agents[self.kind])
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ends = env.agents[self.kind].ending is not None
        self._is_due = np.zeros(env.replicas, dtype=bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin the next episode, or the first of `seed`. Returns observations and empty infos.

        For a kind with an ending, `options["reset_mask"]` [slots] may choose some of the boxes.
        """
        mask = np.broadcast_to((options or {}).get("reset_mask", True), self.num_envs)
        if mask.all():
            observations = self.episodes.reset(seed)[self.kind]
            super().reset(seed=None if seed is None else int(seed))
            self._is_due[:] = False
            return observations, {}
        boxes = np.asarray(mask.reshape(-1, self._per_box).all(1))
        if not self._ends or seed is not None:
            raise BadValue("reset_mask", "some slots", "all slots, since they share boxes")
        if (mask & ~self._slots(boxes) & ~self.episodes.done()[self.kind]).any():
            raise BadValue("reset_mask", "some slots", "whole boxes, or slots that are done")
        self._is_due &= ~boxes
        return self.episodes.restart(boxes)[self.kind], {}

    def step(
        self, actions: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Hold the actions, [slots] or [slots, components], for one interval.

        Returns the observations, rewards, terminations and truncations by slot, and the infos.
        """
        episodes, due = self.episodes, self._is_due
        terminated, truncated = np.zeros((2, self.num_envs), dtype=bool)
        if due.all():
            return self.reset()[0], np.zeros(self.num_envs), terminated, truncated, {}
        episodes.require_running()
        if (episodes.over & ~due).any():
            raise SimulationError("The episode of a box is over: call reset() with a reset_mask.")
        infos: dict[str, Any] = {}
        if self._ends:
            waiting = episodes.done()[self.kind] & ~self._slots(due)
            infos = self._masked({"waiting": waiting}, np.ones_like(due))
        by_kind = episodes.step({self.kind: actions})
        observations, rewards = (arrays[self.kind] for arrays in by_kind)
        if due.any():
            observations, rewards[self._slots(due)] = episodes.restart(due)[self.kind], 0
        if self._ends:
            terminated = episodes.done()[self.kind]
        over = episodes.over
        self._is_due = over & (self._mode is AutoresetMode.NEXT_STEP)
        if over.any():
            truncated = self._slots(over) & ~terminated
            measures = {name: self._slots(one) for name, one in episodes.measures().items()}
            at_end = self._masked(measures, over)
            if self._mode is AutoresetMode.SAME_STEP:
                final = np.fromiter(observations, dtype=object, count=self.num_envs)
                at_end = self._masked({"final_obs": final, "final_info": at_end}, over)
                observations = episodes.restart(over)[self.kind]
            infos |= at_end
        return observations, rewards, terminated, truncated, infos

    def render(self) -> tuple[np.ndarray, ...] | None:
        """A picture for each slot. Those of one box are the same array."""
        if not self.render_mode:
            return None
        frames = map(self.episodes.env.render, range(self.episodes.env.replicas))
        return tuple(frame for frame in frames for _ in range(self._per_box))

    def score(
        self, choose: Callable[[np.ndarray], ArrayLike], episodes: int = 50
    ) -> dict[str, Estimate]:
        """How `choose` does on the fresh episodes of `greedy_reward`. Call `reset` afterwards."""
        return self.episodes.score({self.kind: choose}, episodes)

    def _slots(self, boxes: np.ndarray) -> np.ndarray:
        return boxes.repeat(self._per_box)

    def _masked(self, infos: dict[str, Any], boxes: np.ndarray) -> dict[str, Any]:
        """Gymnasium pairs each key with a mask of the slots that have it."""
        return infos | {f"_{key}": self._slots(boxes) for key in infos}
