"""The one training loop, for every task and learner."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.actions import ActionSet
from abprl.env import Env
from abprl.errors import BadValue, SettingError, SimulationError
from abprl.learners import Learner, Problem, Transition
from abprl.physics.noise import derive_seed
from abprl.policies import Policy

# A run logs these beside an episode's metrics.
LOGGED_BESIDE = ("episode", "particle_steps_per_second")


def label(env: Env, kind: str, name: str) -> str:
    """What a kind's figure is called: plain for the main kind, else with the kind in front."""
    return name if kind == env.main else f"{kind}/{name}"


def action_figures(actions: ActionSet) -> list[str]:
    """The names of each discrete action's share, or of each continuous component's mean."""
    return [f"action_{'mean' if actions.bounds else 'share'}/{name}" for name in actions.names]


def episode_rewards(env: Env, kind: str, rewards: Tensor) -> dict[str, Tensor]:
    """`reward` and `mean_reward`, from the `rewards` [decisions, ...] of an episode.

    `reward` is the last one. For a kind with an ending, whose last is mostly 0, it is their sum.
    """
    headline = rewards.sum(0) if env.agents[kind].ending else rewards[-1]
    return {"reward": headline, "mean_reward": rewards.mean(0)}


def require_free_names(env: Env, taken: Iterable[str] = ()) -> None:
    """Refuse a measure with the name of another figure: a reward, an error or one of `taken`."""
    figures = {*taken}
    for kind, agent in env.agents.items():
        own = action_figures(agent.actions)
        own += ["reward", "mean_reward"] if agent.reward else []
        figures |= {label(env, kind, name) for name in own}
    for name in map(str, env.measures):
        if name in figures or name.endswith("_stderr"):
            raise SettingError(
                f"The measure {name!r} has the name of another figure, which it would hide."
                " Give it another name."
            )


def problem_for(env: Env, kind: str, decisions: int) -> Problem:
    """What the learner of `kind` is told about `env`, for episodes of `decisions` decisions."""
    agent = env.agents[kind]
    return Problem(
        actions=agent.actions.names,
        states=tuple(agent.encoder.states),
        features=tuple(agent.encoder.features),
        particles=env.world.kind(kind).count,
        replicas=env.replicas,
        decisions=decisions,
        seed=derive_seed(env.seed, kind),
        device=env.device,
        conditions=agent.conditions(env.world, env.interval),
        bounds=agent.actions.bounds,
        ends=agent.ending is not None,
    )


class Trainer:
    """Trains a learner for each of `env`'s agents, in episodes of `decisions` decisions.

    `learners` gives, by kind, a learner's class or any function from a `Problem` to a learner:
    `{"prey": Tabular}` or `{"prey": partial(Tabular, discount=0.9)}`.

    Args:
        env: The environment, which is reset for every episode.
        learners: By kind, what makes its learner.
        decisions: The number of decisions in an episode; None for `env.decisions`.
    """

    decisions = Setting(checks.count)
    episode = Setting(partial(checks.count, minimum=0))

    def __init__(
        self,
        env: Env,
        learners: Mapping[str, Callable[[Problem], Learner]],
        decisions: int | None = None,
    ) -> None:
        if learners.keys() != env.agents.keys():
            raise BadValue("learners", list(learners), f"given for exactly {list(env.agents)}")
        self.env = env
        self.decisions = env.decisions if decisions is None else decisions
        self.episode = 0
        self.learners = {
            kind: learners[kind](problem_for(env, kind, self.decisions)) for kind in env.agents
        }
        self._check_fit()

    def train(self, episodes: int) -> list[dict[str, float]]:
        """Run that many more episodes; returns each one's metrics."""
        return [self.run_episode() for _ in range(checks.count("episodes", episodes))]

    def run_episode(self) -> dict[str, float]:
        env, learners = self.env, self.learners
        self._check_fit()
        for learner in learners.values():
            learner.begin_episode(self.episode)
        observations = env.reset(self._start())
        tallies = {kind: _Tally(env, kind) for kind in learners}
        for decision in range(self.decisions):
            actions = {
                kind: learner.act(observations[kind], env.view(kind))
                for kind, learner in learners.items()
            }
            following, rewards = env.step(actions)
            last = decision == self.decisions - 1
            for kind, learner in learners.items():
                tallies[kind].add(actions[kind], rewards.get(kind))
                if learner.learns:
                    transition = Transition(
                        observations[kind], actions[kind], rewards[kind], following[kind], last
                    )
                    if env.agents[kind].ending:
                        view = env.view(kind)
                        transition = transition.with_endings(view.done, view.active)
                    learner.learn(transition)
            observations = following

        metrics: dict[str, float] = {}
        for kind, learner in learners.items():
            metrics |= {label(env, kind, k): v for k, v in tallies[kind].metrics().items()}
            for name, value in learner.end_episode().items():
                key = label(env, kind, name)
                # Such as PPO's `entropy` beside a measure of that name.
                if key in metrics or key in env.measures:
                    key = label(env, kind, f"learner/{name}")
                metrics[key] = value
        metrics |= {name: value.mean().item() for name, value in env.measure().items()}
        for name, value in metrics.items():
            if not math.isfinite(value):
                raise SimulationError(f"{name} is not finite ({value}) in episode {self.episode}.")
        self.episode += 1
        return metrics

    def policies(self) -> dict[str, Policy]:
        return {kind: learner.policy() for kind, learner in self.learners.items()}

    def state_dict(self) -> dict[str, Any]:
        """All that carries over between episodes. The environment adds nothing: it is reset."""
        learners = {kind: learner.state_dict() for kind, learner in self.learners.items()}
        return {"episode": self.episode, "learners": learners}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.episode = state["episode"]
        for kind, learner in self.learners.items():
            learner.load_state_dict(state["learners"][kind])

    def _check_fit(self) -> None:
        """Before every episode, since the environment or its parts may have been replaced."""
        env = self.env
        require_free_names(env, LOGGED_BESIDE)
        if self.learners.keys() != env.agents.keys():
            raise BadValue("learners", list(self.learners), f"given for exactly {list(env.agents)}")
        for kind, learner in self.learners.items():
            agent = env.agents[kind]
            if learner.learns and agent.reward is None:
                raise SettingError(f"The kind {kind!r} has a learner, so it needs a reward.")
            # A subclass need not have called `Learner.__init__`.
            if (made_for := getattr(learner, "problem", None)) is None:
                continue
            if learner.learns and made_for.ends != (agent.ending is not None):
                raise SettingError(
                    f"The learner of {kind!r} was made for episodes"
                    f" {'with' if made_for.ends else 'without'} an ending. Make a new Trainer."
                )
            encoder, actions = agent.encoder, agent.actions
            then = (made_for.states, made_for.features, made_for.actions, made_for.bounds)
            now = (encoder.states, encoder.features, actions.names, actions.bounds)
            if list(map(len, then)) != list(map(len, now)):
                raise SettingError(
                    f"The learner of {kind!r} was made for another number of states, features or"
                    " actions. Make a new Trainer."
                )

    def _start(self) -> int:
        """The label that the learners with a `start` of their own ask for, whichever their kind."""
        learning = {kind: one for kind, one in self.learners.items() if one.learns}
        asked = {
            kind: learner.start()
            for kind, learner in (learning or self.learners).items()
            if getattr(learner.start, "__func__", None) is not Learner.start
        }
        if len(set(asked.values())) > 1:
            raise SettingError(
                f"The learners of {' and '.join(map(repr, asked))} each repeat starts of their own,"
                " but they share the boxes. Give one of them another learner, or give both searches"
                " max_policies=0 and the same population."
            )
        return next(iter(asked.values()), self.episode)


class _Tally:
    """One kind's actions and rewards over an episode, kept on the device until its end."""

    def __init__(self, env: Env, kind: str) -> None:
        self._env, self._kind, self._actions = env, kind, env.agents[kind].actions
        self._ends = env.agents[kind].ending is not None
        names, slots = self._actions.names, env.replicas * env.world.kind(kind).count
        self._sums = torch.zeros(len(names), dtype=torch.float64, device=env.device)
        self._one = torch.ones(slots, dtype=torch.float64, device=env.device)
        self._weights: list[Tensor] = []
        self._rewards: list[Tensor] = []
        self._rewarded = slots

    def add(self, action: Tensor, reward: Tensor | None) -> None:
        weight = self._env.view(self._kind).active.flatten().double() if self._ends else self._one
        if self._actions.bounds:
            self._sums += weight @ self._actions.values(action).flatten(0, 1)
            self._weights.append(weight.sum())
        else:
            self._sums.put_(action, weight, accumulate=True)
        if reward is not None:
            self._rewards.append(reward.sum())
            self._rewarded = reward.numel()

    def metrics(self) -> dict[str, float]:
        metrics = {}
        if self._rewards:
            rewards = torch.stack(self._rewards) / self._rewarded
            figures = episode_rewards(self._env, self._kind, rewards)
            metrics = {name: value.item() for name, value in figures.items()}
        total = (torch.stack(self._weights) if self._weights else self._sums).sum()
        means = (self._sums / total).tolist()
        return metrics | dict(zip(action_figures(self._actions), means, strict=True))
