"""A new setting neither stops an old run from resuming nor parts it from new ones.

If a test here fails after you have added a setting, give that setting a default that does what
abprl did before: in conf/config.yaml, in `Kind` or in the part's constructor. If you have changed
what a stored setting means, add a migration to abprl/config/upgrade.py.
"""

import json
import re
import shutil
import sys
from copy import deepcopy
from dataclasses import MISSING, fields
from importlib import resources
from pathlib import Path

import pytest
from runs.tiny import TINY, assert_same_run, command, dying_after_episode, rows, tiny_config

from abprl import Kind, Surroundings, World
from abprl.config import defaults, upgrade
from abprl.config.compose import load_config
from abprl.config.keys import flattened, nested
from abprl.config.resuming import changes
from abprl.errors import SettingError, StoredFileError
from abprl.evaluation.overrides import load_evaluation
from abprl.learners import Tabular
from abprl.runs import storage
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training

FIXTURES = Path(__file__).parents[1] / "fixtures"
# The revision of each release's settings.
REVISIONS = {"0.1.0": 0, "0.1.0+7f676e8": 1}
OPTIONS = {
    release: json.loads((FIXTURES / f"release_{release}/options.json").read_text())
    for release in REVISIONS
}


@pytest.mark.parametrize("option", sorted(set().union(*OPTIONS.values())))
def test_no_setting_added_to_a_released_option_changes_what_it_means(option):
    present = load_config(option.split())
    for release in (release for release in OPTIONS if option in OPTIONS[release]):
        released = OPTIONS[release][""] | OPTIONS[release][option]
        differing = changes(upgrade.upgraded(released, REVISIONS[release]), present)
        # A value that the release wrote out may be tuned: that is openly another run.
        written = flattened(released)
        assert {key: pair for key, pair in differing.items() if key not in written} == {}, release


def test_a_key_left_out_of_env_means_the_same_in_yaml_and_in_python():
    in_yaml = defaults.shipped().settings["env"]
    in_python = {f.name: f.default for one in (Kind, World, Surroundings) for f in fields(one)}
    in_python["rotational_diffusion"] = Kind("free", 1).rotational_diffusion
    for key, default in in_python.items():
        if key in in_yaml and default is not MISSING:
            assert in_yaml[key] == (list(default) if isinstance(default, tuple) else default), key


@pytest.fixture
def later_release(tmp_path, monkeypatch):
    """Calling it gives abprl a new section, key, group of options and argument of a part."""

    def install():
        conf = shutil.copytree(resources.files("abprl.conf"), tmp_path / "later_conf")
        text = (conf / "config.yaml").read_text()
        text = text.replace("  - _self_\n", "  - _self_\n  - weather: calm\n")
        text = re.sub(r"\ntrain:.*", "\ntides: {}\ntrain:\n  rounds: ${train.decisions}", text)
        (conf / "config.yaml").write_text(text)
        (conf / "weather").mkdir()
        (conf / "weather/calm.yaml").write_text("wind: 0.0\n")
        for name, line in (("learner/tabular", "traces: [0, 1]"), ("predator/fixed", "solid: no")):
            with (conf / f"{name}.yaml").open("a") as file:
                file.write(f"{line}\n")
        monkeypatch.syspath_prepend(tmp_path)
        for name, module in list(sys.modules.items()):
            if name.startswith("abprl.") and "CONFIG_MODULE" in vars(module):
                monkeypatch.setattr(module, "CONFIG_MODULE", "later_conf")
        before = Tabular.__init__

        def with_traces(self, problem, traces=(0, 1), **arguments):
            before(self, problem, **arguments)

        monkeypatch.setattr(Tabular, "__init__", with_traces)
        defaults.shipped.cache_clear()

    yield install
    defaults.shipped.cache_clear()


def test_a_run_outlives_new_settings(later_release, tmp_path):
    settings = [*TINY, "task=evade_steering", "train.episodes=4", "train.checkpoint_seconds=0"]
    sweep = ["-m", *settings, f"hydra.sweep.dir={tmp_path}/sweep"]
    with dying_after_episode(3):
        command(*sweep)
    job = tmp_path / "sweep/0"
    old = shutil.copytree(job, tmp_path / "old")
    later_release()
    run_training(load_config(settings), tmp_path / "new")

    assert RunFolder(old).config()["train"]["rounds"] == 4
    with pytest.raises(SettingError, match=r"made with learner\.traces=\[0, 1\]"):
        resume_training(old, ["learner.traces=[2]"])
    repeated = [
        "weather=calm",
        "weather.wind=0",
        "learner.traces=[0,1]",
        "kinds.predator.solid=false",
    ]
    resume_training(old, repeated)
    assert command(*sweep) == 0
    for folder in (old, job):
        assert_same_run(folder, tmp_path / "new")
    one, other = defaults.aligned([RunFolder(path).config() for path in (old, tmp_path / "new")])
    assert one == other

    evaluation = load_evaluation([f"run={old}", "learner=tabular", "kinds.predator.solid=false"])
    assert evaluation["learner"] == RunFolder(old).config()["learner"]
    assert evaluation["weather"] == {"wind": 0.0}


def test_settings_that_a_program_wrote_out_for_an_earlier_release_still_train(
    later_release, tmp_path
):
    config = tiny_config(episodes=1)
    later_release()
    assert run_training(config, tmp_path / "run")["episodes"] == 1


def test_a_migration_reaches_the_settings_and_the_checkpoint_once(unbroken, tmp_path, monkeypatch):
    run_training(tiny_config("train.checkpoint_seconds=0", episodes=4), tmp_path)
    expected = unbroken()
    # As if the torque had been stored in units twice as large.
    config = RunFolder(tmp_path).config()
    config["actions"]["torque"] /= 2
    RunFolder(tmp_path).write_config(config)
    checkpoint = storage.load_tensors(tmp_path / "checkpoint.pt", "checkpoint")
    checkpoint["settings"]["actions.torque"] /= 2
    storage.save_tensors(tmp_path / "checkpoint.pt", "checkpoint", checkpoint)

    def double_torque(settings):
        settings["actions"]["torque"] *= 2

    monkeypatch.setattr(upgrade, "MIGRATIONS", [*upgrade.MIGRATIONS, double_torque])
    resume_training(tmp_path, ["train.episodes=6"])
    # A tool that rewrites YAML drops the comments at its top.
    (tmp_path / "config.yaml").write_text(json.dumps(RunFolder(tmp_path).config()))
    resume_training(tmp_path, ["train.episodes=8"])
    assert_same_run(tmp_path, expected)
    monkeypatch.undo()
    with pytest.raises(StoredFileError, match=r"config\.yaml has settings of revision .* newer"):
        RunFolder(tmp_path).config()


def test_an_upgrade_resolves_nothing_from_a_stored_file(later_release):
    stored = deepcopy(OPTIONS["0.1.0"][""]) | {"device": "${oc.env:HOME}"}
    later_release()
    assert upgrade.upgraded(stored, 0)["device"] == "${oc.env:HOME}"


def test_names_with_dots_survive_a_checkpoint():
    flat = flattened({"baseline": {"1.5": "a", "1": "b"}, "kinds": {"a.b": {"count": 2}}, "x": {}})
    assert flattened(nested(flat)) == flat


def test_a_figure_that_a_later_release_logs_does_not_stop_an_old_run(finished, monkeypatch, capsys):
    columns, end_episode = list(rows(finished)[0]), Tabular.end_episode
    monkeypatch.setattr(Tabular, "end_episode", lambda self: end_episode(self) | {"novel": 1.0})
    assert resume_training(finished, ["train.episodes=10"])["episodes"] == 10
    assert list(rows(finished)[-1]) == columns
    assert capsys.readouterr().err.count("has no column for novel") == 1
