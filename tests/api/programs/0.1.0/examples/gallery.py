"""Train the tasks of docs/gallery.md with five seeds each; print their table and draw them."""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from seeds import interval, print_table, trained

from abprl.config.build import build_env
from abprl.env import Env
from abprl.evaluation.scene import Scene
from abprl.policies import Policy, RandomPolicy
from abprl.runs.folder import RunFolder
from abprl.runs.metrics import read_metric
from abprl.runs.results import TESTED
from abprl.scoring import decide

ORDER_PARAMETERS = {
    "hunt": "capture_rate",
    "run_and_tumble": "distance_to_source",
    "quorum": "cluster_fraction",
    "cohesion": "group_radius",
    "flocking": "polar_order",
    "navigate_flow": "climb_speed",
    "reach_target": "arrivals",
}
TRAILS, TRAIL_DECISIONS = 30, 12


def draw_curves(axes: Axes, runs: list[RunFolder], measure: str) -> None:
    for run in runs:
        label = "training, each seed" if run is runs[0] else None
        axes.plot(read_metric(run.path, measure), "C0", alpha=0.5, linewidth=0.8, label=label)
    for (prefix, label), style in zip(TESTED.items(), ("C1-", "k:", "k--"), strict=True):
        mean = np.mean([run.summary()[f"{prefix}_{measure}"] for run in runs])
        axes.plot([0, runs[0].summary()["episodes"]], [mean, mean], style, label=label)
    axes.set(xlabel="episode", ylabel=measure)
    axes.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def draw_flow(axes: Axes, env: Env) -> None:
    box = env.world.box
    along = torch.linspace(-box / 2, box / 2, 41, dtype=torch.float64)
    grid = torch.stack(torch.meshgrid(along, along, indexing="xy"), dim=-1)
    rotation = env.world.surroundings.flow(grid, box)[1]
    axes.contourf(along, along, rotation, levels=9, cmap="RdBu_r", alpha=0.3, zorder=0)


def draw_episode(axes: Axes, env: Env, policies: dict[str, Policy], decisions: int) -> Scene:
    """The end of a test episode, with the last stretch of some particles' paths."""
    env.reset("test")
    states = []
    for _ in range(decisions):
        env.advance(decide(env, policies))
        states.append(env.state)
    states = states[-TRAIL_DECISIONS:]
    begins = torch.stack([state.position[0, -TRAILS:] for state in states[:-1]])
    ends = torch.stack([state.position[0, -TRAILS:] for state in states[1:]])
    moves = torch.stack([state.travelled[0, -TRAILS:] for state in states]).diff(dim=0)
    # Leave out jumps across the boundary and after a capture.
    unbroken = (ends - begins - moves).norm(dim=-1) < 1e-2
    segments = torch.stack((begins, ends), dim=-2)[unbroken]
    axes.add_collection(LineCollection(list(segments.numpy()), colors="0.55", linewidths=0.6))
    if env.world.surroundings.flow_speed:
        draw_flow(axes, env)
    scene = Scene(axes, env)
    scene.show(decide(env, policies))
    if wall := env.world.surroundings.wall:
        axes.set(xlim=(-1.1 * wall, 1.1 * wall), ylim=(-1.1 * wall, 1.1 * wall))
    return scene


def draw_task(runs: list[RunFolder], measure: str) -> Figure:
    figure = Figure(figsize=(10.5, 3.3), layout="constrained")
    curves, before, after = figure.subplots(1, 3, width_ratios=(1.35, 1, 1))
    draw_curves(curves, runs, measure)
    config, learned = runs[0].config(), runs[0].policies()
    env, decisions = build_env(config, replicas=1), config["train"]["decisions"]
    random = RandomPolicy(len(env.agents[env.main].actions.names))
    draw_episode(before, env, learned | {env.main: random}, decisions)
    scene = draw_episode(after, env, learned, decisions)
    before.set_title("random policy", fontsize=10)
    after.set_title("final policy, seed 0", fontsize=10)
    patches = [Patch(color=colour, label=name) for name, colour in scene.legend.items()]
    figure.legend(handles=patches, loc="outside right center", fontsize=8, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=ORDER_PARAMETERS, default=ORDER_PARAMETERS)
    parser.add_argument("--out", type=Path, default=Path("outputs/gallery"))
    arguments = parser.parse_args()
    rows = []
    for task in arguments.tasks:
        runs, measure = trained(task, arguments.out), ORDER_PARAMETERS[task]
        draw_task(runs, measure).savefig(arguments.out / f"{task}.png", dpi=80)
        for name in (measure, "mean_reward"):
            scores = ([run.summary()[f"{prefix}_{name}"] for run in runs] for prefix in TESTED)
            rows.append([task, name, *map(interval, scores)])
    print_table(["task", "score", *TESTED.values()], rows)


if __name__ == "__main__":
    main()
