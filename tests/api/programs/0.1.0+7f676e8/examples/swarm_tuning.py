"""Tune the scripted rule of a swarm task by cross-entropy search, on a seed that no result uses."""

import argparse

import numpy as np

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.policies import Rule
from abprl.scoring import score_policies
from abprl.swarm import PushCargo, TurnRod

SEED, GENERATIONS, CANDIDATES, ELITE, EPISODES = 1000, 10, 20, 5, 3
# For each task: its rule, its measure, and each parameter's first guess and spread.
SEARCHES: dict[str, tuple[type[Rule], str, dict[str, tuple[float, float]]]] = {
    "rotate_rod": (
        TurnRod,
        "angular_speed",
        {
            "spot": (0.7, 0.15),
            "depth": (3.0, 2.0),
            "inner": (0.1, 0.3),
            "clearance": (2.0, 1.5),
            "shortcut": (-0.8, 0.4),
            "berth": (1.5, 1.0),
            "tolerance": (0.35, 0.1),
        },
    ),
    "push_cargo": (
        PushCargo,
        "cargo_speed",
        {
            "arc": (1.2, 0.35),
            "focus": (1.0, 0.4),
            "clearance": (1.5, 1.0),
            "tolerance": (0.35, 0.1),
        },
    ),
}


def tune(task: str) -> None:
    rule, measure, guesses = SEARCHES[task]
    config = load_config([f"task={task}", "reward=team"])
    env, decisions = build_env(config, replicas=EPISODES), config["train"]["decisions"]
    mean, spread = np.array(list(guesses.values())).T
    generator = np.random.default_rng(SEED)
    for generation in range(GENERATIONS):
        env.seed = SEED + generation
        candidates = generator.normal(mean, spread, (CANDIDATES, len(mean)))
        scores = []
        for values in candidates:
            parameters = dict(zip(guesses, values, strict=True))
            for name in parameters.keys() & {"tolerance", "arc"}:
                parameters[name] = abs(parameters[name])
            policies = {env.main: rule(**parameters)}
            scores.append(score_policies(env, policies, EPISODES, decisions)[measure].mean)
        elite = candidates[np.argsort(scores)[-ELITE:]]
        # Half of the old spread stays, or five candidates would narrow the search too soon.
        mean, spread = elite.mean(0), (spread + elite.std(0, ddof=1)) / 2
        found = ", ".join(f"{name} {value:.2f}" for name, value in zip(guesses, mean, strict=True))
        print(f"mean {measure} {np.mean(scores):.3f}; next: {found}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=SEARCHES)
    tune(parser.parse_args().task)
