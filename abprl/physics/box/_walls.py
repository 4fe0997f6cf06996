"""All the lines and circles of a space in one table, with a grid for finding the near ones."""

import math
from collections.abc import Sequence
from inspect import signature
from itertools import product

import numpy as np
import torch
from torch import Tensor

from abprl._graph.expressions import evaluate_numbers
from abprl._graph.tracing import traced
from abprl.physics._step import reflection
from abprl.physics._step.reflection import MOST_BOUNCES, NO_CONTACT, bounce, contact
from abprl.physics.box.geometry import length

# The table's columns. SIZE is a radius or half a length. SIDE is 0 for a segment, +1 for a circle
# that keeps particles out and -1 for one that keeps them in.
X, Y, NORMAL_X, NORMAL_Y, SIZE, SIDE = range(6)
FEW_WALLS, MOST_CELLS = 8, 64
ENTRIES_PER_BATCH = 2**18
# The margin of `reflection`, as a share of the box.
MARGIN = 1e-10


def segment_row(x1: float, y1: float, x2: float, y2: float) -> tuple[float, ...]:
    """A segment as its centre's x and y, its normal's x and y, half its length, and 0."""
    size = math.dist((x1, y1), (x2, y2))
    return (x1 + x2) / 2, (y1 + y2) / 2, (y2 - y1) / size, (x1 - x2) / size, size / 2, 0.0


def merged(segments: Sequence[Sequence[float]]) -> list[tuple[float, ...]]:
    """The same walls, with pieces that continue each other in a straight line made one."""
    by_start: dict[tuple[float, ...], tuple[float, ...]] = {}
    pieces = sorted(sorted((tuple(one[:2]), tuple(one[2:]))) for one in segments)
    for start, end in reversed(pieces):
        bearing = round(math.atan2(end[1] - start[1], end[0] - start[0]), 14)
        end = by_start.pop((*end, bearing), end)
        by_start[*start, bearing] = max(end, by_start.get((*start, bearing), end))
    return [(*start[:2], *end) for start, end in by_start.items()]


class Walls:
    """Answers what is near a place, what hides it, and how a move from it bounces.

    Args:
        rows: One row of the table for each wall.
        extents: The width and height of the part of the box that particles can be in.
        wraps: Whether each axis is periodic. The table then has the walls' images too.

    Attributes:
        table: [walls + 1, 6]. The last row is a wall that nothing can reach.
        near: [cells along y, cells along x, most], the rows within `reach` of each cell, filled up
            with the last row.
    """

    def __init__(
        self, rows: Sequence[Sequence[float]], extents: Sequence[float], wraps: Sequence[bool]
    ) -> None:
        self.extents = np.array(extents, np.float64)
        self.margin = MARGIN * max(extents)
        self.table = self._with_images(np.array(rows, np.float64), wraps)
        spacing = math.sqrt(extents[0] * extents[1] / len(rows))
        cells = np.clip(1.5 * self.extents / spacing, 1, MOST_CELLS).astype(int)
        self.reach = min(min(extents) / 4, spacing)
        self.near = self._find_near(cells if len(rows) > FEW_WALLS else np.ones(2, int))
        self._on_device: dict[torch.device, tuple[Tensor, Tensor]] = {}

    def clearance(self, position: Tensor, needed: float) -> Tensor:
        """The distance to the nearest wall, exact up to `needed`; negative behind a circle."""
        flat = position.reshape(-1, 2)
        most = self.near.shape[2] if needed <= self.reach else len(self.table)
        parts = [
            reflection.clearance(*_seen(self._around(part, needed), part)).amin(-1)
            for part in flat.split(max(1, ENTRIES_PER_BATCH // most))
        ]
        return torch.cat(parts).view(position.shape[:-1])

    def blocks(self, position: Tensor, sight: Tensor) -> Tensor:
        """Whether a segment crosses the straight line from `position` to `position + sight`."""
        rows = self._around(position, _longest(sight))
        return reflection.crosses(*_seen(rows, position), *sight.split(1, -1)).any(-1)

    def reflect(self, position: Tensor, move: Tensor) -> Tensor:
        """`move`, after bouncing off every wall in its way."""
        rows = self._around(position, _longest(move))
        wall = torch.broadcast_tensors(*reflection.measured_from(*_seen(rows, position)))
        made, rest = torch.zeros_like(move), move
        for _ in range(MOST_BOUNCES + 1):
            path = _columns(made, rest)
            share, first = contact(*wall, *path, margin=self.margin)[0].min(-1, keepdim=True)
            hit = share < NO_CONTACT
            if not hit.any():
                return made + rest
            met = (column.gather(-1, first) for column in wall[:4])
            mirrored = torch.cat(bounce(*met, *path, share=share, margin=self.margin), -1)
            made, rest = torch.where(hit, made + share * rest, made), mirrored.where(hit, rest)
        return torch.where(hit, 0.0, made + rest)

    def _around(self, position: Tensor, distance: float) -> Tensor:
        """Rows [..., walls, 6] that include every wall within `distance` of each position."""
        device = position.device
        if device not in self._on_device:
            table, near = (torch.tensor(one, device=device) for one in (self.table, self.near))
            self._on_device[device] = table, near.long()
        table, near = self._on_device[device]
        if not distance <= self.reach:
            return table
        column, row = (
            ((position[..., axis] / self.extents[axis] + 0.5) * cells).long().clamp(0, cells - 1)
            for axis, cells in enumerate(self.near.shape[1::-1])
        )
        return table[near[row, column]]

    def _with_images(self, table: np.ndarray, wraps: Sequence[bool]) -> np.ndarray:
        shifts = product(*((0, -1, 1) if wrap else (0,) for wrap in wraps))
        images = np.concatenate([table + np.pad(self.extents * one, (0, 4)) for one in shifts])
        # No move is longer than half the box.
        within = (abs(images[:, :2]) - images[:, SIZE, None] <= self.extents).all(1)
        far = 1e6 * self.extents.max()
        return np.concatenate((images[within], [segment_row(far, 0.0, far, 1.0)]))

    def _find_near(self, cells: np.ndarray) -> np.ndarray:
        size = self.extents / cells
        xs, ys = ((np.arange(n) + 0.5 - n / 2) * edge for n, edge in zip(cells, size, strict=True))
        within, lists = self.reach + math.hypot(*size) / 2, []
        for y in ys:
            offsets = xs[:, None] - self.table[:, X], y - self.table[:, Y]
            seen = zip(
                signature(reflection.clearance).parameters,
                (*offsets, *self.table.T[2:]),
                strict=True,
            )
            (distances,) = evaluate_numbers(traced(reflection.clearance), dict(seen))
            lists += [np.flatnonzero(one <= within) for one in distances]
        near = np.full((len(lists), max(1, *map(len, lists))), len(self.table) - 1, np.int32)
        for cell, found in zip(near, lists, strict=True):
            cell[: len(found)] = found
        return near.reshape(len(ys), len(xs), -1)


def _longest(vectors: Tensor) -> float:
    return length(vectors).max().item() if vectors.numel() else 0.0


def _columns(start: Tensor, move: Tensor) -> list[Tensor]:
    return [*start.split(1, -1), *move.split(1, -1)]


def _seen(rows: Tensor, position: Tensor) -> tuple[Tensor, ...]:
    """The first arguments of `reflection`'s functions of a wall and a place: each [..., walls]."""
    x, y = position[..., :1] - rows[..., X], position[..., 1:] - rows[..., Y]
    return x, y, *rows[..., NORMAL_X:].unbind(-1)
