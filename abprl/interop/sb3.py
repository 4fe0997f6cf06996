"""The vector environment in the form that Stable-Baselines3 expects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from abprl.interop.vector import VectorParticles


class StableBaselinesParticles(VecEnv):
    """`vector` resets in the same step. Attributes and methods are its own, for every slot.

    The info of a slot that is done or truncated holds the measures of its box.
    """

    def __init__(self, vector: VectorParticles) -> None:
        self.vector = vector
        super().__init__(
            vector.num_envs, vector.single_observation_space, vector.single_action_space
        )

    def reset(self) -> np.ndarray:
        observations, _ = self.vector.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, infos = self.vector.step(self._actions)
        slots: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        so_far = None
        for slot in np.flatnonzero(terminated | truncated):
            final = observations[slot]
            if "final_obs" in infos and infos["_final_obs"][slot]:
                final, measures = infos["final_obs"][slot], infos["final_info"]
            else:
                measures = so_far = so_far or self._measures()
            slots[slot] = {
                name: measures[name][slot].item() for name in self.vector.episodes.env.measures
            }
            # With these two, its learners bootstrap through the time limit, and only there.
            slots[slot]["TimeLimit.truncated"] = bool(truncated[slot])
            slots[slot]["terminal_observation"] = np.array(final)
        return observations, rewards.astype(np.float32), terminated | truncated, slots

    def _measures(self) -> dict[str, np.ndarray]:
        boxes = self.vector.episodes.measures().items()
        return {name: one.repeat(self.num_envs // len(one)) for name, one in boxes}

    def render(self, mode: str | None = None) -> np.ndarray | None:
        """The first box, since a tile for every slot would repeat it."""
        return self.vector.episodes.env.render() if self.vector.render_mode else None

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.vector.render() or [None] * self.num_envs

    def close(self) -> None:
        self.vector.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.vector, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.vector, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
