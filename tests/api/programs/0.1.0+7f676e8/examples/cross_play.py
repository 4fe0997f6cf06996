"""Captures per unit time when each sort of predator of the hunt meets each sort of prey."""

import argparse
from pathlib import Path

from seeds import SEEDS, print_table, trained

from abprl.config.build import build_trainer
from abprl.config.compose import load_config
from abprl.scoring import score_policies
from abprl.statistics import Estimate

EPISODES = 512
# Overrides of task=hunt. The same ones work on the command line.
PREDATORS = {
    "random": ["learner@kinds.predator.learner=random"],
    "scripted": ["predator=chasing"],
    "learned": [
        "learner@kinds.predator.learner=frozen",
        "kinds.predator.learner.run='{run}'",
        "kinds.predator.learner.kind=predator",
    ],
}
PREY = {
    "random": ["learner=random"],
    "paper": [
        "encoder=side",
        "actions=steering",
        "learner=scripted",
        "learner.policy=[turn_left,turn_right]",
    ],
    "learned": ["learner=frozen", "learner.run='{run}'"],
}


def capture_rate(overrides: list[str], run: Path, seed: int) -> float:
    overrides = [override.format(run=run) for override in overrides]
    trainer = build_trainer(load_config(["task=hunt", f"seed={seed}", *overrides]))
    scores = score_policies(trainer.env, trainer.policies(), EPISODES, trainer.decisions)
    return scores["capture_rate"].mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/gallery"))
    runs = trained("hunt", parser.parse_args().out)
    rows = []
    for name, predator in PREDATORS.items():
        cells = (
            [capture_rate(predator + prey, runs[seed].path, seed) for seed in SEEDS]
            for prey in PREY.values()
        )
        rows.append([name, *map(Estimate.of, cells)])
    print_table(["predator", *(f"{name} prey" for name in PREY)], rows)


if __name__ == "__main__":
    main()
