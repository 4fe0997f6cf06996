"""Hands a state's memory to the kernels, and shares the work between threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeAlias

import numba
import numpy as np
import torch
from torch import Tensor

from abprl._support.threads import thread_count
from abprl.backends._cpu import cloud
from abprl.backends._cpu.field import FARTHEST_IN_DECAY_LENGTHS, sum_field
from abprl.backends._cpu.loop import add_catches, add_steps, advance_pieces, copy_predators
from abprl.backends._cpu.packing import packed
from abprl.backends._cpu.senses import fill_body_frame, fill_separations
from abprl.backends.base import UNCHANGED, Backend, Call, Conditions
from abprl.errors import BadValue, SimulationError
from abprl.physics._placing import placement
from abprl.physics._step.compose import step_of
from abprl.physics.fields.chemical import Field
from abprl.physics.state import State
from abprl.physics.world import World

# Python handles signals only between calls, so one call takes well under a second.
PARTICLE_STEPS_PER_CALL = 50_000_000
# Less work than this does not repay waking a thread.
PARTICLE_STEPS_PER_THREAD = 100_000
# Free particles are advanced in pieces that fit the first-level cache.
PARTICLES_PER_PIECE = 320
# From this size on, threads share each step of one box of interacting particles.
SHARED_BOX_PARTICLES = 4000

# A status of `cloud`, with the replica and the step at which it arose.
Outcome: TypeAlias = tuple[int, int, int]
_ALL_PRESENT, _UNSCALED = np.zeros((0, 0), bool), np.zeros((0, 0, 2))


def _use_numba_threads(count: int) -> None:
    # Numba may share its OpenMP with torch, and then resets torch's threads as it starts.
    torch_threads = torch.get_num_threads()
    numba.set_num_threads(count)
    torch.set_num_threads(torch_threads)


@cache
def _workers(process_id: int, count: int) -> ThreadPoolExecutor:
    """Sleeping threads, which cost a neighbouring job nothing. A forked child gets its own."""
    return ThreadPoolExecutor(count, thread_name_prefix="abprl")


def _memory(name: str, tensor: Tensor, dtype: torch.dtype) -> np.ndarray:
    if tensor.dtype != dtype or not tensor.is_contiguous():
        raise BadValue(f"state.{name}", tensor.dtype, f"a contiguous tensor of {dtype}")
    return tensor.numpy()


def _reals(tensor: Tensor) -> np.ndarray:
    # Forcing takes several calls into torch, even where there is nothing to do.
    array = tensor.numpy(force=tensor.requires_grad or not tensor.is_cpu)
    return np.ascontiguousarray(array, np.float64)


class CpuBackend(Backend):
    """Results have the same bits for any number of `threads` (None: every available core)."""

    mesh_above = 8000
    runs_python = False

    def __init__(self, world: World, threads: int | None = None) -> None:
        super().__init__(world, torch.device("cpu"))
        self._threads = thread_count(threads)
        self._predators = world.indices("is_predator").numpy()
        self._step = step_of(world)
        self._physics = packed(world, *self._step, world.step)
        self._source_indices = self._sources.numpy()

    def separations(self, position: Tensor, origins: slice, target: int) -> Tensor:
        points, space = _reals(position), self.world.space
        own = range(points.shape[1])[origins]
        (width, height), (wraps_x, wraps_y) = space.edges, space.wraps
        periods = float(width * wraps_x), float(height * wraps_y)
        out = np.empty((len(points), len(own), 2))
        fill_separations(points, own.start, range(points.shape[1])[target], *periods, out)
        return torch.from_numpy(out)

    def in_body_frame(self, vector: Tensor, angle: Tensor, members: slice) -> Tensor:
        vectors, angles = _reals(vector), _reals(angle)
        own = range(angles.shape[1])[members]
        out = np.empty((len(angles), len(own), 2))
        if vectors.shape != out.shape:
            raise BadValue("vector.shape", vectors.shape, str(out.shape))
        fill_body_frame(vectors, angles, own.start, out)
        return torch.from_numpy(out)

    def _count_steps(self, state: State, steps: int) -> None:
        add_steps(state.step.numpy(), steps)

    def _advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions = UNCHANGED,
    ) -> None:
        steps, dt = self.world.schedule(steps)
        if dt != self._physics.dt:
            self._physics = packed(self.world, *self._step, dt)._replace(
                widths=self._physics.widths
            )
        physics, (present, scale) = self._physics, conditions
        values = _memory("angle", state.angle, torch.float64)[None]
        arrays = [
            _memory(f"variables[{name!r}]", state.variables[name], torch.float64)
            for name in self._variables
        ]
        if arrays:
            arrays.insert(0, values[0])
            values = np.stack(arrays)
        boxes = cloud.Boxes(
            _memory("position", state.position, torch.float64),
            values,
            _memory("travelled", state.travelled, torch.float64),
            _memory("captures", state.captures, torch.int64),
            _memory("key", state.key, torch.int64),
            _memory("step", state.step, torch.int64),
            _memory("earlier_steps", state.earlier_steps, torch.int64),
            _reals(speed),
            _reals(torque),
            _ALL_PRESENT if present is None else np.ascontiguousarray(present.numpy(), bool),
            _UNSCALED if scale is None else _reals(scale),
            np.empty((state.key.shape[0], physics.predators, 2 + len(values))),
        )
        # The cut depends on the world alone, since it changes the noise.
        per_call = max(100, PARTICLE_STEPS_PER_CALL // self._particles)
        for done in range(0, steps, per_call):
            outcome = self._advance_boxes(physics, boxes, done, min(per_call, steps - done))
            if outcome[0] != cloud.OK:
                break
        for index, array in enumerate(arrays):
            array[:] = values[index]
        if outcome[0] != cloud.OK:
            raise self._error(Call(state, speed, torque, steps, conditions), dt, *outcome)

    def _advance_boxes(
        self, physics: cloud.Physics, boxes: cloud.Boxes, done: int, steps: int
    ) -> Outcome:
        replicas, particles = boxes.speed.shape
        work = particles * steps
        threads = max(1, min(self._threads, replicas * work // PARTICLE_STEPS_PER_THREAD))
        pieces, box_threads = 1, None
        if not (physics.longest_range or len(physics.bodies)):
            pieces = math.ceil(particles / PARTICLES_PER_PIECE)
            if replicas * pieces < 8 * threads:
                multiple = threads // math.gcd(threads, replicas)
                pieces = math.ceil(pieces / multiple) * multiple
        elif threads > 1 and particles >= SHARED_BOX_PARTICLES:
            box_threads, threads = min(threads, vars(numba.config)["NUMBA_NUM_THREADS"]), 1
            _use_numba_threads(box_threads)

        if physics.predators:
            copy_predators(self._predators, boxes.position, boxes.values, boxes.predator_start)
        catches = np.zeros((replicas, pieces, physics.predators), np.int64)

        def run(first: int, last: int) -> Outcome:
            return advance_pieces(physics, boxes, catches, first, last, done, steps, box_threads)

        tasks = replicas * pieces
        per_round = threads * max(1, PARTICLE_STEPS_PER_CALL * pieces // work)
        for first in range(0, tasks, per_round):
            outcome = _share(run, first, min(tasks, first + per_round), threads)
            if outcome[0] != cloud.OK:
                return outcome
        if physics.predators:
            add_catches(self._predators, catches, boxes.captures)
        return outcome

    def _error(self, call: Call, dt: float, status: int, replica: int, step: int) -> Exception:
        if status & cloud.PUSHED_THROUGH:
            return self._pushed_through()
        if status & cloud.TOO_FAR:
            return self._went_too_far(call.of(slice(replica, replica + 1)), step * dt, dt)
        if status & cloud.NO_ROOM:
            return SimulationError(placement.NO_ROOM)
        if status & cloud.NOT_OPEN:
            return self._not_open()
        return SimulationError(
            f"A particle has over {self._physics.most_partners} others within range, whose list"
            " would not fit in memory. Shorten the cutoff, or spread the particles out."
        )

    def _direct_field(self, position: Tensor, receivers: slice) -> Field:
        world = self.world
        if world.space.farthest > FARTHEST_IN_DECAY_LENGTHS * world.decay_length:
            return super()._direct_field(position, receivers)
        shape = (position.shape[0], receivers.stop - receivers.start)
        concentration, gradient = np.empty(shape), np.empty((*shape, 2))
        sum_field(
            _reals(position),
            self._source_indices,
            receivers.start,
            *world.space.periods,
            world.decay_length,
            concentration,
            gradient,
        )
        return Field(torch.from_numpy(concentration), torch.from_numpy(gradient))


def _share(run: Callable[[int, int], Outcome], first: int, last: int, threads: int) -> Outcome:
    """Run a range of tasks in equal shares, one of them on this thread; the worst outcome."""
    shares = min(threads, last - first)
    if shares == 1:
        return run(first, last)
    own, *others = pairwise(first + (last - first) * share // shares for share in range(shares + 1))
    futures = [_workers(os.getpid(), threads - 1).submit(run, *share) for share in others]
    return max(run(*own), *(future.result() for future in futures))
