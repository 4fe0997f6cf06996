"""Under hydra.job.chdir=true, a path still means the folder in which the command was typed."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from abprl import reproduce
from abprl.config.cli import run_hydra_command
from abprl.runs.folder import RunFolder

CHDIR = "hydra.job.chdir=true"
LANDSCAPE = ["forces=grid_potential", "forces.grid_potential.file=land.npy"]
RELEASED = Path(__file__).parents[1] / "fixtures/format_1/tabular"


@pytest.fixture(autouse=True)
def files(tmp_path):
    np.save(tmp_path / "land.npy", np.zeros((4, 4)))
    shutil.copytree(RELEASED, tmp_path / "old")


def test_a_training_finds_its_inputs_and_stores_them_as_typed(command):
    frozen = ["learner=frozen", "learner.run=old", "learner.transfer=true"]
    result = command(*LANDSCAPE, *frozen, "hydra.run.dir=new", CHDIR)
    assert result.status == 0, result.err
    sources = {copy.source for copy in RunFolder("new").inputs.index().values()}
    assert sources == {"land.npy", "old"}


def test_a_sweep_resumes_the_runs_that_it_names(command):
    assert command("-m", "resume=old", "train.episodes=9", CHDIR, brief=False).status == 0
    assert RunFolder("old").summary()["episodes"] == 9


@pytest.mark.parametrize("command", ["evaluate"], indirect=True)
def test_an_evaluation_finds_its_run_and_its_inputs(command):
    result = command("run=old", "policy=final", *LANDSCAPE, "hydra.run.dir=new", CHDIR)
    assert result.status == 0, result.err
    assert RunFolder("new").summary()["policy"] == RunFolder("old").summary()["policy"]


def test_a_reproduction_finds_its_cache(tmp_path, monkeypatch):
    def look(settings, *_):
        seen.append(Path(settings["cache"]).absolute())
        raise SystemExit

    seen = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setattr("abprl.reproduction.reproduction_run.run_reproduction", look)
    monkeypatch.setattr(sys, "argv", ["reproduce", "cache=points", CHDIR])
    with pytest.raises(SystemExit):
        run_hydra_command(reproduce.reproduce, "reproduce")
    assert seen == [tmp_path / "points"]


def test_the_users_own_code_still_works_in_the_runs_folder(command, tmp_path):
    command("hydra.run.dir=new", CHDIR, job=lambda _: Path("note.txt").touch())
    assert (tmp_path / "new/note.txt").exists()
