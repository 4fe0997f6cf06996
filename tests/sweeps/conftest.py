import logging
import os
import sys
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from abprl import evaluate, train
from abprl.config.cli import run_hydra_command
from abprl.evaluation.overrides import loosened

SMALL = ["backend=torch", "env.particles=6", "train.decisions=2", "train.test_episodes=2"]
BRIEF = {
    "train": [*SMALL, "env.interval=5", "train.episodes=2"],
    "evaluate": [
        *SMALL,
        *("policy=random", "env.replicas=2", "env.dt=0.02", "env.solid=false"),
        *("evaluate.warmup=0", "evaluate.duration=0.3"),
    ],
}


@pytest.fixture
def command(request, tmp_path, monkeypatch, capsys):
    """`train` or another command, in this process and an empty folder. `job` replaces its work."""
    name = getattr(request, "param", "train")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("gc.freeze", lambda: None)
    # --info sends all later logging to the present stdout, and other tests' libraries to stderr.
    monkeypatch.setattr(logging.root, "handlers", [])
    request.addfinalizer(partial(logging.root.setLevel, logging.root.level))

    def run(*arguments, job=None, brief=True):
        words = [*(BRIEF[name] if brief else ()), *arguments]
        status = 0
        with patch.object(sys, "argv", [name, *words]), patch.dict(os.environ):
            try:
                if name == "train":
                    run_hydra_command(job or train.train, "config", train.for_resuming)
                else:
                    run_hydra_command(job or evaluate.evaluate, "evaluate", loosened)
            except SystemExit as stop:
                status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    run.name = name
    return run


@pytest.fixture
def own_task(tmp_path):
    """Writes task/mine.yaml, and returns the arguments that make it known."""

    def write(defaults="", body=""):
        (tmp_path / "conf/task").mkdir(parents=True, exist_ok=True)
        text = f"# @package _global_\ndefaults: [chemotaxis, _self_, {defaults}]\n{body}\n"
        (tmp_path / "conf/task/mine.yaml").write_text(text)
        return ["--config-dir", "conf"]

    return write
