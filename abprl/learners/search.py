"""Direct search among the deterministic policies of a discrete problem, one policy an episode."""

import math
from functools import partial
from itertools import product
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from abprl._support import checks
from abprl._support.memory import require_memory
from abprl._support.settings import Setting
from abprl.learners.base import Learner, Problem, Transition
from abprl.policies import TablePolicy
from abprl.view import View

# Every policy in a race gets this many episodes, the fewest that show the noise.
FIRST_TRIALS = 2
# The rivals' mean variance counts for this many of a policy's own trials.
USUAL_VARIANCE_WEIGHT = 4
# This share of each state's probabilities stays uniform, so that no action is lost.
UNIFORM_SHARE = 0.05


def race_leader(scores: Tensor) -> int:
    """Of the most tried policies, the best. `scores` is [policies, starts], NaN where untried."""
    return int(scores.sum(1).nan_to_num(-math.inf).argmax())


def race_margins(scores: Tensor) -> Tensor:
    """By how many standard errors the leader beats each policy on the starts that both have run.

    The variance of a few paired differences is shrunk towards the mean variance of all rivals.
    """
    leader = race_leader(scores)
    gaps = scores[leader] - scores
    trials, gap = gaps.isfinite().sum(1), gaps.nanmean(1)
    squares, freedom = (gaps - gap[:, None]).square().nansum(1), (trials - 1).clamp(min=0)
    freedom[leader] = 0
    usual = (squares / freedom).nanmean()
    variance = (squares + USUAL_VARIANCE_WEIGHT * usual) / (freedom + USUAL_VARIANCE_WEIGHT)
    return (gap * (trials / variance).sqrt()).nan_to_num(0.0, 1e6, -1e6)


def race_next(scores: Tensor) -> int:
    """The policy to try next: the likeliest to be better than the leader, or the leader itself
    when that rival has run all the starts that it has."""
    trials, leader = scores.isfinite().sum(1), race_leader(scores)
    if trials.min() < FIRST_TRIALS:
        # The best go first, so that the leader makes sense in the middle of a round.
        merit = scores.nanmean(1).nan_to_num(0.0)
        return int(merit.masked_fill(trials > trials.min(), -math.inf).argmax())
    # The logarithm keeps a policy that ties with the leader from taking every episode.
    evidence = race_margins(scores).clamp(min=0).square() / 2 + trials.log()
    evidence[leader] = math.inf
    rival = int(evidence.argmin())
    return rival if trials[rival] < trials[leader] else leader


def refit(chances: Tensor, tables: Tensor, scores: Tensor, elite: int, step: float) -> Tensor:
    """`chances` [states, actions], moved by `step` towards the `elite` best of `tables`."""
    best = tables[scores.argsort(descending=True, stable=True)[:elite]]
    return chances.lerp(one_hot(best, chances.shape[1]).double().mean(0), step)


class Race:
    """Tries every policy on the same sequence of starts, the leaders further along it.

    Args:
        states: The number of states.
        actions: The number of actions, so that there are `actions`^`states` policies.
    """

    def __init__(self, states: int, actions: int) -> None:
        self.tables = torch.tensor(list(product(range(actions), repeat=states)))
        self.scores = torch.empty(len(self.tables), 0, dtype=torch.float64)

    def propose(self) -> tuple[Tensor, int]:
        """The policy for the next episode, and the label of its start."""
        self._trying = race_next(self.scores)
        self._start = int(self.scores[self._trying].isfinite().sum())
        return self.tables[self._trying], self._start

    def record(self, score: float) -> dict[str, float]:
        if self._start == self.scores.shape[1]:
            untried = self.scores.new_full((len(self.tables), 1), math.nan)
            self.scores = torch.cat((self.scores, untried), dim=1)
        self.scores[self._trying, self._start] = score
        leader = race_leader(self.scores)
        rivals = race_margins(self.scores)[torch.arange(len(self.tables)) != leader]
        return {
            "best_score": self.scores[leader].mean().item(),
            "best_trials": self.scores.shape[1],
            "margin": min(rivals.tolist(), default=0.0),
        }

    def best(self) -> Tensor:
        return self.tables[race_leader(self.scores)]

    def state_dict(self) -> dict[str, Any]:
        return {"scores": self.scores.clone()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.scores = state["scores"].cpu().clone()


class CrossEntropy:
    """Draws generations of policies from a probability per state and action, each generation on
    one start, and moves the probabilities towards the best.

    Args:
        chances: [states, actions], the first probabilities.
        population: The number of policies in a generation.
        elite: How many of the best set the next generation.
        step: The share of the way that the probabilities move, from 0 to 1.
        generator: The source of the draws.
    """

    def __init__(
        self, chances: Tensor, population: int, elite: int, step: float, generator: torch.Generator
    ) -> None:
        self.population, self.elite, self.step, self.generator = population, elite, step, generator
        self.chances, self.generation = chances, 0
        self.scores: list[float] = []
        self.tables = self._draw()

    def propose(self) -> tuple[Tensor, int]:
        """The policy for the next episode, and the label of its start."""
        return self.tables[len(self.scores)], self.generation

    def record(self, score: float) -> dict[str, float]:
        self.scores.append(score)
        best_score = max(self.scores)
        if len(self.scores) == self.population:
            scores = self.chances.new_tensor(self.scores)
            self.chances = refit(self.chances, self.tables, scores, self.elite, self.step)
            self.generation, self.scores, self.tables = self.generation + 1, [], self._draw()
        entropy = torch.special.entr(self.chances).sum(1).mean().item()
        return {"best_score": best_score, "generation": self.generation, "entropy": entropy}

    def best(self) -> Tensor:
        """The likeliest policy, or during the first generation the best that was tried."""
        if self.generation == 0 and self.scores:
            return self.tables[self.scores.index(max(self.scores))]
        return self.chances.argmax(1)

    def state_dict(self) -> dict[str, Any]:
        progress = {"generation": self.generation, "scores": list(self.scores)}
        return progress | {"chances": self.chances, "tables": self.tables}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.generation, self.scores = state["generation"], list(state["scores"])
        self.chances, self.tables = state["chances"].cpu(), state["tables"].cpu()

    def _draw(self) -> Tensor:
        mixed = (1 - UNIFORM_SHARE) * self.chances + UNIFORM_SHARE / self.chances.shape[1]
        return mixed.multinomial(self.population, replacement=True, generator=self.generator).T


class Search(Learner):
    """A race of all policies if there are at most `max_policies`, else cross-entropy search.

    All particles follow the policy on trial. Its score is their mean reward at the episode's end
    (`objective="final"`) or over the episode ("mean"). With an ending, the final reward is the
    sum of a particle's rewards until it is done. Scores are kept on the host.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        objective: "final" or "mean".
        max_policies: The most policies for which a race is held.
        population: The number of policies in a generation of cross-entropy search.
        elite_share: The share of a generation that sets the next.
        step: The share of the way that the probabilities move towards those of the elite.
    """

    handles_endings = True
    objective = Setting(partial(checks.choice, options=("final", "mean")))

    def __init__(
        self,
        problem: Problem,
        objective: str = "final",
        max_policies: int = 128,
        population: int = 24,
        elite_share: float = 0.25,
        step: float = 0.5,
    ) -> None:
        super().__init__(problem)
        self.require_states()
        self.objective = objective
        population = checks.count("population", population, minimum=2)
        elite = max(1, round(checks.fraction("elite_share", elite_share) * population))
        step = checks.fraction("step", step)
        states, actions = len(problem.states), len(problem.actions)
        self.method: Race | CrossEntropy
        if actions**states <= checks.count("max_policies", max_policies, minimum=0):
            # Listing them takes a Python tuple for each, beside the tensor.
            size = actions**states * (16 * states + 64)
            require_memory(size, f"learner.max_policies={max_policies}", torch.device("cpu"))
            self.method = Race(states, actions)
        else:
            size = 8 * population * states
            require_memory(size, f"learner.population={population}", torch.device("cpu"))
            uniform = torch.full((states, actions), 1 / actions, dtype=torch.float64)
            self.method = CrossEntropy(uniform, population, elite, step, self.generator)
        self.begin_episode(0)

    def begin_episode(self, episode: int) -> None:
        super().begin_episode(episode)
        table, self._start = self.method.propose()
        self._table = table.to(self.problem.device)
        self._rewards: list[Tensor] = []

    def start(self) -> int:
        return self._start

    def act(self, observation: Tensor, view: View) -> Tensor:
        return self._table.take(observation)

    def learn(self, transition: Transition) -> None:
        self._rewards.append(transition.reward)

    def end_episode(self) -> dict[str, float]:
        rewards = torch.stack(self._rewards)
        if self.objective == "final":
            rewards = rewards.sum(0) if self.problem.ends else rewards[-1]
        return self.method.record(rewards.double().mean().item())

    def policy(self) -> TablePolicy:
        return TablePolicy(self.method.best().to(self.problem.device, copy=True))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | self.method.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.method.load_state_dict(state)
