"""Train the gallery's two swarm tasks with five seeds each; print their tables and draw them."""

import argparse
from pathlib import Path

import numpy as np
import torch
from gallery import draw_task
from seeds import SEEDS, print_table, trained

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.env import Env
from abprl.policies import Policy
from abprl.runs.folder import RunFolder
from abprl.scoring import decide, score_policies
from abprl.statistics import Estimate
from abprl.swarm import PushCargo, TurnRod

TASKS = {"rotate_rod": ("angular_speed", TurnRod()), "push_cargo": ("cargo_speed", PushCargo())}
# The default repulsion and time step, with the tasks' time between decisions.
HARD_CONTACTS = ("env.epsilon=100", "env.dt=1.5e-5", "env.interval=3333")
EPISODES = 4
ARRIVED_WITHIN, LONGEST_JOURNEY = 1.0, 160


def env_for(task: str, seed: int, *overrides: str) -> Env:
    """With the team reward, which is the cheapest and does not change what a policy does."""
    return build_env(
        load_config([f"task={task}", f"seed={seed}", "reward=team", *overrides]), EPISODES
    )


def with_hard_contacts(task: str, seed: int, policy: Policy, decisions: int) -> float:
    env = env_for(task, seed, *HARD_CONTACTS)
    return score_policies(env, {env.main: policy}, EPISODES, decisions)[TASKS[task][0]].mean


def journey(seed: int, policy: Policy) -> tuple[float, float, float]:
    """The time to arrive (or the time limit), the share that arrives, and the last distance."""
    env, distances = env_for("push_cargo", seed), []
    env.reset("test")
    for _ in range(LONGEST_JOURNEY):
        env.advance(decide(env, {env.main: policy}))
        distances.append(env.measures["cargo_distance"](env.view()))
    on_its_way = (torch.stack(distances) > ARRIVED_WITHIN).double().cumprod(0)
    time = (1 + on_its_way[:-1].sum(0)) * env.view().interval
    return time.mean().item(), 1 - on_its_way[-1].mean().item(), distances[-1].mean().item()


def compared(learned: list[float], scripted: list[float]) -> list[Estimate]:
    ratios = np.divide(learned, scripted).tolist()
    return [Estimate.of(values) for values in (learned, scripted, ratios)]


def report(task: str, runs: list[RunFolder]) -> None:
    (measure, rule), decisions = TASKS[task], runs[0].config()["train"]["decisions"]
    learned, random, scripted = (
        [run.summary()[f"{policy}_{measure}"] for run in runs]
        for policy in ("greedy", "random", "scripted")
    )
    rows = [[measure, *compared(learned, scripted), Estimate.of(random)]]
    policies = ([run.policies()["swimmers"] for run in runs], [rule] * len(runs))
    seeded = [list(zip(SEEDS, group, strict=True)) for group in policies]
    hard = [[with_hard_contacts(task, *case, decisions) for case in group] for group in seeded]
    rows.append([f"{measure}, hard contacts", *compared(*hard), ""])
    if task == "push_cargo":
        ours, theirs = (np.array([journey(*case) for case in group]).T.tolist() for group in seeded)
        names = ("time to arrive", "share that arrives", "distance at the end")
        rows += [
            [name, *compared(*both), ""] for name, *both in zip(names, ours, theirs, strict=True)
        ]
    print_table([task, "learned", "scripted", "learned / scripted", "random"], rows)
    print("learned / scripted, by seed:", np.divide(learned, scripted).round(3), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--out", type=Path, default=Path("outputs/swarm"))
    arguments = parser.parse_args()
    for task in arguments.tasks:
        runs = trained(task, arguments.out)
        draw_task(runs, TASKS[task][0]).savefig(arguments.out / f"{task}.png", dpi=80)
        report(task, runs)


if __name__ == "__main__":
    main()
