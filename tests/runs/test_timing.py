"""Compiling is counted apart. The clock is made up, so that the right figures are known."""

import time
from unittest.mock import patch

import pytest
from runs.tiny import tiny_config

from abprl._support import compiling
from abprl.runs.folder import RunFolder
from abprl.runs.metrics import read_metric
from abprl.runs.progress import Progress
from abprl.runs.training_run import resume_training, run_training
from abprl.training import Trainer


class Clock:
    now = 0.0

    def compile_for(self, seconds):
        compiling.begin()
        self.now += seconds
        compiling.end()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    monkeypatch.setattr(compiling, "_seconds", 0.0)
    return clock


def test_no_figure_of_a_run_includes_compiling(clock, tmp_path, capsys):
    run_episode = Trainer.run_episode

    def two_seconds(trainer):
        if trainer.episode in (0, 3):
            clock.compile_for(100)
        clock.now += 2
        return run_episode(trainer)

    with patch.object(Trainer, "run_episode", two_seconds):
        assert run_training(tiny_config(episodes=3), tmp_path)["seconds"] == 6
        lines = capsys.readouterr().err.splitlines()
        assert resume_training(tmp_path, ["train.episodes=5"])["seconds"] == 10
    assert RunFolder(tmp_path).record()["compile_seconds"] == 200
    assert set(read_metric(tmp_path, "particle_steps_per_second")) == {6 * 200 * 4 / 2}
    first = next(index for index, line in enumerate(lines) if line.startswith("episode 1/3"))
    assert lines[first - 1] == "compiling"
    assert lines[first].endswith("00:04 left")


def test_the_bar_says_compiling_while_it_waits(clock, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    progress = Progress(3, "episode")
    clock.compile_for(100)
    assert capsys.readouterr().err.rstrip().endswith("0/3 episodes, compiling")
    clock.now += 2
    progress.advance("reward 1")
    progress.close()
    assert capsys.readouterr().err.rstrip().endswith("1/3 episodes, reward 1  00:04 left")
