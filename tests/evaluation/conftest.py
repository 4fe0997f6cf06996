import json
import sys
from itertools import count

import pytest

from abprl.config.cli import run_hydra_command
from abprl.config.compose import load_config
from abprl.evaluate import evaluate as job
from abprl.evaluation.overrides import loosened
from abprl.runs.training_run import run_training

BRIEF = ("evaluate.warmup=0", "evaluate.duration=0.03", "env.replicas=2")
SHORT_EPISODES = ("train.test_episodes=4", "train.decisions=2")


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    """The command, in this process; returns its folder and its summary."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    numbers = count()

    def run(*arguments, folder=None):
        folder = folder or tmp_path / f"evaluation_{next(numbers)}"
        words = (*BRIEF, *SHORT_EPISODES, *arguments, f"hydra.run.dir={folder}")
        monkeypatch.setattr(sys, "argv", ["evaluate", *words])
        run_hydra_command(job, "evaluate", loosened)
        return folder, json.loads((folder / "summary.json").read_text())

    return run


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A run of the distance task, with settings that differ from the task's own."""
    folder = tmp_path_factory.mktemp("trained") / "run"
    overrides = ["task=evade_distance", "env.integrator=long", "env.box=40", "actions.speed=7"]
    run_training(load_config([*overrides, "train.episodes=2", "seed=5", *SHORT_EPISODES]), folder)
    return folder
