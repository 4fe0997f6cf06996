"""Q-learning or SARSA in a table. The defaults are the paper's recipe."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.memory import require_memory
from abprl._support.settings import Setting
from abprl.learners.base import Learner, Problem, Transition, compiled_loops
from abprl.policies import TablePolicy
from abprl.view import View


def _column(values: Tensor) -> np.ndarray:
    """`values` on the host, along one axis."""
    is_at_hand = values.is_cpu and not values.requires_grad
    return (values.numpy() if is_at_hand else np.array(values.tolist())).ravel()


def update_in_turn(
    q: Tensor,
    transition: Transition,
    rate: float,
    discount: float,
    next_action: Tensor | None = None,
) -> Tensor:
    """Q after each particle's update in turn, each seeing those before it.

    The target takes the value of `next_action` (SARSA), or without it the best (Q-learning).
    It takes neither for a particle that is done.
    That order is serial by nature, so it runs on the host.
    """
    columns = [_column(values) for values in transition[:4]]
    further = [None if one is None else _column(one) for one in (next_action, transition.done)]
    if len({len(column) for column in (*columns, *further) if column is not None}) > 1:
        raise ValueError("A transition needs one state, action and reward for each particle.")
    table = _column(q).reshape(q.shape).copy()
    if len(columns[0]):
        compiled_loops().update_table(table, *columns, *further, float(rate), float(discount))
    return torch.from_numpy(table) if q.is_cpu else q.new_tensor(table.tolist())


def update_at_once(
    q: Tensor,
    transition: Transition,
    rate: float,
    discount: float,
    next_action: Tensor | None = None,
) -> Tensor:
    """As `update_in_turn`, but with every target taken from the Q that came in."""
    state, action, reward, next_state = transition[:4]
    future = q.amax(-1).take(next_state) if next_action is None else q[next_state, next_action]
    if transition.done is not None:
        future = future.masked_fill(transition.done, 0)
    return move_towards(q, state * q.shape[-1] + action, reward + discount * future, rate)


def move_towards(q: Tensor, cell: Tensor, target: Tensor, rate: float) -> Tensor:
    """Q after `q[cell] += rate * (target - q[cell])` for each flat `cell` in turn, in closed form.

    An update that k later ones to its cell follow keeps the weight rate * (1 - rate)^k.
    """
    cell, order = cell.flatten().sort(stable=True)
    visits = torch.zeros_like(q, dtype=torch.int64).flatten()
    visits.index_add_(0, cell, torch.ones_like(cell))
    later = visits.cumsum(0)[cell] - 1 - torch.arange(len(cell), device=cell.device)
    gain = rate * (1 - rate) ** later.double() * target.flatten()[order]
    return (q.flatten() * (1 - rate) ** visits.double()).index_add(0, cell, gain).view_as(q)


UPDATES = {"sequential": update_in_turn, "synchronous": update_at_once}


class Tabular(Learner):
    """In episode n, explores with probability `exploration_decay`ⁿ and learns at the rate
    `rate_scale` / (`rate_scale` + n).

    With `update="sequential"` each particle's target sees the updates before it. With
    "synchronous" all targets of a decision come from the same Q, and all stays on the device.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        discount: γ in the update Q(s, a) ← Q(s, a) + α (r + γ Q(s', a') - Q(s, a)).
        exploration_decay: The factor on the probability of exploring, per episode.
        rate_scale: The number of episodes after which the rate α has fallen from 1 to 1/2.
        initial_value: The first value of every Q, in the reward's units.
        update: "sequential" or "synchronous".
        rule: With "q_learning", a' is the best action in s'; with "sarsa", the one taken there.
        tables: "shared" by all particles, or "per_particle".

    Attributes:
        q: [states, actions]; with `tables="per_particle"`, one such block after another.
            Particles with the same index in different replicas share theirs.
    """

    handles_endings = True
    discount = Setting(checks.fraction)
    exploration_decay = Setting(checks.fraction)
    rate_scale = Setting(checks.positive)
    update = Setting(partial(checks.choice, options=UPDATES))

    def __init__(
        self,
        problem: Problem,
        discount: float = 0.99,
        exploration_decay: float = 0.995,
        rate_scale: float = 0.8,
        initial_value: float = 1.0,
        update: str = "sequential",
        rule: str = "q_learning",
        tables: str = "shared",
    ) -> None:
        super().__init__(problem)
        self.require_states()
        self.discount = discount
        self.exploration_decay = exploration_decay
        self.rate_scale = rate_scale
        self.update = update
        self.sarsa = checks.choice("rule", rule, ("q_learning", "sarsa")) == "sarsa"
        self.shared = checks.choice("tables", tables, ("shared", "per_particle")) == "shared"
        owners = 1 if self.shared else problem.particles
        cells = owners * len(problem.states) * len(problem.actions)
        require_memory(8 * cells, f"A Q-table of {cells} values", problem.device)
        self._first_rows = torch.arange(owners, device=problem.device) * len(problem.states)
        self._next_action: Tensor | None = None
        self.q = torch.full(
            (owners * len(problem.states), len(problem.actions)),
            checks.finite("initial_value", initial_value),
            dtype=torch.float64,
            device=problem.device,
        )

    @property
    def epsilon(self) -> float:
        return self.exploration_decay**self.episode

    @property
    def rate(self) -> float:
        return self.rate_scale / (self.rate_scale + self.episode)

    def begin_episode(self, episode: int) -> None:
        super().begin_episode(episode)
        self._next_action = None

    def act(self, observation: Tensor, view: View) -> Tensor:
        return self._choose(observation) if self._next_action is None else self._next_action

    def learn(self, transition: Transition) -> None:
        state, action, reward, next_state = transition[:4]
        if self.sarsa:
            self._next_action = self._choose(next_state)
        by_row = Transition(self._rows(state), action, reward, self._rows(next_state))
        then = self._next_action
        if transition.done is not None:
            by_row = by_row.with_endings(transition.done, transition.active).rows()
            then = None if then is None else transition.of_active(then)
        self.q = UPDATES[self.update](self.q, by_row, self.rate, self.discount, then)

    def end_episode(self) -> dict[str, float]:
        metrics = {"epsilon": self.epsilon, "alpha": self.rate}
        for state, row in zip(self.problem.states, self.action_values().tolist(), strict=True):
            for action, value in zip(self.problem.actions, row, strict=True):
                metrics[f"q/{state}/{action}"] = value
        return metrics

    def policy(self) -> TablePolicy:
        best = self.q.argmax(-1)
        return TablePolicy(best if self.shared else best.view(self.problem.particles, -1))

    def action_values(self) -> Tensor:
        """With a table per particle, their mean."""
        return self.q if self.shared else self.q.unflatten(0, (self.problem.particles, -1)).mean(0)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"q": self.q}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.q = state["q"].to(self.problem.device)

    def _rows(self, observation: Tensor) -> Tensor:
        return observation if self.shared else observation + self._first_rows

    def _choose(self, observation: Tensor) -> Tensor:
        return self.explore(self.q.argmax(-1).take(self._rows(observation)), self.epsilon)
