"""What a sweep says and leaves when it ends, fails or is stopped."""

import json
import os
import shlex
import signal
from pathlib import Path
from unittest.mock import Mock

import pytest
from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra.core.plugins import Plugins
from runs.tiny import contents, tiny_config

from abprl.config.cli import output_folder
from abprl.errors import SettingError
from abprl.runs.folder import RunFolder
from abprl.runs.signals import Interrupted
from abprl.runs.training_run import run_training

STUDY = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweep.dir=study"]
SLOW_FOR_EVALUATE = pytest.mark.parametrize(
    "command", ["train", pytest.param("evaluate", marks=pytest.mark.slow)], indirect=True
)


@pytest.fixture
def optuna():
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    pytest.importorskip("optuna").logging.disable_default_handler()  # It keeps a closed stderr.


@SLOW_FOR_EVALUATE
def test_every_failed_job_is_listed_and_later_batches_still_run(command):
    arguments = ["env.box=-1,-2,20", "hydra.sweeper.max_batch_size=1", "hydra.sweep.dir=sweep"]
    result = command("-m", *arguments)
    listed = result.err.partition("these jobs failed:\n")[2].splitlines()
    assert [line.split()[0] for line in listed] == ["0_env.box=-1:", "1_env.box=-2:"]
    assert result.status == 1 and RunFolder("sweep/2_env.box=20").status() == "finished"


@SLOW_FOR_EVALUATE
def test_a_study_prints_its_highest_score_and_outlives_refused_trials(command, optuna):
    grid = ["hydra/sweeper/sampler=grid", "env.box=-1,20,30,40"]
    result = command(*STUDY, *grid)
    scores = {
        path.parent: json.loads(path.read_text())["greedy_reward"]
        for path in Path("study").absolute().glob("*/summary.json")
    }
    best = max(scores, key=scores.get)
    assert result.status == 0 and len(set(scores.values())) == 3
    assert result.out.splitlines()[-2:] == [
        f"Best trial: greedy_reward {scores[best]:.6g} with {best.name.partition('_')[2]}",
        f"Files: {best}",
    ]
    assert "env.box=-1: env.box=-1 is refused" in result.err.partition("warning:")[2]


def test_a_continued_study_names_the_folder_of_the_values_that_it_prints(command, optuna):
    stored = ["hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=one"]
    study = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", *stored]
    boxes = {}

    def job(config):
        boxes[str(output_folder())] = config.env.box
        return score

    for score, folder, best in ((1.0, "a", "a"), (1.0, "b", "a"), (0.0, "c", "a"), (2.0, "d", "d")):
        out = command(
            *study, "env.box=interval(10.0,20.0)", f"hydra.sweep.dir={folder}", job=job
        ).out
        values, files = out.splitlines()[-2:]
        files = files.removeprefix("Files: ")
        assert values.endswith(f"with env.box={boxes[files]}")
        assert Path(files).parent.name == best, score


@pytest.mark.slow
def test_a_study_follows_its_seed_and_a_direction_that_is_given(command, optuna, own_task):
    def study(*arguments):
        tried = []

        def job(config):
            tried.append(config.env.box)
            return config.env.box

        return tried, command(*STUDY, "env.box=interval(10.0,20.0)", *arguments, job=job).out

    tried, out = study()
    assert f"with env.box={max(tried)}" in out
    lowest = own_task("override /hydra/sweeper: optuna", "hydra: {sweeper: {direction: minimize}}")
    again, out = study(*lowest, "task=mine")
    assert again == tried and f"with env.box={min(tried)}" in out
    assert study("seed=1")[0] != tried


@pytest.mark.parametrize(("rate", "trials"), [([], 4), (["hydra.sweeper.max_failure_rate=0"], 2)])
def test_a_study_without_a_result_fails(command, optuna, rate, trials):
    job = Mock(side_effect=SettingError("No."))
    result = command(*STUDY, *rate, "env.box=interval(1.0,2.0)", job=lambda config: job())
    listed = result.err.partition("these jobs failed:\n")[2].splitlines()
    assert (result.status, len(listed), job.call_count) == (1, trials, trials)


def test_a_study_does_not_hide_a_fault_in_the_code(command, optuna):
    job = Mock(side_effect=[1.0, ZeroDivisionError(), 2.0, 3.0])
    with pytest.raises(ZeroDivisionError):
        command(*STUDY, "env.box=interval(1.0,2.0)", job=lambda config: job())


@pytest.fixture
def submitit_in_this_process(monkeypatch):
    def basic(self, hydra_context, task_function, config):
        launcher = BasicLauncher()
        launcher.setup(hydra_context=hydra_context, task_function=task_function, config=config)
        return launcher

    monkeypatch.setattr(Plugins, "instantiate_launcher", basic)
    return pytest.importorskip("submitit").core.utils


def advice_in(result, command):
    words = shlex.split(result.err.partition("Carry on with: ")[2])
    assert words[:3] == ["python", "-m", f"abprl.{command.name}"]
    return words[3:]


@SLOW_FOR_EVALUATE
def test_a_time_limit_is_an_interruption_and_the_advice_carries_on(
    command, submitit_in_this_process, monkeypatch
):
    write_summary = RunFolder.write_summary

    def out_of_time(folder, summary):
        if folder.path.name == "0_seed=0":
            raise submitit_in_this_process.UncompletedJobError("Job not requeued because: ...")
        write_summary(folder, summary)

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write_summary", out_of_time)
        result = command("-m", "seed=0,1", "hydra/launcher=submitit_local")
    stopped, finished = sorted(Path("outputs/sweeps").glob("*/*seed*"))
    assert result.status == 128 + signal.SIGTERM
    assert "hydra.launcher.timeout_min): 0_seed=0. Carry on" in result.err
    before = contents(finished)
    assert command(*advice_in(result, command), brief=False).status == 0
    assert RunFolder(stopped).status() == "finished" and contents(finished) == before


def test_a_job_that_vanishes_is_an_interruption(command, submitit_in_this_process, monkeypatch):
    error = submitit_in_this_process.UncompletedJobError("Job 1 has not produced any output")
    monkeypatch.setattr(BasicLauncher, "launch", Mock(side_effect=error))
    result = command("-m", "hydra/launcher=submitit_local")
    assert result.status == 128 + signal.SIGTERM and advice_in(result, command)


def test_ctrl_c_gives_the_command_for_the_whole_sweep(command, monkeypatch):
    monkeypatch.setattr(RunFolder, "begin", Mock(side_effect=Interrupted(advice="resume=one job")))
    result = command("-m", "seed=0,1", "hydra.sweep.dir=my sweep")
    assert result.status == 128 + signal.SIGINT
    assert advice_in(result, command)[-2:] == ["seed=0,1", f"hydra.sweep.dir={Path.cwd()}/my sweep"]


@pytest.mark.parametrize("command", ["evaluate"], indirect=True)
@pytest.mark.slow
def test_an_evaluation_is_not_reused_once_its_policy_has_changed(command):
    run_training(tiny_config("backend=torch", "env.interval=5", episodes=1), "run")
    arguments = ["-m", "run=run", "policy=null", "hydra.sweep.dir=sweep"]
    assert command(*arguments).status == command(*arguments).status == 0
    os.utime("run/policy.pt")
    result = command(*arguments)
    assert result.status == 1 and "already holds a run" in result.err
