"""The last few places and actions of each id, while particles come and go."""

from collections.abc import Hashable, Sequence

import numpy as np


class Trails:
    """A row for each remembered particle of one kind, in the order in which they first appeared.

    A newcomer's past repeats its present, as at an episode's start. A lost particle counts as
    resting where it was last seen.

    Args:
        history: How many earlier decisions are kept.
        idle: What stands for no action.
        patience: For how many decisions a lost particle is remembered.

    Attributes:
        ids: The id in each row.
        rows: A record for each id. `poses` (x, y, angle) and `actions` (that led there) run from
            the present backwards. `chosen` is the action now in force, `unseen` counts decisions
            since it was seen, and `number` is its place among all that have appeared.
    """

    def __init__(self, history: int, idle: np.ndarray, patience: int) -> None:
        self._idle, self._patience, self._appeared = idle, patience, 0
        self.ids: list[Hashable] = []
        self.rows = np.zeros(
            0,
            [
                ("poses", float, (history + 1, 3)),
                ("actions", idle.dtype, (history + 1, *idle.shape)),
                ("chosen", idle.dtype, idle.shape),
                ("first_position", float, (2,)),
                ("unseen", np.int64),
                ("number", np.int64),
                ("done", bool),
            ],
        )

    def add(self, ids: Sequence[Hashable], poses: np.ndarray) -> None:
        """Move on by one decision, at which these particles are seen."""
        rows, seen = self.rows, dict(zip(ids, range(len(ids)), strict=True))
        for column in ("poses", "actions"):
            rows[column][:, 1:] = rows[column][:, :-1]
        rows["actions"][:, 0], rows["chosen"] = rows["chosen"], self._idle
        source = np.array([seen.pop(one, -1) for one in self.ids], dtype=int)
        found = source >= 0
        rows["poses"][found, 0] = poses[source[found]]
        rows["unseen"] = np.where(found, 0, rows["unseen"] + 1)
        kept = rows["unseen"] <= self._patience
        if not kept.all():
            self.rows, self.ids = rows[kept], [self.ids[row] for row in np.flatnonzero(kept)]
        if seen:
            # Sorted, so that the order of a frame's rows changes nothing.
            new = sorted(seen, key=lambda one: (isinstance(one, str), one))
            self._welcome(new, poses[[seen[one] for one in new]])

    def _welcome(self, ids: list[Hashable], poses: np.ndarray) -> None:
        rows = np.zeros(len(ids), self.rows.dtype)
        rows["poses"], rows["first_position"] = poses[:, None], poses[:, :2]
        rows["actions"], rows["chosen"] = self._idle, self._idle
        rows["number"] = self._appeared + np.arange(len(ids))
        self._appeared += len(ids)
        self.rows, self.ids = np.concatenate((self.rows, rows)), self.ids + ids
