"""How well frozen policies do on fresh episodes."""

import math
from collections import defaultdict
from collections.abc import Mapping

import torch

from abprl._support import checks
from abprl.env import ByKind, Env
from abprl.errors import SimulationError
from abprl.policies import Policy
from abprl.statistics import Estimate
from abprl.training import episode_rewards, label, require_free_names


def decide(env: Env, policies: Mapping[str, Policy]) -> ByKind:
    """Every kind's actions in the present state."""
    return {kind: policies[kind](seen, env.view(kind)) for kind, seen in env.observe().items()}


def score_policies(
    env: Env, policies: Mapping[str, Policy], episodes: int = 50, decisions: int | None = None
) -> dict[str, Estimate]:
    """`reward` (at an episode's end), `mean_reward` (over it) and the measures at its end.

    For a kind with an ending, `reward` is the sum over the episode.

    The episodes are none that training meets, and the same for any policy and any number of
    replicas, which only set how many run at once. Each lasts `decisions`, or else `env.decisions`.
    """
    episodes = checks.count("episodes", episodes, minimum=2)
    decisions = checks.count("decisions", env.decisions if decisions is None else decisions)
    require_free_names(env)
    samples = defaultdict(list)
    for first in range(0, episodes, env.replicas):
        env.reset("test", streams=range(first, first + env.replicas))
        rewards = defaultdict(list)
        for _ in range(decisions):
            env.advance(decide(env, policies))
            for kind, reward in env.rewards().items():
                rewards[kind].append(reward.mean(1))
        for kind, series in rewards.items():
            for name, value in episode_rewards(env, kind, torch.stack(series)).items():
                samples[label(env, kind, name)].append(value)
        for name, value in env.measure().items():
            samples[name].append(value)
    scores = {
        name: Estimate.of(torch.cat(parts)[:episodes].tolist()) for name, parts in samples.items()
    }
    for name, score in scores.items():
        if not math.isfinite(score.mean):
            raise SimulationError(f"{name} is not finite ({score.mean}) under the frozen policy.")
    return scores
