"""The measurements of the backend. Each returns rows of a table, and runs in a fresh process."""

import math
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import median
from typing import Any

import torch

from abprl.backends import make_backend
from abprl.benchmark.jax_peer import time_jax
from abprl.benchmark.lammps_peer import time_lammps
from abprl.benchmark.systems import GAS, PREY, SYSTEMS, System, dense, seconds, time_abprl
from abprl.physics._placing.starts import start_state
from abprl.physics.fields.chemical import direct_field
from abprl.tables import Row

PEER = "LAMMPS Gaussian"


def peak_megabytes() -> float:
    """NaN on Windows, which has no `resource`."""
    try:
        import resource
    except ImportError:
        return math.nan
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def medians(timers: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """Programs take turns, so that a slow spell of the machine hits all alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats + 1)]
    # The first round pays for compiling.
    return {name: median(times[name] for times in rounds[1:]) for name in timers}


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    torch.set_num_threads(1)


def one_core() -> list[Row]:
    """Nanoseconds per particle-step for every program, pinned to one core."""
    use_one_core()
    rows: list[Row] = []
    for system in SYSTEMS:
        state = system.settled_state()
        steps = system.steps_for(1e7)
        times = medians(
            {
                "abprl": time_abprl(system, state, system.steps_for(5e7)),
                PEER: time_lammps(system, state, steps, "gaussian"),
                "LAMMPS uniform": time_lammps(system, state, steps, "uniform"),
                "JAX": time_jax(system, state, steps),
                "abprl torch": time_abprl(system, state, max(20, steps // 20), "torch"),
            },
            repeats=3,
        )
        fastest = min(time for name, time in times.items() if not name.startswith("abprl"))
        leads = {
            "speed-up": times[PEER] / times["abprl"],
            "over the fastest": fastest / times["abprl"],
        }
        rows.append({"system": system.name, **times, **leads})
    return rows


def two_threads() -> list[Row]:
    """Nanoseconds per particle-step with one thread and with two."""
    torch.set_num_threads(1)
    rows: list[Row] = []
    for system in (
        replace(GAS, name="16 replicas of WCA, N=50", replicas=16),
        PREY,
        System("10,000 free, with the predator", 10_000, 400.0, solid=False),
        dense(100_000),
    ):
        state, steps = system.settled_state(), system.steps_for(5e7)
        timers = {f"threads={n}": time_abprl(system, state, steps, threads=n) for n in (1, 2)}
        times = medians(
            timers, repeats=max(5, min(200, 2 * 10**8 // (steps * state.angle.numel())))
        )
        gain = times["threads=1"] / times["threads=2"]
        rows.append({"system": system.name, **times, "gain": gain})
    return rows


def one_size(particles: int) -> list[Row]:
    """Time and memory of stepping and of the chemical field at density 0.5, on one thread."""
    torch.set_num_threads(1)

    def run(count: int, steps: int) -> tuple[Any, ...]:
        system = dense(count)
        state, everyone = start_state(system.world, torch.arange(1)), slice(0, count)
        backend = make_backend(system.world, threads=1)
        speed = torch.full_like(state.angle, system.speed)
        stepping = seconds(lambda: backend.advance(state, speed, 0 * speed, steps))
        fields = []
        summing = seconds(lambda: fields.append(backend.chemical_field(state.position, everyone)))
        return system.world, state, fields[0], stepping, summing

    run(200, 10)  # Loads the compiled code, which is no particle's memory.
    baseline = peak_megabytes()
    steps = max(500, dense(particles).steps_for(1e8))
    world, state, field, stepping, summing = run(particles, steps)
    memory = 1e6 * (peak_megabytes() - baseline) / particles
    sample = slice(0, 100)
    exact = direct_field(
        state.position, torch.arange(particles), sample, world.box, world.decay_length
    )
    error = (field.gradient[:, sample] - exact.gradient).norm() / exact.gradient.norm()
    return [
        {
            "particles": f"{particles:,}",
            "ns per particle-step": 1e9 * stepping / (particles * steps),
            "field, µs per particle": 1e6 * summing / particles,
            "peak bytes per particle": memory,
            "gradient's rms error, %": 100 * error.item(),
        }
    ]
