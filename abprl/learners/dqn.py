"""Deep Q-learning in one network that all particles share, with replay and double Q."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.learners.base import Problem, Transition
from abprl.learners.neural import NeuralLearner, pick
from abprl.learners.replay import ReplayBuffer
from abprl.view import View


def double_q_loss(
    q: Tensor,
    action: Tensor,
    reward: Tensor,
    next_q: Tensor,
    next_target: Tensor,
    discount: float,
    done: Tensor | None = None,
) -> Tensor:
    """The mean squared error of `q` [batch, actions] at `action`, against a constant target.

    `next_q` chooses the next action and `next_target` values it. Nothing follows `done`.
    """
    future = pick(next_target, next_q.argmax(-1))
    target = reward + discount * (future if done is None else future.masked_fill(done, 0))
    return mse_loss(pick(q, action), target.detach())


class DQN(NeuralLearner):
    """Takes `updates` gradient steps after every decision, each on `batch` remembered transitions,
    and copies the network to the target network every `target_period` steps.

    In episode n, explores with probability `exploration_decay`ⁿ, but at least `exploration_floor`.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        discount: γ, the weight of the next decision's value, from 0 to 1.
        hidden: The widths of a network's hidden layers.
        learning_rate: Adam's rate in the first episode.
        rate_scale: The number of episodes after which that rate has halved.
        exploration_decay: The factor on the probability of exploring, per episode.
        exploration_floor: The lowest probability of exploring.
        capacity: The number of single particles' transitions that are remembered.
        batch: The number of transitions in a gradient step.
        updates: The number of gradient steps per decision.
        target_period: The number of gradient steps between copies to the target network.
    """

    handles_endings = True
    discount = Setting(checks.fraction)
    exploration_decay = Setting(checks.fraction)
    exploration_floor = Setting(checks.fraction)
    batch = Setting(checks.count)
    updates = Setting(checks.count)
    target_period = Setting(checks.count)

    def __init__(
        self,
        problem: Problem,
        discount: float = 0.8,
        hidden: Sequence[int] = (32, 32),
        learning_rate: float = 3e-3,
        rate_scale: float = 20.0,
        exploration_decay: float = 0.98,
        exploration_floor: float = 0.1,
        capacity: int = 100_000,
        batch: int = 512,
        updates: int = 1,
        target_period: int = 20,
    ) -> None:
        super().__init__(problem, [len(problem.actions)], hidden, learning_rate, rate_scale)
        self.discount = discount
        self.exploration_decay = exploration_decay
        self.exploration_floor = exploration_floor
        self.batch = batch
        self.require_room_for(self.batch, f"learner.batch={self.batch}")
        self.updates = updates
        self.target_period = target_period
        self.replay = ReplayBuffer(problem, checks.count("capacity", capacity))
        (self.online,) = self.networks
        self.target = [layer.detach().clone() for layer in self.online]
        self.steps = 0
        self._losses: list[Tensor] = []

    @property
    def epsilon(self) -> float:
        return max(self.exploration_floor, self.exploration_decay**self.episode)

    def _change_setting(self, name: str, value: Any) -> None:
        super()._change_setting(name, value)
        self.require_room_for(self.batch, f"learner.batch={self.batch}")

    def begin_episode(self, episode: int) -> None:
        super().begin_episode(episode)
        self._losses = []

    @torch.no_grad()
    def act(self, observation: Tensor, view: View) -> Tensor:
        return self.explore(self.outputs(self.online, observation).argmax(-1), self.epsilon)

    def learn(self, transition: Transition) -> None:
        self.replay.add(transition)
        self.note_scales(*map(transition.of_active, (transition.observation, transition.reward)))
        for _ in range(self.updates):
            self._update(self.replay.sample(self.batch, self.generator))

    def _update(self, batch: Transition) -> None:
        with torch.no_grad():
            next_q = self.outputs(self.online, batch.next_observation)
            next_target = self.outputs(self.target, batch.next_observation)
        q = self.outputs(self.online, batch.observation)
        reward = self.scaled(batch.reward)
        loss = double_q_loss(
            q, batch.action, reward, next_q, next_target, self.discount, batch.done
        )
        self.descend(loss)
        self._losses.append(loss.detach())
        self.steps += 1
        if self.steps % self.target_period == 0:
            self.target = [layer.detach().clone() for layer in self.online]

    def end_episode(self) -> dict[str, float]:
        loss = torch.stack(self._losses).mean().item()
        return {"epsilon": self.epsilon, "learning_rate": self.rate, "loss": loss}

    @torch.no_grad()
    def action_values(self) -> Tensor | None:
        """In standard deviations of the reward, counted from its mean; see `scaled`."""
        return self.outputs_by_state(self.online) if self.problem.states else None

    def state_dict(self) -> dict[str, Any]:
        own = {"target": self.target, "steps": self.steps, "replay": self.replay.state_dict()}
        return super().state_dict() | own

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.target = [layer.to(self.problem.device) for layer in state["target"]]
        self.steps = state["steps"]
        self.replay.load_state_dict(state["replay"])
