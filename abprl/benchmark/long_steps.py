"""Long steps against the paper's scheme, for solid particles. This measures accuracy, not time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.errors import SimulationError
from abprl.physics.box.clusters import cluster_sizes
from abprl.physics.particles import wca
from abprl.policies import TablePolicy
from abprl.scoring import decide
from abprl.statistics import Estimate
from abprl.tables import Row

Samples = dict[str, Tensor]
SWIMMERS = 200
# The wider bond reaches past the particles that merely touch.
BONDS = {"touching": wca.CUTOFF, "within 1.5": 1.5}


def _roll_out(overrides: list[str], boxes: int, warmup: int, decisions: int) -> Samples:
    """Each box's means over `decisions` decisions, under the paper's policy for chemotaxis."""
    env = build_env(load_config(["task=chemotaxis", "threads=1", *overrides]), boxes)
    policies, series = {env.main: TablePolicy(torch.tensor([0, 1]))}, defaultdict(list)
    env.reset("accuracy")
    for decision in range(warmup + decisions):
        before = env.view()
        env.advance(decide(env, policies))
        if decision >= warmup:
            view = env.view()
            ahead = ((view.travelled - before.travelled) * before.heading).sum(-1)
            series["swimming speed"].append(ahead.mean(1) / view.interval)
            series["reward"].append(env.rewards()[env.main].mean(1))
        if decision >= warmup and (decision - warmup) % 10 == 0:
            for name, bond in BONDS.items():
                sizes = cluster_sizes(view.position, view.space, bond).double()
                series[f"largest cluster, {name}"].append(sizes.amax(1) / sizes.shape[1])
                series[f"clustered, {name}"].append((sizes > 1).double().mean(1))
    return {name: torch.stack(values).mean(0) for name, values in series.items()}


def chemotaxis(integrator: str, boxes: int) -> Samples:
    """The end of the paper's episode."""
    return _roll_out([f"env.integrator={integrator}"], boxes, 19, 1)


def swimmers(integrator: str, boxes: int, speed: float, packing: float) -> Samples:
    """Swimmers that do not steer."""
    box = math.sqrt(SWIMMERS * math.pi / 4 * wca.EFFECTIVE_DIAMETER**2 / packing)
    overrides = [f"env.particles={SWIMMERS}", f"env.box={box}", "env.interval=1000"]
    overrides += [f"env.integrator={integrator}", f"actions.speed={speed}", "actions.torque=0"]
    return _roll_out(overrides, boxes, 40, 120)


def clustering(integrator: str, boxes: int, start: str, torque: float, step: float) -> Samples:
    """The system of the paper's figure 8."""
    overrides = ["env.particles=255", "env.box=70", f"env.start={start}", "env.interval=400"]
    overrides += [f"env.integrator={integrator}", "actions.speed=60", f"actions.torque={torque}"]
    return _roll_out([*overrides, f"env.long_dt={step}"], boxes, 250, 250)


def _cases() -> Iterator[tuple[str, Callable[[str, int], Samples], int, tuple[str, ...]]]:
    counts = [f"{count}, {bond}" for bond in BONDS for count in ("largest cluster", "clustered")]
    yield "chemotaxis", chemotaxis, 400, ("reward", *counts)
    for speed, packing in ((20, 0.2), (20, 0.45), (20, 0.7), (60, 0.2), (60, 0.45)):
        name = f"speed {speed}, packing {packing}"
        yield name, partial(swimmers, speed=speed, packing=packing), 24, ("swimming speed",)
    for start, torque, step, boxes in (
        ("random", 4, 1e-3, 12),
        ("cluster", 13.3, 1e-3, 2),
        ("cluster", 13.3, 2e-5, 4),
    ):
        name = f"figure 8 from {start}, torque {torque}, long_dt {step:g}"
        run = partial(clustering, start=start, torque=torque, step=step)
        yield name, run, boxes, ("reward", *counts[1:])


def compare_long_steps() -> list[Row]:
    torch.set_num_threads(1)
    rows: list[Row] = []
    for name, run, boxes, figures in _cases():
        try:
            long, short = run("long", 2 * boxes), run("euler", boxes)
        except SimulationError:
            rows.append({"system": name, "figure": "", "paper's scheme": "", "long steps": "stops"})
            continue
        for figure in figures:
            paper, ours = (str(Estimate.of(samples[figure])) for samples in (short, long))
            rows.append(
                {"system": name, "figure": figure, "paper's scheme": paper, "long steps": ours}
            )
    return rows
