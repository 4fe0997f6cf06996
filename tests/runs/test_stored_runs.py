"""Runs stored by earlier releases still work."""

import math
import shutil
import sys
from pathlib import Path

import pytest
from runs.tiny import LEARNERS, curves, rows

from abprl.comparison.groups import Comparison
from abprl.config.build import build_env
from abprl.config.cli import run_hydra_command
from abprl.config.compose import load_config
from abprl.evaluate import evaluate
from abprl.evaluation.evaluation_run import run_evaluation
from abprl.runs import storage
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training
from abprl.training import label

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAINED = [path.parent for path in sorted(FIXTURES.glob("*/*/checkpoint.pt"))]


@pytest.fixture(params=TRAINED, ids=lambda path: f"{path.parent.name}-{path.name}")
def original(request):
    return request.param


@pytest.fixture
def stored(original, tmp_path):
    return RunFolder(shutil.copytree(original, tmp_path / "copié ici"))


@pytest.fixture
def completed(stored):
    if stored.status() != "finished":
        resume_training(stored.path)
    return stored


def test_the_present_format_has_a_run_of_every_learner():
    folders = (FIXTURES / f"format_{storage.FORMAT_VERSION}").glob("*/")
    assert {RunFolder(path).record()["choices"]["learner"] for path in folders} >= set(LEARNERS)


@pytest.mark.usefixtures("completed")
def test_it_opens_and_is_evaluated(stored, tmp_path, monkeypatch):
    env = build_env(stored.config())
    assert stored.policies().keys() == env.agents.keys()
    for kind, policy in stored.policies().items():
        chosen = [env.agents[kind].actions.names[action] for action in policy.by_state() or ()]
        assert chosen == stored.summary().get(label(env, kind, "policy"), [])
    brief = ["evaluate.warmup=0", "evaluate.duration=0.01", "env.replicas=2"]
    folders = [f"run={stored.path}", f"hydra.run.dir={tmp_path / 'evaluation'}"]
    monkeypatch.setattr(sys, "argv", ["evaluate", *brief, *folders])
    run_hydra_command(evaluate, "evaluate")
    assert math.isfinite(RunFolder(tmp_path / "evaluation").summary()["greedy_reward"])


def test_it_is_extended_from_its_checkpoint(stored, capsys):
    before = rows(stored.path)
    episodes = len(before) + 2
    assert resume_training(stored.path, [f"train.episodes={episodes}"])["episodes"] == episodes
    progress = capsys.readouterr().err
    assert "begun with other versions" in progress
    assert "episode 1/" not in progress
    assert f"episode {episodes - 1}/" in progress
    assert rows(stored.path)[:-2] == before
    assert [step for step, _ in curves(stored.path)["reward"]] == list(range(episodes))


@pytest.mark.usefixtures("completed")
def test_it_falls_into_one_group_with_a_new_run_of_the_same_command(
    stored, original, tmp_path, monkeypatch
):
    monkeypatch.chdir(original.parent)
    record = stored.record()
    config = load_config([*record["overrides"], "seed=7"])
    run_training(config, tmp_path / "new", choices=record["choices"])
    comparison = Comparison([tmp_path])
    assert comparison.keys == []
    assert len(comparison.runs) == 2


@pytest.mark.parametrize("release", sorted(FIXTURES.glob("release_*")), ids=lambda path: path.name)
def test_an_evaluation_is_repeated_from_its_stored_settings(release, tmp_path, monkeypatch):
    monkeypatch.chdir(release)
    stored = RunFolder("evaluation")
    summary = run_evaluation(stored.config(), tmp_path)
    assert summary.keys() >= stored.summary().keys() - {"format"}
    for key in stored.summary().keys() & {"policy", "replicas", "density", "duration"}:
        assert summary[key] == pytest.approx(stored.summary()[key])
