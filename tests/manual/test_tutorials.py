"""The tutorials, followed as they stand, give what they claim."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from manual.reader import ROOT, blocks, reading, text_of
from support import SIGMAS

from abprl._graph.functions import FUNCTIONS
from abprl.config.build import build_world
from abprl.config.compose import load_config
from abprl.contract import check_config
from abprl.interop import parallel_env
from abprl.lab.calibrating.reading import read_tracks

TRUTH = {"speed": 2, "diffusion": 0.08, "rotational_diffusion": 0.02, "turning_rate": 0.02}


def assert_above(better, worse):
    assert better.mean - worse.mean > SIGMAS * (better.stderr**2 + worse.stderr**2) ** 0.5


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_bytes())


def write_script(path, command):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{command}\n")
    path.chmod(0o755)


@pytest.fixture
def reader(tmp_path):
    with reading(tmp_path / "my work", shorten=False) as reader:
        yield reader


@pytest.fixture
def own_files(reader):
    for code in blocks("own-parts.md", "python", "yaml"):
        reader.save(code)


def test_own_parts_keep_the_contract_and_reach_other_libraries(own_files):
    overrides = ["encoder=approach", "encoder.lag=2", "reward=safety", "actions=reversing"]
    overrides += ["learner=bandit", "env.integrator=long", "train.decisions=4"]
    report = check_config(load_config(["task=evade_motility", *overrides], config_dir="conf"))
    for name in ("encoder Approach", "reward Safety", "actions Reversing", "learner Bandit"):
        assert f"ok    {name}:" in report
    env = parallel_env("evade_motility", overrides, "conf")
    assert env.episodes.env.agents["prey"].encoder.states == ("receding", "approaching")


@pytest.mark.slow
def test_from_a_new_encoder_to_a_comparison(reader):
    reader.follow("own-parts.md")
    assert "ok    encoder Approach" in reader.printed and "ok    learner Bandit" in reader.printed
    with Path("comparison/table.csv").open(newline="") as file:
        rows = {row["encoder"]: row for row in csv.DictReader(file)}
    assert [row["seeds"] for row in rows.values()] == ["5", "5", "5"]
    for worse, better in (("Blind", "Approach"), ("Approach", "Facing")):
        assert float(rows[worse]["greedy_reward_high"]) < float(rows[better]["greedy_reward_low"])
    assert Path("comparison/curves.png").read_bytes().startswith(b"\x89PNG")
    summary = summary_in("reversing")
    assert (summary["states"], summary["policy"]) == (["away", "toward"], ["forwards", "backwards"])


@pytest.mark.slow
def test_scripts_train_finds_parts_in_the_folder_that_it_is_called_from(own_files, tmp_path):
    # A copy beside a setup script that does nothing, so that the test installs nothing.
    project = tmp_path / "project"
    write_script(project / "scripts" / "setup", "true")
    write_script(project / ".venv" / "bin" / "python", f'exec "{sys.executable}" "$@"')
    shutil.copy(ROOT / "scripts" / "train", project / "scripts")
    arguments = "task=evade_motility encoder=approach env.integrator=long train.episodes=2"
    command = f"../project/scripts/train --config-dir conf {arguments}"
    assert "when approaching" in subprocess.check_output(command.split(), text=True)
    assert len(list(Path().glob("outputs/evade_motility/*/summary.json"))) == 1


def test_the_python_api(reader):
    reader.follow("python-api.md")
    assert reader.names["rule"] == ["turn_left", "turn_right"]
    assert_above(reader.names["learned"], reader.names["guessing"])
    assert reader.names["summary"]["episodes"] == 5


@pytest.mark.slow
def test_an_outside_learner_improves_and_beats_chance(reader):
    reader.follow("other-libraries.md")
    before, after = reader.names["train_ppo"](seed=0)
    envs = reader.names["envs"]
    envs.action_space.seed(0)
    chance = envs.score(lambda observations: envs.action_space.sample())["reward"]
    assert_above(after, before)
    assert_above(after, chance)


def test_the_page_on_forces_runs_and_lists_functions_that_exist(reader):
    reader.follow("forces.md")
    config = load_config(["task=evade_steering"]) | yaml.safe_load(blocks("forces.md", "yaml")[0])
    assert list(build_world(config).forces) == ["trap", "align", "stream"]
    table = text_of("forces.md").partition("| limits |")[2].partition("\n\n")[0]
    assert {"sqrt", "erf"} < set(re.findall(r"`(\w+)`", table)) <= FUNCTIONS.keys()


@pytest.mark.slow
def test_from_an_empty_folder_to_a_policy_in_ones_own_landscape(reader):
    (task,) = blocks("own-landscape.md", "yaml")
    assert len(task.splitlines()) < 30
    reader.follow("own-landscape.md")
    summary = summary_in("trained")
    assert summary["greedy_reward"] - SIGMAS * summary["greedy_reward_stderr"] > 4
    assert Path("watched/movie.gif").stat().st_size > 10_000


@pytest.mark.slow
def test_from_tracks_to_control(tmp_path):
    with reading(tmp_path, shorten=False) as reader:
        reader.follow("microscope-tutorial.md")
    fitted = summary_in(tmp_path / "swimmers")
    for name, true in TRUTH.items():
        assert abs(fitted[name] - true) < SIGMAS * fitted[f"{name}_stderr"]
    steered, summary = reader.names["steered"], reader.names["summary"]
    assert steered.mean >= 0.9 * summary["greedy_reward"]
    assert summary["random_reward"] < 0.2 * summary["greedy_reward"]
    assert "lab.rotational_diffusion" in reader.printed and "In laboratory units" in reader.printed
    assert "Answered 1600 frames" in reader.printed
    seen = read_tracks(tmp_path / "seen.csv")[0]
    assert len(seen.track) == pytest.approx(0.97 * 50 * 1600, rel=0.01)
