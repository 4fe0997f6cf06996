"""Whole training commands, timed from the interpreter's start to its exit."""

import json
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from abprl.backends import Backend
from abprl.benchmark.sections import peak_megabytes
from abprl.benchmark.systems import seconds
from abprl.tables import Row

EPISODES_BESIDE = 100
# It uses only what every release has, so that another installation's Python can run it.
_DECISION_PROGRAM = """
import gc, sys, time, torch
from abprl.config.build import build_trainer
from abprl.config.compose import load_config

torch.set_num_threads(1)
for task in sys.argv[1:]:
    trainer = build_trainer(load_config([f"task={task}", "env.interval=1", "threads=1"]))
    trainer.train(3)
    gc.freeze()
    spans, episodes = [], 16
    for _ in range(5):
        began = time.process_time()
        trainer.train(episodes)
        spans.append(time.process_time() - began)
    print(1e6 * min(spans) / (episodes * trainer.decisions))
"""


def time_training(overrides: Sequence[str], python: str = sys.executable) -> Row:
    """`python` may belong to another installation of abprl."""
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", __name__, *overrides, "hydra.run.dir=run"]
        taken = seconds(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)
        )
        inside = json.loads(Path(folder, "timing.json").read_text())
    return {
        "command": " ".join(overrides),
        "seconds": taken,
        "outside the backend, %": 100 * (1 - inside["backend"] / taken),
        "peak MB": inside["megabytes"],
    }


def beside(python: str) -> list[Row]:
    """The paper's tasks, shortened, with this installation and with another, taking turns."""
    rows: list[Row] = []
    for task in ("evade_distance", "evade_motility", "evade_steering", "chemotaxis"):
        overrides = [f"task={task}", "threads=1", f"train.episodes={EPISODES_BESIDE}"]
        ours, theirs = (
            time_training(overrides, one)["seconds"] for one in (sys.executable, python)
        )
        rows.append({"task": task, "this one": ours, "the other": theirs, "ratio": ours / theirs})
    return rows


def decision_microseconds(tasks: Sequence[str], python: str = sys.executable) -> list[float]:
    """The CPU time of a training decision in each task, with an interval of one time step.

    That is nearly all spent outside the physics. Each figure is the best of five trials.
    """
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-c", _DECISION_PROGRAM, *tasks]
        done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return [float(line) for line in done.stdout.split()]


def decisions_beside(python: str) -> list[Row]:
    """`decision_microseconds` with this installation and with another."""
    tasks = ("evade_steering", "chemotaxis")
    columns = (decision_microseconds(tasks, one) for one in (sys.executable, python))
    return [
        {"task": task, "this one": ours, "the other": theirs, "ratio": ours / theirs}
        for task, ours, theirs in zip(tasks, *columns, strict=True)
    ]


def time_help() -> float:
    command = [sys.executable, "-m", "abprl.train", "--help"]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def _train_with_a_stopwatch() -> None:
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            began = time.perf_counter()
            result = method(*arguments)
            spent += time.perf_counter() - began
            return result

        return call

    for name in ("advance", "chemical_field"):
        setattr(Backend, name, timed(getattr(Backend, name)))
    runpy.run_module("abprl.train", run_name="__main__")
    Path("timing.json").write_text(json.dumps({"backend": spent, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    _train_with_a_stopwatch()
