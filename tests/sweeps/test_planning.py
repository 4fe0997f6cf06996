"""What a command decides from its composed settings, before any job starts."""

import os
import re
from pathlib import Path

import pytest
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins

from abprl.config.cli import output_folder
from abprl.config.compose import load_config
from abprl.errors import SettingError

BOTH = pytest.mark.parametrize("command", ["train", "evaluate"], indirect=True)


def seen_by_jobs(command, *arguments, look=lambda config: config):
    seen = {}
    result = command(*arguments, job=lambda c: seen.update({output_folder().name: look(c)}))
    assert result.status == 0, result.err
    return seen, result


@pytest.mark.parametrize("in_yaml", [False, True])
def test_keys_are_checked_against_each_jobs_own_options(command, own_task, in_yaml):
    sweep = ["learner=ppo,dqn"]
    if in_yaml:
        sweep = [*own_task(body="hydra: {sweeper: {params: {learner: 'ppo,dqn'}}}"), "task=mine"]
    seen, _ = seen_by_jobs(command, "-m", *sweep, "learner.learning_rate=1e-3")
    rates = {name: config.learner.learning_rate for name, config in seen.items()}
    assert rates == {"0_learner=ppo": 1e-3, "1_learner=dqn": 1e-3}


def test_so_are_deletions_and_the_options_of_further_kinds(command):
    arguments = ["task=hunt,hunt", "learner@kinds.predator.learner=dqn", "~actions.speed"]
    seen, _ = seen_by_jobs(command, "-m", *arguments, "hydra.sweep.dir=at_${env.particles}")
    assert {one.kinds.predator.learner._target_ for one in seen.values()} == {"abprl.learners.DQN"}
    assert not any("speed" in one.actions for one in seen.values())
    assert [path.name for path in Path().iterdir()] == ["at_6"]


@BOTH
def test_a_key_that_one_option_lacks_stops_the_sweep_and_names_the_option(command):
    result = command("-m", "learner=ppo,tabular", "learner.learning_rate=1e-3")
    assert result.status == 2
    assert result.err.startswith("error: With learner=tabular: There is no setting learner.lear")
    assert "put +" not in result.err and not list(Path().iterdir())


def test_formulas_reach_each_job(command):
    formulas = ["where(r < 1, 2, 0)", "k*(x**2)"]
    arguments = [f"+measures.a={','.join(formulas)}", f"+measures.b={formulas[0]}"]
    seen, _ = seen_by_jobs(command, "-m", *arguments, look=lambda c: list(c.measures.values()))
    assert list(seen.values()) == [[formula, formulas[0]] for formula in formulas]


@BOTH
def test_a_sweep_asked_for_in_yaml_is_prepared_like_any_other(command, own_task):
    arguments = [*own_task(body="hydra: {mode: MULTIRUN}"), "task=mine"]
    seen, result = seen_by_jobs(
        command, *arguments, "seed=0,1", look=lambda _: os.environ["PYTHONPATH"].split(os.pathsep)
    )
    assert list(seen) == ["0_seed=0", "1_seed=1"] and "Sweep: " in result.out
    assert seen["0_seed=0"][0] == str(Path.cwd())
    seen, _ = seen_by_jobs(command, "--run", *arguments, look=lambda _: HydraConfig.get().mode.name)
    assert list(seen.values()) == ["RUN"]


@pytest.mark.parametrize(
    ("init", "typed", "is_private"),
    [
        ("{}", [], True),
        ("{}", ["hydra.launcher.ray.init.address=null"], True),
        ("{address: auto}", [], False),
    ],
)
def test_a_ray_chosen_in_yaml_is_private(command, own_task, monkeypatch, init, typed, is_private):
    pytest.importorskip("hydra_plugins.hydra_ray_launcher")
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    found = {}

    def in_place_of_ray(self, *, config, **_):
        found.update(config.hydra.launcher.ray.init, **os.environ)
        found["marked"] = (Path.home() / "ray_bootstrap_config.yaml").exists()
        raise SettingError("No launcher is ever made, so Ray cannot start.")

    monkeypatch.setattr(Plugins, "instantiate_launcher", in_place_of_ray)
    body = f"hydra: {{mode: MULTIRUN, launcher: {{ray: {{init: {init}}}}}}}"
    command(*own_task("override /hydra/launcher: ray", body), "task=mine", *typed)
    assert found["address"] == ("local" if is_private else "auto")
    assert found["marked"] == is_private
    assert (found.get("include_dashboard") is False) == is_private
    assert (found.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER") == "0") == is_private


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("task=mine", "a single run ignores hydra/launcher=joblib. Add -m"),
        ("hydra/launcher=joblib", "a single run ignores hydra/launcher=joblib. Add -m"),
        ("hydra.sweep.dir=here", "a single run ignores hydra.sweep.dir"),
        ("-m task=chemotaxis,mine", "task=mine sets hydra/launcher=joblib. Hydra ignores this"),
        ("-m hydra.run.dir=here", "hydra.run.dir has no effect on a sweep"),
    ],
)
def test_what_hydra_ignores_draws_a_warning(command, own_task, arguments, warning):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    folder = own_task("override /hydra/launcher: joblib")
    [line] = seen_by_jobs(command, *folder, *arguments.split())[1].err.splitlines()
    assert line.startswith(f"warning: {warning}")


@BOTH
def test_cfg_shows_each_job_of_a_sweep(command):
    result = command("-m", "learner=ppo,dqn", "learner.learning_rate=0.5", "--cfg", "job")
    shown = [job["learner"] for job in yaml.safe_load_all(result.out)]
    assert [(one["_target_"][-3:], one["learning_rate"]) for one in shown] == [
        ("PPO", 0.5),
        ("DQN", 0.5),
    ]
    assert result.status == 0 and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("-m seed=3,4 --help", 0, "seed: 3"),
        ("-m task=hunt,flocking --info defaults", 0, "task/hunt"),
        ("--resolve", 2, "add --cfg job"),
        ("--run -m", 2, "either --run or --multirun"),
        ("-m seed=interval(0,9)", 2, "add hydra/sweeper=optuna"),
        ("-m seed=range(0,0)", 2, "This sweep has no jobs"),
        ("preset=quick", 2, "belongs to the command reproduce"),
    ],
)
def test_hydras_other_flags(command, arguments, status, text):
    result = command(*arguments.split())
    assert result.status == status and text in result.out + result.err


@BOTH
def test_help_offers_only_groups_that_the_command_takes(command):
    text = command("--help", brief=False).out
    offered = text.partition("group=option:")[2].partition("Change any")[0]
    groups = dict(re.findall(r"^(\S+): (\w+)", offered, re.MULTILINE))
    assert "learner" in groups and "preset" not in groups
    load_config([f"{group}={option}" for group, option in groups.items()])
