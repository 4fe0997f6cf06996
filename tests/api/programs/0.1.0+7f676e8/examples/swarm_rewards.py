"""Compare the three rewards for a swarm on `rotate_rod`, for three sizes of the swarm."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from seeds import SEEDS, print_table

from abprl.config.build import build_env, build_trainer
from abprl.config.compose import load_config
from abprl.policies import Policy
from abprl.scoring import score_policies
from abprl.statistics import Estimate
from abprl.swarm import TurnRod

# The replicas for each number of swimmers, so that all learn from about as many transitions.
SIZES = {10: 9, 30: 3, 100: 1}
REWARDS = ("team", "share", "counterfactual")
# Training is brief, in episodes of half the usual length. The tests have the usual one.
DECISIONS, TEST_EPISODES, MEASURE = 30, 4, "angular_speed"


def settings(swimmers: int, seed: int, reward: str = "team") -> dict[str, Any]:
    sizes = [f"env.particles={swimmers}", f"env.replicas={SIZES[swimmers]}"]
    return load_config(["task=rotate_rod", f"reward={reward}", f"seed={seed}", "threads=1", *sizes])


def tested(policy: Policy, swimmers: int, seed: int) -> float:
    config = settings(swimmers, seed)
    env, decisions = build_env(config, replicas=TEST_EPISODES), config["train"]["decisions"]
    return score_policies(env, {env.main: policy}, TEST_EPISODES, decisions)[MEASURE].mean


def result(out: Path, swimmers: int, reward: str, episodes: int, seed: int) -> dict[str, Any]:
    """One run's curve, score and CPU seconds. A result that is already in `out` is reused."""
    path = out / f"{swimmers}_{reward}_{episodes}_seed_{seed}.json"
    if not path.exists():
        trainer = build_trainer(settings(swimmers, seed, reward))
        trainer.decisions = DECISIONS
        score_policies(trainer.env, trainer.policies(), 2, 1)  # So that compiling is not timed.
        began = time.process_time()
        curve = [metrics[MEASURE] for metrics in trainer.train(episodes)]
        seconds = time.process_time() - began
        score = tested(trainer.policies()[trainer.env.main], swimmers, seed)
        path.write_text(json.dumps({"curve": curve, "score": score, "seconds": seconds}))
        print(f"{path.stem}: {score:.3f} after {seconds:.0f} CPU seconds", flush=True)
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/swarm_rewards"))
    parser.add_argument("--rewards", nargs="+", choices=REWARDS, default=REWARDS)
    parser.add_argument("--episodes", type=int, default=10)
    arguments = parser.parse_args()
    out, episodes = arguments.out, arguments.episodes
    out.mkdir(parents=True, exist_ok=True)
    figure, rows = Figure(figsize=(10.5, 3.3), layout="constrained"), []
    for swimmers, axes in zip(SIZES, figure.subplots(1, len(SIZES)), strict=True):
        for reward in arguments.rewards:
            runs = [result(out, swimmers, reward, episodes, seed) for seed in SEEDS]
            curves, scores, seconds = ([run[key] for run in runs] for key in runs[0])
            rows.append([swimmers, reward, Estimate.of(scores), f"{np.mean(seconds):.0f}"])
            mean, error = np.array([Estimate.of(one) for one in zip(*curves, strict=True)]).T
            axes.plot(range(1, episodes + 1), mean, label=reward)
            axes.fill_between(range(1, episodes + 1), mean - error, mean + error, alpha=0.25)
        scripted = Estimate.of([tested(TurnRod(), swimmers, seed) for seed in SEEDS])
        rows.append([swimmers, "scripted rule", scripted, ""])
        axes.axhline(scripted.mean, color="k", linestyle="--", label="scripted rule")
        axes.set(title=f"{swimmers} swimmers", xlabel="episode", ylabel=MEASURE)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(out / f"rewards_{episodes}_episodes.png", dpi=80)
    print_table(["swimmers", "reward", MEASURE, "CPU seconds"], rows)


if __name__ == "__main__":
    main()
