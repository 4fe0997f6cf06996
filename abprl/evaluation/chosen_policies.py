"""Which policy each kind follows in an evaluation: a typed one, a trained one or its script."""

from collections.abc import Mapping
from typing import Any

from abprl._support import checks
from abprl._support.warning import warn
from abprl.config._links import links_of
from abprl.config._paths import as_typed
from abprl.config.baseline import build_baseline
from abprl.config.build import Settings, build_agent, build_learners, build_world, deciding_kinds
from abprl.config.keys import replace_at, value_at
from abprl.config.parts import build_part, find_class
from abprl.env import Agent, Env
from abprl.errors import BadValue, SettingError
from abprl.learners import Learner, Problem, Random
from abprl.learners.fixed import scripted_policy
from abprl.part import Conditions, changed_conditions
from abprl.policies import Policy
from abprl.runs.advice import shell_word
from abprl.runs.folder import RunFolder
from abprl.training import problem_for

STORED = ("final", "best")


def choose_policies(config: Settings, env: Env) -> dict[str, Policy]:
    """`config["policy"]` is for the main kind, or is a mapping from kinds to their policies.

    A plain "final" or "best" is for every kind that the run has a policy of.
    """
    folder = None if config.get("run") is None else RunFolder(as_typed(config["run"]))
    stored = folder.config() if folder else {}
    trained = deciding_kinds(stored) if folder else {}
    typed = config.get("policy")
    if not isinstance(typed, Mapping) or "_target_" in typed:
        others = [kind for kind in env.agents if kind in trained] if typed in STORED else []
        typed = dict.fromkeys([env.main, *others], typed)
    for kind in typed:
        checks.choice("policy", kind, env.agents)

    # A steady state of the reproduction has no episodes, and so no section train.
    decisions = config.get("train", {}).get("decisions", 1)
    policies = {}
    for kind, (prefix, settings) in deciding_kinds(config).items():
        agent, learner = env.agents[kind], settings["learner"]
        problem = problem_for(env, kind, decisions)
        which = typed[kind] if typed.get(kind) in STORED else None
        is_trained = kind in trained and trained[kind][1]["learner"] == learner
        if which and not (folder and kind in trained):
            raise SettingError(f"policy={which} needs run=DIR, in which {kind!r} was trained.")
        if typed.get(kind) is not None and not which:
            policies[kind] = _typed_policy(typed[kind], settings, problem)
        elif folder and is_trained:
            then = build_agent(*trained[kind])
            named = _renamed(then, kind, stored, config)
            policies[kind] = _trained_policy(folder, kind, named, agent, which or "final")
            warn_of_changes(
                f"the policy of {kind!r}",
                then.conditions(build_world(stored), stored["env"]["interval"]),
                agent.conditions(env.world, env.interval),
            )
        elif not find_class(f"{prefix}learner._target_", learner.get("_target_"), Learner).learns:
            policies[kind] = build_learners(config)[kind](problem).policy()
        elif folder and kind in trained:
            raise SettingError(
                f"An evaluation does not learn, so it cannot change {prefix}learner."
            )
        else:
            raise _no_policy(env, kind)
    return policies


def warn_of_changes(what: str, then: Conditions, now: Conditions) -> None:
    """An evaluation is there to change conditions, so it only says when that changes a meaning."""
    if changes := changed_conditions(then, now):
        warn(f"{what} means something else here: {changes}.")


def _typed_policy(typed: Any, settings: Settings, problem: Problem) -> Policy:
    if typed == "random":
        return Random(problem).policy()
    if typed == "baseline":
        if (baseline := build_baseline(settings, problem)) is None:
            allowed = "another policy here: no baseline fits this encoder and these actions"
            raise BadValue("policy", typed, allowed)
        return baseline
    if isinstance(typed, Mapping):
        typed = build_part("policy", typed, Policy)
    return scripted_policy(typed, problem)


def _renamed(then: Agent, kind: str, stored: Settings, config: Settings) -> Agent:
    """`then`, with any new target that a link has brought: heading_from_goal is named after one."""
    settings = stored
    for at in links_of(stored).keys() & links_of(config).keys():
        if at[-1] == "target":
            settings = replace_at(settings, at, value_at(config, at))
    return then if settings == stored else build_agent(*deciding_kinds(settings)[kind])


def _trained_policy(folder: RunFolder, kind: str, then: Agent, now: Agent, which: str) -> Policy:
    def senses(agent: Agent) -> tuple[str, ...]:
        return (*agent.encoder.states, *agent.encoder.features)

    for part, before, after in (
        ("encoder", senses(then), senses(now)),
        ("actions", then.actions.names, now.actions.names),
    ):
        if before != after:
            raise SettingError(
                f"The policy of {kind!r} in {folder.path} knows {', '.join(before)}, not"
                f" {', '.join(after)}. Keep its {part}, or type a policy."
            )
    if bool(then.actions.bounds) != bool(now.actions.bounds):
        raise SettingError(
            f"The policy of {kind!r} in {folder.path} cannot change between discrete and"
            " continuous actions. Keep its actions, or type a policy."
        )
    return folder.policies(which)[kind]


def _no_policy(env: Env, kind: str) -> SettingError:
    agent = env.agents[kind]
    advice = "policy=random"
    if agent.encoder.states and not agent.actions.bounds:
        names = f"[{','.join(['ACTION'] * len(agent.encoder.states))}]"
        advice = shell_word(f"policy={names if kind == env.main else f'{{{kind}:{names}}}'}")
        advice += f" for the states {', '.join(agent.encoder.states)},"
        advice += f" with actions from {', '.join(agent.actions.names)}"
    return SettingError(f"The kind {kind!r} has no policy. Give run=DIR, or {advice}.")
