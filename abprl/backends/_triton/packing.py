"""From a world and a state to the arrays of `memory`, and back. Nothing here reads a device."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl.backends._torch import SKIN
from abprl.backends._triton.memory import ABSENT, NOBODY, PRESENT, SHOWN, Memory, Variant
from abprl.backends._triton.stages import stages_of
from abprl.backends.base import ROUNDING, Call
from abprl.physics._step import slots
from abprl.physics._step.compose import step_of
from abprl.physics._step.evaluation import Evaluator
from abprl.physics.box.regions import Region
from abprl.physics.interactions import Interactions
from abprl.physics.state import State

NO_FAILURE = 2**62


class Packing:
    """How one world lies in lanes, for programs of `least` to `most` lanes (powers of two).

    Attributes:
        size: The lanes of a group.
        pieces: The groups of a box. Each has its own copy of the predators, which nothing that
            happens to the other particles can affect.
        is_fused: Whether a program holds whole groups.
        per_program: The lanes that a program uses.
        rows: The most entries that a lane has in one array, besides its partners.
    """

    def __init__(
        self, interactions: Interactions, device: torch.device, least: int, most: int
    ) -> None:
        world = self._world = interactions.world
        self._interactions, self._device = interactions, device
        self._on_device = partial(torch.tensor, device=device)
        self._arrange(most)
        self.is_fused = self.size <= most
        block = max(least, min(most, 1 << (self.size - 1).bit_length()))
        self.per_program = block // self.size * self.size if self.is_fused else block
        self._step, self._lowering = step, lowering = step_of(world)
        self._evaluator = Evaluator(lowering, device)
        shared = step.shared
        self.rows = max(SHOWN.value, step.variables, len(shared.constants), 2 * len(shared.shown))
        has_lists = bool(world.pair_terms)
        self.variant = Variant(
            block,
            step.has_bridges,
            has_walls=world.space.walls is not None,
            has_segments=bool(world.space.segments and world.predators),
            has_predators=bool(world.predators),
            has_clearances=bool(has_lists and world.predators and world.clearances.any()),
            has_lists=has_lists,
            first_sums=bool(step.moves[0].summands),
            **stages_of(step)._asdict(),
        )
        shortest = world.ranges.min(where=world.ranges > 0, initial=math.inf)
        self._skin = min(SKIN * float(shortest), min(world.space.periods) / 8)
        self._cells = self._grid() if has_lists and not self.is_fused else (1, 1)
        self._tables = self._kind_tables() | self._wall_tables()
        self._tables |= self._step_tables()
        self._settings: tuple[Any, dict[str, Tensor]] = None, {}

    def pack(self, call: Call, dt: float, width: int) -> Memory:
        """Copies for steps of `dt`, with room for `width` partners of each particle."""
        world, state, present, members = (
            self._world,
            call.state,
            call.conditions.present,
            self._members,
        )
        groups = len(state.key) * self.pieces
        lanes, device, moment = groups * self.size, self._device, call.moment(world)
        began = moment.time[:, None, None].expand(*state.angle.shape, 1)
        given = self._evaluator.fixed(self._interactions.inputs(moment), dt)
        given |= self._interactions.state_slots(moment)
        (values,) = self._evaluator.run(self._step.confine, given)

        def rows(tensors: Sequence[Tensor]) -> Tensor:
            return torch.stack([one.expand_as(state.angle)[:, members] for one in tensors])

        labels = self._labels.repeat(len(state.key), 1, 1)
        if present is not None:
            roles = torch.where(present.to(device, torch.bool), PRESENT.value, ABSENT.value)
            labels[..., 1] = torch.minimum(labels[..., 1], roles[:, members])
        if self._settings[0] != (lanes, dt, width):
            self._settings = (lanes, dt, width), self._numbers(lanes, dt, width)
        empty = partial(torch.empty, dtype=torch.int32, device=device)
        full = partial(torch.full, dtype=torch.int32, device=device)
        has_cells = self.variant.has_lists and not self.is_fused
        return Memory(
            state=torch.cat((world.space.wrap(state.position), state.travelled, began), -1)[
                :, members
            ].contiguous(),
            variables=rows(values).contiguous(),
            constants=rows(given[slots.CONSTANT]).float().contiguous(),
            labels=labels,
            streams=state.streams("motion")[:, members].contiguous(),
            captures=full((lanes,), 0),
            catchers=full((lanes,), NOBODY.value),
            shown=empty((lanes, SHOWN.value), dtype=torch.int64),
            shown_values=empty(2 * len(self._step.shared.shown) * lanes or 1, dtype=torch.float32),
            partners=empty((1 + width, lanes) if self.variant.has_lists else 1),
            unsorted=empty((width, lanes) if has_cells else 1),
            heads=full((groups, *self._cells), 0, dtype=torch.int64),
            chain=empty(lanes if has_cells else 1),
            stale_at=full((groups,), 0),
            caught_at=full((groups,), 0),
            outcome=self._no_outcome.clone(),
            **self._settings[1],
            **self._tables,
        )

    def unpack(self, memory: Memory, state: State) -> Tensor:
        """Write back all but the values, which it returns: [variables, replicas, particles]."""
        ends = memory.state[:, self._lane_of]
        state.position.copy_(self._world.space.wrap(ends[..., :2]))
        state.travelled.copy_(ends[..., 2:4])
        if self.variant.has_predators:
            captures = memory.captures.view(len(state.key), -1).long()
            state.captures.index_add_(1, self._members, captures)
        return memory.variables[:, :, self._lane_of]

    def _arrange(self, most: int) -> None:
        world = self._world
        is_predator = world.spread([kind.is_predator for kind in world.kinds])
        predators, others = np.flatnonzero(is_predator), np.flatnonzero(~is_predator)
        self._predators, self.pieces = len(predators), 1
        if not world.pair_terms and len(predators) <= most // 2:
            self.pieces = max(1, math.ceil(len(others) / (most - len(predators))))
        padded = np.pad(others, (0, -len(others) % self.pieces), constant_values=-1)
        members = np.hstack((np.tile(predators, (self.pieces, 1)), padded.reshape(self.pieces, -1)))
        self.size, members = members.shape[1], members.ravel()
        kinds = world.spread(range(len(world.kinds)))[members]
        labels = np.stack((kinds, PRESENT.value * (members >= 0)), -1)
        self._labels = self._on_device(labels, dtype=torch.int32)
        self._members = self._on_device(members.clip(min=0))
        first_lanes = np.unique(members, return_index=True)[1]
        self._lane_of = self._on_device(first_lanes[-world.particles :])
        self._no_outcome = self._on_device([NO_FAILURE, 0])

    def _grid(self) -> tuple[int, int]:
        """Columns and rows. A dilute box gets wide cells, to keep their number near the lanes'."""
        world, periods = self._world, self._world.space.periods
        reach = 1.001 * (float(world.ranges.max()) + self._skin)
        width = max(reach, math.sqrt(math.prod(world.space.extents) / world.particles))
        columns, rows = (int(period / width) if period >= 3 * width else 1 for period in periods)
        return columns, rows

    def _kind_tables(self) -> dict[str, Tensor]:
        world, traits, regions = self._world, [], []
        for kind, clearances in zip(world.kinds, world.clearances, strict=True):
            traits.append([*map(float, (kind.capture_radius, kind.is_prey, clearances.any()))])
            is_own = isinstance(kind.start, Region)
            regions.append(kind.start if is_own else Region(0.0, 0.0, *world.space.extents))
        singles = {"traits": traits, "ranges": world.ranges, "clearances": world.clearances}
        tables = {name: self._on_device(one, dtype=torch.float32) for name, one in singles.items()}
        return tables | {"regions": self._on_device(regions, dtype=torch.float64)}

    def _step_tables(self) -> dict[str, Tensor]:
        tables, places = [torch.zeros(1)], [0]
        for table in self._lowering.tables():
            places[-1:] = [sum(map(len, tables)), len(table) - 1, 0]
            tables.append(table.float())
        samples = torch.cat(tables).to(self._device)
        return {"samples": samples, "places": self._on_device(places, dtype=torch.int32)}

    def _wall_tables(self) -> dict[str, Tensor]:
        table, near = np.ones((1, 6)), np.zeros((1, 1, 1))
        if own := self._world.space.walls:
            table, near = own.table, own.near
        return {
            "walls": self._on_device(table).contiguous(),
            "near_walls": self._on_device(near, dtype=torch.int32).contiguous(),
        }

    def _numbers(self, lanes: int, dt: float, width: int) -> dict[str, Tensor]:
        """In the order of the names in `memory`."""
        world, space = self._world, self._world.space
        periods, extents = np.array(space.periods), np.array(space.extents)
        reach, margin = (space.walls.reach, space.walls.margin) if space.walls else (0.0, 0.0)
        lengths = [*periods * space.wraps, *1 / periods, *extents, *1 / extents]
        lengths += [dt, reach, margin, ROUNDING * extents.max()]
        numbers = [*periods / 2.0**64, world.dt / dt, self._skin]
        counts = [lanes, self.per_program, self.size, self._predators, len(world.kinds), width]
        counts += [
            *self._cells,
            len(self._tables["walls"]),
            *self._tables["near_walls"].shape[::-1],
        ]
        return {
            "lengths": self._on_device(lengths, dtype=torch.float64),
            "numbers": self._on_device(numbers, dtype=torch.float32),
            "parameters": self._on_device(self._lowering.numbers(dt), dtype=torch.float64),
            "counts": self._on_device(counts, dtype=torch.int32),
        }
