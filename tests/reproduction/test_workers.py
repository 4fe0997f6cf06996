"""How many processes a reproduction starts, on made-up machines."""

import os
import sys
from pathlib import Path

import pytest

from abprl._support.threads import available_cores
from abprl.reproduction import reproduction_run

VERSION_1 = "4:cpu,cpuacct:/docker/job\n3:cpuset:/other\n2:memory:/docker/job\n"
VERSION_2 = "0::/docker/job\n"


@pytest.fixture
def machine(monkeypatch):
    """A host of 128 cores and 1 TB, with the given files about the process's cgroup."""
    read_text = Path.read_text
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 10**6, raising=False)

    def make(groups, limits):
        files = {Path("/sys/fs/cgroup", name): text for name, text in limits.items()}
        files[Path("/proc/self/cgroup")] = groups

        def read(path, *arguments, **options):
            if path in files:
                return files[path]
            if path.is_relative_to("/sys/fs/cgroup"):
                raise FileNotFoundError(path)
            return read_text(path, *arguments, **options)

        monkeypatch.setattr(Path, "read_text", read)

    return make


def workers(asked=None):
    return reproduction_run._store({"cache": "points", "workers": asked}).workers


@pytest.mark.parametrize(
    ("groups", "limits", "cores"),
    [
        (VERSION_2, {"docker/job/cpu.max": "400000 100000\n"}, 4),
        (VERSION_2, {"docker/job/cpu.max": "max 100000\n", "docker/cpu.max": "150000 100000\n"}, 2),
        (VERSION_2, {"cpu.max": "20000 100000\n"}, 1),
        (VERSION_2, {"cpu.max": "max 100000\n"}, 128),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 128),
        ("nonsense", {}, 128),
    ],
)
def test_a_containers_cpu_quota_limits_threads_and_workers(machine, groups, limits, cores):
    machine(groups, limits)
    assert available_cores() == workers() == cores
    assert workers(asked=6) == 6


@pytest.mark.parametrize(("limit", "count"), [(2 * 10**9, 3), (6 * 10**8, 1)])
def test_the_workers_and_their_parent_fit_in_the_memory(machine, capsys, limit, count):
    machine(VERSION_2, {"docker/job/memory.max": f"{limit}\n"})
    assert workers() == workers(asked=8) == count
    assert f"Using {count} of 8 workers: the memory" in capsys.readouterr().err


def test_windows_gets_no_more_workers_than_its_pools_take(machine, monkeypatch):
    machine("", {})
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        counts = workers(), workers(asked=100), workers(asked=5)
    assert counts == (61, 61, 5)
