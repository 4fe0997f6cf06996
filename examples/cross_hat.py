"""The times and the picture of the manual's page on navigation, from finished cross_hat runs."""

import argparse
from collections import defaultdict
from pathlib import Path

from matplotlib.figure import Figure
from seeds import print_table

import abprl
from abprl.loading import Run
from abprl.policies.navigation import drift_in, quickest_path
from abprl.runs.pictures import draw_paths
from abprl.statistics import Estimate

HEADER = (
    "height",
    "least, to the point",
    "least, to the disc",
    "learned, by seed",
    "worst over the point's",
    "worst over the disc's",
    "scripted",
    "random",
)


def least_time(run: Run, radius: float) -> float:
    settings, world = run.settings, run.env(replicas=1).world
    ends = settings["env"]["start"], settings["kinds"]["goal"]["start"]
    limit = settings["train"]["decisions"] * settings["env"]["interval"] * world.dt
    path = quickest_path(
        drift_in(world, run.kind), *ends, settings["actions"]["speed"], limit, radius
    )
    return path.time if path else float("nan")


def row(height: float, runs: list[Run]) -> list[object]:
    radii = (0.0, runs[0].settings["ending"]["radius"])
    least = [least_time(runs[0], radius) for radius in radii]
    learned = [run.summary["greedy_travel_time"] for run in runs]
    others = (
        Estimate.of([run.summary[f"{name}_travel_time"] for run in runs])
        for name in ("scripted", "random")
    )
    return [
        height,
        *(f"{time:.3f}" for time in least),
        ", ".join(f"{time:.3f}" for time in learned),
        *(f"{max(learned) / time - 1:+.1%}" for time in least),
        *(f"{one.mean:.3f}" for one in others),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="a run's folder, or a sweep's")
    parser.add_argument("--out", type=Path, default=Path("outputs"), help="for cross_hat.png")
    arguments = parser.parse_args()
    runs = [abprl.load(path.parent) for path in arguments.runs.rglob("policy.pt")]
    if not runs:
        parser.error(f"there is no finished run in {arguments.runs}")
    by_height = defaultdict(list)
    for run in sorted(runs, key=lambda run: run.settings["seed"]):
        by_height[run.settings["forces"]["hat"]["parameters"]["height"]].append(run)
    groups = sorted(by_height.items())
    print_table(HEADER, [row(*group) for group in groups])

    figure = Figure(figsize=(3.8 * len(groups), 4.4), layout="constrained")
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    for axes, (height, (run, *_)) in zip(panels, groups, strict=True):
        draw_paths(axes, run.env(), run.policies(), run.settings["train"]["decisions"])
        axes.set(xlim=(-0.6, 0.6), ylim=(-0.6, 0.6), title=f"height {height:g}")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "cross_hat.png", dpi=100)


if __name__ == "__main__":
    main()
