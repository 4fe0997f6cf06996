from abc import ABC, abstractmethod
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import torch
from torch import Tensor

from abprl._support.settings import Adjustable
from abprl.errors import SettingError
from abprl.physics.noise import derive_seed
from abprl.policies import Policy
from abprl.problem import Problem as Problem  # a released import path
from abprl.view import View


@cache
def compiled_loops() -> ModuleType:
    """`abprl.learners.compiled`, loaded at its first use because Numba is slow to import."""
    return import_module("abprl.learners.compiled")


def active_rows(values: Tensor, active: Tensor | None, axes: int) -> Tensor:
    """`values` with its first `axes` axes as one, where `active` is true or None."""
    values = values.flatten(0, axes - 1)
    return values if active is None else values.index_select(0, active.flatten().nonzero()[:, 0])


class _Columns(NamedTuple):
    observation: Tensor
    action: Tensor
    reward: Tensor
    next_observation: Tensor
    last: bool = False


class Transition(_Columns):
    """One decision of every particle, each tensor [replicas, particles, ...].

    It is the tuple (observation, action, reward, next_observation, last). The time limit is not a
    terminal state: bootstrap from `next_observation` at the `last` decision too.

    Attributes:
        done: Which particles' episodes have ended: do not bootstrap for them.
        active: Which particles took part: ignore the others. Like `done`, it is None for a kind
            without an ending.
    """

    done: Tensor | None = None
    active: Tensor | None = None

    def with_endings(self, done: Tensor, active: Tensor | None = None) -> "Transition":
        marked = Transition(*self)
        marked.done, marked.active = done, active
        return marked

    def _replace(self, **changes: Any) -> "Transition":
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed

    def rows(self) -> "Transition":
        """The particles that took part, along one first axis."""
        *columns, last = self
        rows = Transition(*map(self.of_active, columns), last)  # type: ignore[arg-type, call-arg]
        return rows if self.done is None else rows.with_endings(self.of_active(self.done))

    def of_active(self, values: Tensor) -> Tensor:
        """From `values` [replicas, particles, ...], the rows of the particles that took part."""
        return active_rows(values, self.active, axes=2)


class Learner(Adjustable, ABC):
    """Chooses actions while training and learns from what follows.

    The loop calls `begin_episode`, then `act` and `learn` once a decision, then `end_episode`.
    A learner is not told how many episodes there will be, so that a run can be extended.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.

    Attributes:
        generator: The only source of randomness that a learner may use. It lives on the CPU,
            so that draws are the same on any device.
        learns: False for scripted and frozen particles, which need no reward.
        handles_endings: Whether `learn` heeds a transition's `done` and `active`.
        handles_continuous_actions: Whether it can act when `problem.bounds` is not empty.
    """

    learns = True
    handles_endings = False
    handles_continuous_actions = False

    def __init__(self, problem: Problem) -> None:
        name = type(self).__name__
        if problem.bounds and not self.handles_continuous_actions:
            raise SettingError(
                f"{name} needs discrete actions, but these are continuous. Use learner=ppo, or"
                " evenly spaced levels: actions=graded for continuous, graded_heading for heading."
            )
        if problem.ends and self.learns and not self.handles_endings:
            raise SettingError(
                f"{name} would go on learning from particles that are done. Make it heed a"
                " transition's `done` and `active` and set `handles_endings = True` on it, or"
                " remove the ending."
            )
        self.problem = problem
        self.generator = torch.Generator().manual_seed(derive_seed(problem.seed, "learner"))
        self.episode = 0

    def begin_episode(self, episode: int) -> None:
        self.episode = episode

    def start(self) -> int:
        """The label of this episode's starts and noise. Repeat one to compare policies fairly.

        All kinds share the boxes, so the learners that override this must agree.
        """
        return self.episode

    @abstractmethod
    def act(self, observation: Tensor, view: View) -> Tensor:
        """An action for each particle, exploring. `view` is only for calling a `Policy`."""

    @abstractmethod
    def learn(self, transition: Transition) -> None: ...

    def end_episode(self) -> dict[str, float]:
        """Numbers to log, under the same names after every episode."""
        return {}

    @abstractmethod
    def policy(self) -> Policy:
        """The best policy so far, as a copy that further learning leaves alone."""

    def action_values(self) -> Tensor | None:
        """A [states, actions] table of values for the policy's picture, if there is one."""
        return None

    def state_dict(self) -> dict[str, Any]:
        """All that carries over between episodes, as tensors and plain values. Extend this."""
        return {"generator": self.generator.get_state()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.generator.set_state(state["generator"])

    def explore(self, greedy: Tensor, epsilon: float) -> Tensor:
        """`greedy` actions, each replaced by a random one with probability `epsilon`."""
        choices = len(self.problem.actions)
        draw = torch.rand(greedy.shape, generator=self.generator, dtype=torch.float64)
        # Given that a draw is below epsilon, where it lies there picks the action.
        stretch = choices / max(epsilon, 1e-12)
        if greedy.is_cpu:  # One compiled call costs a fraction of the five below.
            chosen = compiled_loops().explore(greedy.numpy(), draw.numpy(), stretch, choices)
            return torch.from_numpy(chosen)
        pick = (draw * stretch).long().to(greedy.device)
        return torch.where(pick < choices, pick, greedy)

    def require_states(self) -> None:
        if not self.problem.states:
            raise SettingError(
                f"{type(self).__name__} needs discrete states, but this encoder is continuous."
                " Use learner=dqn or learner=ppo, or a discrete encoder such as sectors or side."
            )
