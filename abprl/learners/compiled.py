"""The learners' loops over particles, compiled for the host."""

import numpy as np

from abprl.backends._cpu.jit import kernel


@kernel
def update_table(
    q: np.ndarray,
    state: np.ndarray,
    action: np.ndarray,
    reward: np.ndarray,
    next_state: np.ndarray,
    next_action: np.ndarray | None,
    done: np.ndarray | None,
    rate: float,
    discount: float,
) -> None:
    """`tabular.update_in_turn` in place, for columns with one axis and of equal length."""
    states, actions = q.shape
    for turn in range(len(state)):
        here, taken, there = state[turn], action[turn], next_state[turn]
        then = 0 if next_action is None else next_action[turn]
        if min(here, there, taken, then) < 0 or max(here, there) >= states:
            raise IndexError("A state or an action is outside the Q-table.")
        if max(taken, then) >= actions:
            raise IndexError("An action is outside the Q-table.")
        future = q[there, then]
        if next_action is None:
            for other in range(1, actions):
                future = max(future, q[there, other])
        weight = discount if done is None else discount * (not done[turn])
        q[here, taken] += rate * (reward[turn] + weight * future - q[here, taken])


@kernel
def explore(greedy: np.ndarray, draw: np.ndarray, stretch: float, choices: int) -> np.ndarray:
    """`Learner.explore`, for a `draw` in [0, 1) beside each `greedy` action."""
    chosen = np.empty(draw.shape, np.int64)
    for index in np.ndindex(draw.shape):
        pick = int(draw[index] * stretch)
        chosen[index] = pick if pick < choices else greedy[index]
    return chosen
