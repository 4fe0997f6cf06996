"""A memory of the latest transitions, in tensors on the learner's device."""

from typing import Any

import torch

from abprl._support.memory import require_memory
from abprl.learners.base import Problem, Transition


class ReplayBuffer:
    """Holds `capacity` transitions of single particles, but never less than one decision's.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        capacity: The number of transitions after which the oldest are overwritten.
    """

    def __init__(self, problem: Problem, capacity: int) -> None:
        self.capacity = max(capacity, problem.replicas * problem.particles)
        self.added, self._device = 0, problem.device
        size = self.capacity * problem.transition_bytes
        require_memory(size, f"learner.capacity={self.capacity}", problem.device)
        index, number = ((), torch.int64), ((), torch.float32)
        seen = index if problem.states else ((len(problem.features),), torch.float32)
        flags = [((), torch.bool)] if problem.ends else []
        self._columns = [
            torch.empty(self.capacity, *shape, dtype=dtype, device=problem.device)
            for shape, dtype in (seen, index, number, seen, *flags)
        ]

    def __len__(self) -> int:
        return min(self.added, self.capacity)

    def add(self, transition: Transition) -> None:
        """Remember the particles that took part."""
        taken = transition.rows()
        count, given = (
            len(taken.action),
            [*taken[:4], *([] if taken.done is None else [taken.done])],
        )
        rows = torch.arange(self.added, self.added + count, device=self._device) % self.capacity
        for column, values in zip(self._columns, given, strict=True):
            column.index_copy_(0, rows, values.to(column.dtype))
        self.added += count

    def sample(self, count: int, generator: torch.Generator) -> Transition:
        """`count` transitions, drawn with replacement; each tensor is [count, ...]."""
        rows = torch.randint(len(self), (count,), generator=generator).to(self._device)
        seen, action, reward, following, *done = (c.index_select(0, rows) for c in self._columns)
        batch = Transition(seen, action, reward, following)
        return batch.with_endings(*done) if done else batch

    def state_dict(self) -> dict[str, Any]:
        filled = [column[: len(self)].clone() for column in self._columns]
        return {"added": self.added, "columns": filled}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added = state["added"]
        for column, stored in zip(self._columns, state["columns"], strict=True):
            column[: len(self)] = stored
