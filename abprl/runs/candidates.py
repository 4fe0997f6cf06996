"""The few policies of a training run among which its best is sought."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from abprl._support.warning import warn
from abprl.errors import SettingError
from abprl.policies import Policy
from abprl.runs.folder import CHECKPOINT
from abprl.runs.stored_policies import fingerprint, packed, unpacked
from abprl.training import Trainer, label

MOST_STRETCHES = 16


class Candidate(NamedTuple):
    """A kind's policy after `episode` episodes, and its `mean_reward` in the last of them."""

    episode: int
    reward: float
    policy: Policy


def learning_kinds(trainer: Trainer) -> list[str]:
    return [kind for kind, learner in trainer.learners.items() if learner.learns]


class Candidates:
    """For each stretch of training, each learner's policy after its most rewarding episode there.

    When there are too many stretches, they are joined in pairs. So the memory is bounded, and what
    is kept does not depend on how long the run is going to be.
    """

    def __init__(self) -> None:
        self._width = 1
        self._kept: dict[str, list[Candidate]] = {}

    def begin_with(self, trainer: Trainer) -> None:
        """For a run that has kept none so far: the policies that it has now."""
        for kind in learning_kinds(trainer):
            self._kept[kind] = [
                Candidate(trainer.episode, math.inf, trainer.learners[kind].policy())
            ]

    def note(self, trainer: Trainer, metrics: Mapping[str, float]) -> None:
        """Call this after each episode."""
        while trainer.episode > MOST_STRETCHES * self._width:
            self._width *= 2
            self._kept = {kind: _leaders(kept, self._width) for kind, kept in self._kept.items()}
        for kind in learning_kinds(trainer):
            kept = self._kept.setdefault(kind, [])
            reward = metrics[label(trainer.env, kind, "mean_reward")]
            if kept and kept[-1].episode > (trainer.episode - 1) // self._width * self._width:
                if reward < kept[-1].reward:
                    continue
                kept.pop()
            kept.append(Candidate(trainer.episode, reward, trainer.learners[kind].policy()))

    def rivals(self, kind: str, final: Policy, most: int) -> list[Candidate]:
        """At most that many that differ from each other and from `final`, spread over the run."""
        kept, its_mark = self._kept.get(kind, []), fingerprint(final)
        marks = {one.episode: fingerprint(one.policy) for one in kept}
        kept = [one for one in kept if marks[one.episode] != its_mark]
        for stretches in range(MOST_STRETCHES if kept else 0, 0, -1):
            leaders = _leaders(kept, -(-kept[-1].episode // stretches))
            if len(distinct := {marks[one.episode]: one for one in leaders}) <= most:
                return list(distinct.values())
        return []

    def state_dict(self) -> dict[str, Any]:
        kept = {
            kind: [[one.episode, float(one.reward), packed(one.policy)] for one in candidates]
            for kind, candidates in self._kept.items()
        }
        return {"width": self._width, "kept": kept}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        try:
            self._kept = {
                kind: [
                    Candidate(episode, reward, unpacked(policy, CHECKPOINT))
                    for episode, reward, policy in stored
                ]
                for kind, stored in state["kept"].items()
            }
        except SettingError as error:  # Training itself can go on without them.
            warn(f"{error} The best policy will be chosen among the later ones only.")
        self._width = state["width"]


def _leaders(candidates: Sequence[Candidate], width: int) -> list[Candidate]:
    """The most rewarded of each stretch of `width` episodes; of equal ones, the later."""
    leaders: dict[int, Candidate] = {}
    for one in candidates:
        stretch = (one.episode - 1) // width
        if stretch not in leaders or one.reward >= leaders[stretch].reward:
            leaders[stretch] = one
    return list(leaders.values())
