"""Environments and trainers from resolved settings.

The main kind of particle is described by `env` and the top-level parts; any other kind by an
entry under `kinds`, which holds its own parts.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from abprl._support import checks
from abprl.actions import ActionSet
from abprl.actions.imprecise import Imprecise
from abprl.config.baseline import build_baseline
from abprl.config.conversion import at_env_interval
from abprl.config.parts import Built, build_part, refuse_unknown
from abprl.config.world import (
    ENV_KEYS,
    KIND_KEYS,
    OPTIONAL_PARTS,
    PARTS,
    SURROUNDINGS_KEYS,
    WORLD_KEYS,
    Settings,
    build_world,
    pick,
)
from abprl.encoders import Encoder
from abprl.encoders.imperfect import Imperfect
from abprl.encoders.memory import Memory
from abprl.endings import Ending
from abprl.env import Agent, Env
from abprl.errors import BadValue, keys_under
from abprl.learners import Learner, Problem
from abprl.measures import Measure
from abprl.rewards import Reward
from abprl.training import Trainer

__all__ = [
    "ENV_KEYS",
    "KIND_KEYS",
    "PARTS",
    "SURROUNDINGS_KEYS",
    "WORLD_KEYS",
    "Settings",
    "build_actions",
    "build_agent",
    "build_encoder",
    "build_env",
    "build_learners",
    "build_trainer",
    "build_world",
    "deciding_kinds",
]


def deciding_kinds(config: Settings) -> dict[str, tuple[str, Settings]]:
    """For each kind that has parts, the prefix of their keys and the settings that hold them."""
    kinds = {config["env"]["kind"]: ("", config)}
    for name, settings in config["kinds"].items():
        given = [part for part in (*PARTS, *OPTIONAL_PARTS) if settings.get(part) is not None]
        if given and not {"encoder", "actions", "learner"} <= set(given):
            allowed = "either no parts, or at least an encoder, actions and a learner"
            raise BadValue(f"kinds.{name}", given, allowed)
        if given:
            kinds[name] = (f"kinds.{name}.", settings)
    return kinds


def build_encoder(prefix: str, settings: Settings) -> Encoder:
    """A kind's encoder, wrapped only if its `sensing` is imperfect."""
    encoder = build_part(f"{prefix}encoder", settings["encoder"], Encoder)
    return _wrapped(f"{prefix}sensing", settings.get("sensing", {}), Imperfect, encoder)


def build_actions(prefix: str, settings: Settings) -> ActionSet:
    """A kind's action set, wrapped only if its `actuation` is imprecise."""
    actions = build_part(f"{prefix}actions", settings["actions"], ActionSet)
    return _wrapped(f"{prefix}actuation", settings.get("actuation", {}), Imprecise, actions)


def _wrapped(section: str, given: Any, wrapper: Callable[..., Built], part: Built) -> Built:
    """`part` in a `wrapper` whose further arguments are `given`, unless all of them are 0."""
    _, *keys = inspect.signature(wrapper).parameters
    if not isinstance(given, Mapping):
        raise BadValue(section, given, f"a mapping with the keys {', '.join(keys)}")
    refuse_unknown(section, given, keys)
    with keys_under(section):
        wrapped = wrapper(part, **given)
    return wrapped if any(given.values()) else part


def _with_memory(prefix: str, settings: Settings, encoder: Encoder, actions: ActionSet) -> Encoder:
    """`encoder`, wrapped only if the kind's `memory` holds more than the present."""
    section, given = f"{prefix}memory", settings.get("memory", {})
    if not isinstance(given, Mapping):
        raise BadValue(section, given, "a mapping with the keys observations and actions")
    refuse_unknown(section, given, ("observations", "actions"))
    with keys_under(section):
        observations = checks.count("observations", given.get("observations", 1))
        remembered = checks.count("actions", given.get("actions", 0), minimum=0)
        if observations == 1 and not remembered:
            return encoder
        return Memory(encoder, observations, remembered, actions)


def build_agent(prefix: str, settings: Settings) -> Agent:
    """A kind's parts, from the `settings` that hold them. Errors put `prefix` before a key."""
    reward, ending = settings.get("reward"), settings.get("ending")
    encoder = build_encoder(prefix, settings)
    actions = build_actions(prefix, settings)
    return Agent(
        _with_memory(prefix, settings, encoder, actions),
        actions,
        None if reward is None else build_part(f"{prefix}reward", reward, Reward),
        None if ending is None else build_part(f"{prefix}ending", ending, Ending),
    )


def build_env(config: Settings, replicas: int | None = None) -> Env:
    """The environment that the settings describe. It needs a `reset` before its first step.

    Args:
        config: A run's settings, as `load_config` gives them.
        replicas: The number of independent boxes; None for `env.replicas`.
    """
    world = build_world(config)
    agents = {kind: build_agent(*where) for kind, where in deciding_kinds(config).items()}
    measures = {
        name: build_part(f"measures.{name}", settings, Measure)
        for name, settings in config["measures"].items()
    }
    top_level = {key: key for key in ("seed", "backend", "device", "threads")}
    parts = {key: key for key in ("encoder", "actions", "reward", "ending", "measures")}
    with keys_under("env", count="env.particles", **top_level, **parts):
        env = Env(
            world,
            agents,
            replicas=config["env"]["replicas"] if replicas is None else replicas,
            interval=config["env"]["interval"],
            measures=measures,
            **pick(config, tuple(top_level)),
        )
    # A steady state of the reproduction has no episodes, and so no section train.
    env.decisions = at_env_interval(config).get("train", {}).get("decisions", env.decisions)
    return env


def build_learners(config: Settings) -> dict[str, Callable[[Problem], Learner]]:
    """For each kind that decides, a function that makes its learner, as `Trainer` takes them.

    Args:
        config: A run's settings, as `load_config` gives them.
    """
    return {kind: partial(_build_learner, *where) for kind, where in deciding_kinds(config).items()}


def _build_learner(prefix: str, settings: Settings, problem: Problem) -> Learner:
    key, learner = f"{prefix}learner", settings["learner"]
    if isinstance(learner, Mapping) and learner.get("policy") == "baseline":
        if (baseline := build_baseline(settings, problem)) is None:
            raise BadValue(f"{key}.policy", "baseline", "another policy: no baseline fits here")
        learner = {**learner, "policy": baseline}
    return build_part(key, learner, Learner, problem)


def build_trainer(config: Settings) -> Trainer:
    """A new environment with untrained learners. Training with it writes no files.

    Args:
        config: A run's settings, as `load_config` gives them.
    """
    decisions = checks.count("train.decisions", config["train"]["decisions"])
    return Trainer(build_env(config), build_learners(config), decisions)
