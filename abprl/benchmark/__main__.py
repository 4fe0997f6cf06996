"""Time abprl against LAMMPS and JAX. Run it while the machine does nothing else."""

import argparse
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

from abprl.errors import AbprlError

SECTIONS = ("speed", "forces", "threads", "size", "training", "accuracy", "lab", "gpu")
TRAININGS = (
    "task=chemotaxis",
    "task=chemotaxis env.integrator=long threads=1",
    "task=evade_steering",
    "task=evade_steering env.integrator=long",
)
DEFAULT_CHEMOTAXIS_PARTICLE_STEPS = 1e10


def _in_fresh_process(section: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(section, *arguments).result()


def _report(chosen: list[str], folder: Path, other_python: str | None) -> Iterator[str]:
    from abprl.benchmark import commands, gpu, long_steps, open_physics, output, sections

    yield output.machine()
    lammps = 0.0
    if "speed" in chosen:
        rows = _in_fresh_process(sections.one_core)
        output.speed_plot(rows).savefig(folder / "speed.png", dpi=110)
        yield output.table(f"ns per particle-step on one core; speed-up over {sections.PEER}", rows)
        lammps = next(row[sections.PEER] for row in rows if row["system"] == sections.GAS.name)
    if "forces" in chosen:
        yield output.table("ns per particle-step", _in_fresh_process(open_physics.costs))
    if "threads" in chosen:
        yield output.table("ns per particle-step", _in_fresh_process(sections.two_threads))
    if "size" in chosen:
        rows = [_in_fresh_process(sections.one_size, 10**power)[0] for power in (4, 5, 6)]
        yield output.table("WCA at density 0.5 with the chemical field, one thread", rows)
    if "training" in chosen:
        rows = [commands.time_training(overrides.split()) for overrides in TRAININGS]
        yield output.table("Whole training commands", rows)
        needed = 1e-9 * lammps * DEFAULT_CHEMOTAXIS_PARTICLE_STEPS
        for row in rows[:2] if needed else ():
            ratio = f"{needed / row['seconds']:.1f} times as long as {row['command']}"
            yield f"{sections.PEER} needs {needed:.0f} s for chemotaxis: {ratio}."
        yield f"--help takes {commands.time_help():.2f} s."
    if other_python:
        yield output.table(
            f"Seconds for {commands.EPISODES_BESIDE} episodes", commands.beside(other_python)
        )
        yield output.table("CPU microseconds per decision", commands.decisions_beside(other_python))
    if "accuracy" in chosen:
        yield output.table("Solid particles", _in_fresh_process(long_steps.compare_long_steps))
    if "lab" in chosen:
        from abprl.lab.calibrating.benchmark import calibration_cost, controller_cost

        frames = [{"policy": name, **cost} for name, cost in controller_cost().items()]
        yield output.table("The controller, for a frame of 50 particles", frames)
        yield output.table("Calibrating from a million rows", [calibration_cost()])
    if "gpu" in chosen:
        rows = _in_fresh_process(gpu.gpu_rows)
        yield output.table(gpu.title(), rows) if rows else "There is no GPU to time."


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--out", type=Path, help="default: a new folder under outputs/benchmark")
    parser.add_argument(
        "--beside", metavar="PYTHON", help="also time another installation of abprl"
    )
    arguments = parser.parse_args()
    folder = arguments.out or Path("outputs/benchmark", f"{datetime.now():%Y-%m-%d_%H-%M-%S}")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with (folder / "tables.md").open("a", encoding="utf-8") as file:
            for text in _report(arguments.only, folder, arguments.beside):
                for stream in (sys.stdout, file):
                    print(text, end="\n\n", file=stream, flush=True)
    except AbprlError as error:
        sys.exit(f"error: {error}")
    print(f"Files: {folder}")


if __name__ == "__main__":
    main()
