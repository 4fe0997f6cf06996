"""The interpreter runs in one fixed order, and so would hide a race. This watches its accesses to
memory, and finds every two that a GPU could make in either order."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from gpu import worlds
from simulate import Simulation, assert_same_bits
from triton.runtime.interpreter import interpreter_builder as builder

from abprl.backends._triton.backend import IS_INTERPRETED, TritonBackend

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not IS_INTERPRETED, reason="Needs to watch.")]
EVERY_LANE = -1


class Watch:
    """`faults` gets the names of the arrays with a race, and "outside" for a stray access."""

    def __init__(self, monkeypatch, heeds_barriers=True):
        self.faults, self._accesses, self._barriers = set(), [], 0
        for method, sort, pointer, mask in (
            ("create_masked_load", "load", 0, 1),
            ("create_masked_store", "store", 0, 2),
            ("create_atomic_rmw", "atomic", 1, 3),
        ):
            watched = self._watched(getattr(builder, method), sort, pointer, mask)
            monkeypatch.setattr(builder, method, watched)
        if heeds_barriers:
            monkeypatch.setattr(builder, "create_barrier", self._barrier)
        launch = TritonBackend._launch

        def checked_launch(backend, kernel, memory, *arguments, **options):
            launch(backend, kernel, memory, *arguments, **options)
            self._check(memory)

        monkeypatch.setattr(TritonBackend, "_launch", checked_launch)

    def _barrier(self):
        self._barriers += 1

    def _watched(self, method, sort, pointer, mask):
        def watched(*arguments):
            addresses, used = arguments[pointer].data, arguments[mask].data
            lanes = np.arange(addresses.size) if addresses.size > 1 else np.array([EVERY_LANE])
            when = (sort, builder.grid_idx[0], self._barriers)
            self._accesses.append((addresses[used], lanes[used], when))
            return method(*arguments)

        return watched

    def _check(self, memory):
        accesses, self._accesses = self._accesses, []
        spans = {n: (t.data_ptr(), t.data_ptr() + t.nbytes) for n, t in memory._asdict().items()}

        def array_at(address):
            return next((n for n, (low, end) in spans.items() if low <= address < end), "outside")

        touched = np.unique(np.concatenate([addresses for addresses, _, _ in accesses]))
        self.faults |= {"outside"} & set(map(array_at, touched.tolist()))
        changed = {a for some, _, when in accesses if when[0] != "load" for a in some.tolist()}
        by_address = defaultdict(set)
        for addresses, lanes, when in accesses:
            for address, lane in zip(addresses.tolist(), lanes.tolist(), strict=True):
                if address in changed:
                    by_address[address].add((*when, lane))
        for address, visits in by_address.items():
            if any(races(*pair) for pair in combinations(visits, 2)):
                self.faults.add(array_at(address))


def races(one, other):
    sorts, programs, barriers, lanes = map(set, zip(one, other, strict=True))
    if sorts in ({"load"}, {"atomic"}):
        return False
    return len(programs) > 1 or (len(barriers) == 1 and len(lanes) > 1)


def run_with_captures(world, replicas, steps):
    simulation, hunters = Simulation(world, "triton", replicas), world.slices["hunters"]
    simulation.state.position[:, :2] = simulation.state.position[:, hunters]
    end = simulation.run(steps, 20.0)
    assert end.captures[:, :2].all()
    return end


@pytest.mark.parametrize(
    ("world", "replicas", "steps"),
    [
        (worlds.free(70, "long"), 1, 6),
        (worlds.everything(12, "euler"), 3, 3),
        (worlds.everything(12, "long"), 3, 3),
        (worlds.everything(36, "long"), 1, 2),
    ],
    ids=["pieces", "euler", "long", "a box that spans programs"],
)
def test_no_two_accesses_race_and_none_leaves_the_arrays(
    blocks, monkeypatch, world, replicas, steps
):
    blocks(32)
    watch = Watch(monkeypatch)
    run_with_captures(world, replicas, steps)
    assert not watch.faults


def test_without_their_barriers_the_kernels_would_race(blocks, monkeypatch):
    blocks(32)
    watch = Watch(monkeypatch, heeds_barriers=False)
    run_with_captures(worlds.everything(12), 1, 1)
    assert "shown" in watch.faults


def test_the_order_of_the_programs_changes_no_bit(blocks, monkeypatch):
    blocks(32)
    forwards, choose = run_with_captures(worlds.everything(36), 1, 1), builder.set_grid_idx
    monkeypatch.setattr(
        builder, "set_grid_idx", lambda x, y, z: choose(builder.grid_dim[0] - 1 - x, y, z)
    )
    assert_same_bits(forwards, run_with_captures(worlds.everything(36), 1, 1))
