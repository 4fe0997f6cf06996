"""Applying the rules to every part of a set-up, and saying what was found."""

import traceback
from collections.abc import Callable, Mapping
from copy import copy
from pathlib import Path
from typing import NamedTuple

from abprl._support import checks
from abprl.config.build import Settings, build_env, build_learners
from abprl.config.limits import check_size
from abprl.contract.forces import ForceRules
from abprl.contract.learners import LearnerRules, MakeLearner
from abprl.contract.parts import SPARE_HISTORY, PartRules
from abprl.contract.rules import Breach
from abprl.contract.trajectory import Trajectory
from abprl.env import Env
from abprl.errors import AbprlError
from abprl.part import Part
from abprl.training import Trainer, label


class Finding(NamedTuple):
    """Of the rules for `part`: the first that it breaks, or all that were tried."""

    part: str
    passed: list[str]
    breach: Breach | None = None

    def __str__(self) -> str:
        if self.breach:
            return f"FAIL  {self.part}: {self.breach.rule}: {self.breach.problem}"
        return f"ok    {self.part}: {', '.join(self.passed)}"


class ContractError(AbprlError):
    """A part breaks a rule. The message is the whole report."""

    def __init__(self, findings: list[Finding]) -> None:
        super().__init__(findings)
        self.findings = findings

    def __str__(self) -> str:
        return "\n".join(["the contract is broken.", *map(str, self.findings)])


def check(
    env: Env,
    learners: Mapping[str, MakeLearner] | None = None,
    decisions: int = 20,
    episodes: int = 3,
) -> str:
    """Check the forces and parts of `env`, and then the learners if those pass.

    Args:
        env: The environment to check. It keeps its state.
        learners: For each kind, what makes its learner, as for a `Trainer`; None to check none.
        decisions: In each episode that a learner trains.
        episodes: A learner trains for so many before its state is stored, and as many after.

    Returns:
        The report, with a line for each part.

    Raises:
        ContractError: With the report, if a part breaks a rule.
    """
    episodes = checks.count("episodes", episodes)
    parts = _parts(env)
    history = max(checks.count(f"{name}: history", part.history, 0) for name, _, part in parts)
    # A force that fails would stop the trajectory on which the other parts are tried.
    findings = [
        _find(f"forces.{name} {type(term).__name__}", ForceRules(name, env).apply)
        for name, term in env.world.forces.items()
    ]
    if any(finding.breach for finding in findings):
        raise ContractError(findings)
    trajectory = Trajectory.at_random(env, history + SPARE_HISTORY + 2)
    findings += [_find(name, PartRules(part, kind, trajectory).apply) for name, kind, part in parts]
    if learners is not None and not any(finding.breach for finding in findings):
        # It has `env`'s backend, and states of its own from its first reset.
        spare = copy(env)
        # A learner that does not suit the encoder is refused here, as it is in training.
        for kind, learner in Trainer(spare, learners, decisions).learners.items():
            rules = LearnerRules(spare, kind, learners[kind], decisions, episodes)
            name = f"{label(env, kind, 'learner')} {type(learner).__name__}"
            findings.append(_find(name, rules.apply))
    if any(finding.breach for finding in findings):
        raise ContractError(findings)
    return "\n".join(map(str, findings))


def check_config(config: Settings, episodes: int = 3) -> str:
    """`check` for the settings of a training run.

    Args:
        config: The settings, as `load_config` gives them.
        episodes: As for `check`.
    """
    decisions = checks.count("train.decisions", config["train"]["decisions"])
    check_size(config)
    return check(build_env(config), build_learners(config), decisions, episodes)


def _parts(env: Env) -> list[tuple[str, str, Part]]:
    """Each part with its name in the report and the kind that it serves."""
    roles = [(kind, *role) for kind, agent in env.agents.items() for role in vars(agent).items()]
    roles += [(env.main, "measure", measure) for measure in env.measures.values()]
    return [
        (f"{label(env, kind, role)} {type(part).__name__}", kind, part)
        for kind, role, part in roles
        if part is not None
    ]


def _find(name: str, apply: Callable[[], list[str]]) -> Finding:
    try:
        return Finding(name, apply())
    except Breach as breach:
        return Finding(name, [], breach)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(__file__).parent)
        # The first frame outside this package after the last inside it is the part's own.
        last = max(index for index, frame in enumerate(frames) if frame.filename.startswith(ours))
        frame = frames[min(last + 1, len(frames) - 1)]
        where = f"{Path(frame.filename).name}, line {frame.lineno}"
        return Finding(name, [], Breach("error", f"{type(error).__name__} at {where}: {error}"))
