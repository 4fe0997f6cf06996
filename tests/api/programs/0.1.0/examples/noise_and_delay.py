"""Sweep sensing.noise and sensing.delay for the three escape strategies, and plot the result."""

import argparse
import csv
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from tqdm import tqdm

from abprl.config.build import build_trainer
from abprl.config.compose import load_config
from abprl.runs.results import scripted_baseline
from abprl.scoring import score_policies

TASKS = ("evade_distance", "evade_motility", "evade_steering")
SWEEPS = {
    "noise": (0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1),
    "delay": (0, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64),
}
# Ten times the paper's rate of decisions, or one decision's delay would already be a long one.
INTERVAL, DECISIONS, DT = 1000, 200, 1.5e-5
LABELS = {
    "noise": "sensing.noise (concentration of one counted molecule)",
    "delay": "delay (time)",
    "reward": "squared distance at the end",
    "capture_rate": "captures per unit time",
}


class Point(NamedTuple):
    task: str
    setting: str
    value: float
    score: str
    mean: float
    stderr: float


def measure(task: str, setting: str, value: float, episodes: int) -> list[Point]:
    """The scores of the task's scripted rule, which is the paper's strategy."""
    timing = [f"env.dt={DT}", f"env.interval={INTERVAL}", "env.integrator=long"]
    case = [f"task={task}", f"sensing.{setting}={value}", f"env.replicas={episodes}"]
    config = load_config(case + timing)
    trainer = build_trainer(config)
    env, rule = trainer.env, scripted_baseline(config, trainer)
    assert rule is not None
    scores = score_policies(env, {env.main: rule}, episodes, DECISIONS)
    return [Point(task, setting, value, name, *scores[name]) for name in ("reward", "capture_rate")]


def draw(points: list[Point]) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for row, score in zip(grid, ("reward", "capture_rate"), strict=True):
        for axes, setting in zip(row, SWEEPS, strict=True):
            unit = INTERVAL * DT if setting == "delay" else 1
            for task in TASKS:
                line = [p for p in points if (p.task, p.setting, p.score) == (task, setting, score)]
                x, y, error = zip(*((p.value * unit, p.mean, p.stderr) for p in line), strict=True)
                axes.errorbar(x, y, error, marker="o", markersize=3, label=task)
            axes.set(xlabel=LABELS[setting], ylabel=LABELS[score])
            axes.label_outer()
    for axes in grid[0]:
        axes.axhline(50**2 / 6, color="grey", linestyle=":", label="prey spread evenly")
    faintest = SWEEPS["noise"][1]
    grid[0, 0].set_xscale("symlog", linthresh=faintest)
    grid[0, 0].set_xlim(-faintest / 3, 2 * SWEEPS["noise"][-1])
    grid[0, 1].legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=16, help="for each point")
    parser.add_argument("--out", type=Path, default=Path("outputs/noise_and_delay"))
    arguments = parser.parse_args()
    cases = [(task, key, value) for task in TASKS for key in SWEEPS for value in SWEEPS[key]]
    points = [p for case in tqdm(cases, disable=None) for p in measure(*case, arguments.episodes)]
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "noise_and_delay.csv").open("w", newline="") as file:
        csv.writer(file).writerows([Point._fields, *points])
    draw(points).savefig(arguments.out / "noise_and_delay.png", dpi=100)
    print(f"Files: {arguments.out}")


if __name__ == "__main__":
    main()
