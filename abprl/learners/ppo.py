"""Proximal policy optimisation of one policy that all particles share."""

import math
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import BadValue
from abprl.learners.base import Problem, Transition, active_rows
from abprl.learners.distributions import Categorical, Gaussian
from abprl.learners.neural import NeuralLearner
from abprl.view import View

METRICS = ("policy_loss", "value_loss", "entropy", "kl", "clip_fraction")
USUAL_SPREAD = 0.5
LARGEST_LOG_RATIO = 10.0


def generalised_advantages(
    reward: Tensor, value: Tensor, discount: float, trace: float, done: Tensor | None = None
) -> Tensor:
    """GAE(λ = `trace`) for `reward` [decisions, ...] and `value` [decisions + 1, ...].

    The last value is that of the state at the time limit, and stands for all that would follow.
    Nothing follows a decision after which a particle is `done` [decisions, ...].
    """
    future = value[1:] if done is None else value[1:].masked_fill(done, 0)
    advantage = (reward + discount * future - value[:-1]).detach()
    for decision in reversed(range(len(advantage) - 1)):
        later = advantage[decision + 1]
        later = later if done is None else later.masked_fill(done[decision], 0)
        advantage[decision] += discount * trace * later
    return advantage


def clipped_loss(ratio: Tensor, advantage: Tensor, clip: float) -> Tensor:
    """Minus the surrogate objective; `ratio` is an action's new probability over its old one."""
    advantage = advantage.detach()
    return -torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage).mean()


def _any_size(key: str, value: float) -> float:
    return value if value == math.inf else checks.non_negative(key, value)


class PPO(NeuralLearner):
    """After each episode, makes `epochs` passes over its transitions in `minibatches` parts.

    Actions are drawn from the actor while training; the frozen policy takes the likeliest.
    Continuous ones are normal about the actor's outputs. Their standard deviation is learned too,
    and begins at `initial_spread` (None: 0.5), where 1 is half of a component's range.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        discount: γ, the weight of the next decision's value, from 0 to 1.
        hidden: The widths of a network's hidden layers.
        learning_rate: Adam's rate in the first episode.
        rate_scale: The number of episodes after which that rate has halved.
        gae_lambda: λ in the advantage A_t = Σ_k (γλ)^k δ_(t+k), where δ_t = r_t + γ V_(t+1) - V_t.
        clip: ε in the objective min(ρ A, clip(ρ, 1 - ε, 1 + ε) A), where ρ is the ratio of an
            action's new probability to its old one.
        entropy_bonus: The weight of the policy's entropy in the objective.
        epochs: The number of passes over an episode.
        minibatches: The number of gradient steps in a pass.
        initial_spread: The first standard deviation of continuous actions.
    """

    handles_endings = handles_continuous_actions = True
    discount = Setting(checks.fraction)
    gae_lambda = Setting(checks.fraction)
    clip = Setting(checks.positive, later=_any_size)
    entropy_bonus = Setting(checks.non_negative, later=checks.finite)
    epochs = Setting(checks.count)
    minibatches = Setting(checks.count)

    def __init__(
        self,
        problem: Problem,
        discount: float = 0.9,
        hidden: Sequence[int] = (32, 32),
        learning_rate: float = 3e-3,
        rate_scale: float = 100.0,
        gae_lambda: float = 0.8,
        clip: float = 0.2,
        entropy_bonus: float = 0.01,
        epochs: int = 2,
        minibatches: int = 4,
        initial_spread: float | None = None,
    ) -> None:
        if initial_spread is not None and not problem.bounds:
            raise BadValue("initial_spread", initial_spread, "null, as the actions are discrete")
        spread = USUAL_SPREAD if initial_spread is None else initial_spread
        start = math.log(checks.positive("initial_spread", spread))
        self.log_spread = torch.full((len(problem.bounds),), start).to(problem.device)
        further = [self.log_spread.requires_grad_()] if problem.bounds else []
        outputs = [len(problem.actions), 1]
        super().__init__(problem, outputs, hidden, learning_rate, rate_scale, further)
        self.discount = discount
        self.gae_lambda = gae_lambda
        self.clip = clip
        self.entropy_bonus = entropy_bonus
        self.epochs = epochs
        self.minibatches = minibatches
        rollout = problem.decisions * problem.replicas * problem.particles
        self.require_room_for(rollout, f"PPO on {rollout} transitions an episode")
        self.actor, self.critic = self.networks
        self._rollout: list[Transition] = []

    def begin_episode(self, episode: int) -> None:
        super().begin_episode(episode)
        self._rollout = []

    @torch.no_grad()
    def act(self, observation: Tensor, view: View) -> Tensor:
        return self._distribution(observation).draw(self.generator)

    def learn(self, transition: Transition) -> None:
        self._rollout.append(transition)

    def end_episode(self) -> dict[str, float]:
        columns = self._training_data()
        count, records = len(columns[0]), []
        for _ in range(self.epochs):
            order = torch.randperm(count, generator=self.generator).to(self.problem.device)
            for rows in order.tensor_split(min(self.minibatches, count)):
                records.append(self._update(*(one.index_select(0, rows) for one in columns)))
        means = torch.stack(records).mean(0).tolist()
        metrics = {"learning_rate": self.rate} | dict(zip(METRICS, means, strict=True))
        if self.problem.bounds:
            spreads = zip(self.problem.actions, self.log_spread.exp().tolist(), strict=True)
            metrics |= {f"spread/{name}": spread for name, spread in spreads}
        return metrics

    @torch.no_grad()
    def _training_data(self) -> list[Tensor]:
        """The episode's transitions as rows of `_update`'s arguments."""
        steps = self._rollout
        seen = torch.stack([*(step.observation for step in steps), steps[-1].next_observation])
        action = torch.stack([step.action for step in steps])
        reward = torch.stack([step.reward for step in steps]).float()
        # Before the scales move, so that these are the probabilities that the actions had.
        log_probability = self._distribution(seen[:-1]).log_probability(action)
        done = active = None
        if self.problem.ends:
            done = torch.stack([cast(Tensor, step.done) for step in steps])
            active = torch.stack([cast(Tensor, step.active) for step in steps])
            # Rewards keep their mean here, so it is their sums that must be of order 1.
            sums = generalised_advantages(
                reward, reward.new_zeros(seen.shape[:3]), self.discount, 1.0, done
            )
            self.note_scales(active_rows(seen[:-1], active, 3), active_rows(sums, active, 3))
        else:
            self.note_scales(seen, reward)
        value = self.outputs(self.critic, seen)[..., 0]
        advantage = generalised_advantages(
            self.scaled(reward), value, self.discount, self.gae_lambda, done
        )
        columns = (seen[:-1], action, log_probability, advantage, value[:-1] + advantage)
        *taken, advantage, target = (active_rows(one, active, 3) for one in columns)
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        return [*taken, advantage, target]

    def _update(
        self, seen: Tensor, action: Tensor, log_then: Tensor, advantage: Tensor, target: Tensor
    ) -> Tensor:
        """One gradient step; returns the values of `METRICS`."""
        distribution = self._distribution(seen)
        log_ratio = distribution.log_probability(action) - log_then
        if self.problem.bounds:
            # A narrow normal law that has moved gives ratios beyond single precision.
            log_ratio = log_ratio.clamp(max=LARGEST_LOG_RATIO)
        ratio = log_ratio.exp()
        policy_loss = clipped_loss(ratio, advantage, self.clip)
        value_loss = mse_loss(self.outputs(self.critic, seen)[..., 0], target)
        entropy = distribution.mean_entropy()
        self.descend(policy_loss + value_loss - self.entropy_bonus * entropy)
        with torch.no_grad():
            kl = (ratio - 1 - log_ratio).mean()
            clipped = ((ratio - 1).abs() > self.clip).float().mean()
            return torch.stack((policy_loss, value_loss, entropy, kl, clipped))

    def _distribution(self, observation: Tensor) -> Categorical | Gaussian:
        outputs = self.outputs(self.actor, observation)
        return Gaussian(outputs, self.log_spread) if self.problem.bounds else Categorical(outputs)
