"""A stored run's linked settings, such as `${actions.speed}`, follow what is changed later."""

import json
import shutil
from pathlib import Path

import pytest
from runs.tiny import tiny_config

import abprl
from abprl.config._links import links_of, with_released_links
from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.config.keys import flattened
from abprl.evaluation.chosen_policies import choose_policies
from abprl.evaluation.overrides import load_evaluation
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = FIXTURES / "release_0.1.0+7f676e8"
HEIGHT = "forces.hat.parameters.height"


@pytest.fixture
def stored(tmp_path):
    """Stores the settings for these words as a program would, with no overrides in run.json."""

    def store(*words, **options):
        RunFolder(tmp_path / "run").begin(load_config(words, **options))
        return tmp_path / "run"

    return store


def evaluated(run, *words):
    return flattened(load_evaluation([f"run={run}", *words]))


@pytest.mark.parametrize(
    ("run", "words", "key", "value"),
    [
        ("hill", "actions.speed=3", "baseline.speed", 3),
        ("hill", "actions=continuous", "baseline.speed", 20),
        ("hill", "actions.speed=3 baseline.speed=1", "baseline.speed", 1),
        ("hill", "actions.speed=3 +baseline={speed:1}", "baseline.speed", 1),
        ("hill", "~ending", "actions.target", "goal"),
        ("cargo", "measures.objective.target=swimmers", "reward.objective.target", "swimmers"),
        ("cargo", "reward.objective.target=swimmers", "measures.objective.target", "target"),
        ("../release_0.1.0/chased", "env.kind=fish", "kinds.predator.encoder.target", "fish"),
        # The rings keep their radii, and the policy its meaning.
        ("interrupted", "env.box=77", "encoder.box", 50),
    ],
)
def test_the_links_of_a_released_run(run, words, key, value):
    assert evaluated(RELEASED / run, *words.split())[key] == value


@pytest.mark.parametrize(
    ("typed", "key", "value"),
    [("baseline.speed=1", "baseline.speed", 1), ("env.cue=${actions.speed}", "env.cue", 3)],
)
def test_what_was_typed_for_a_released_run_makes_and_breaks_links(typed, key, value, tmp_path):
    folder = RunFolder(shutil.copytree(RELEASED / "hill", tmp_path / "run"))
    text = (folder.path / "config.yaml").read_text()
    (folder.path / "config.yaml").write_text(text.replace("cue: 1.5707963267948966", "cue: 1.0"))
    folder.add_to_record(overrides=[*folder.record()["overrides"], typed])
    assert evaluated(folder.path, "actions.speed=3")[key] == value


@pytest.mark.parametrize(
    "option",
    ["actions=continuous", "actions=graded_heading", "predator=learning", "task=rotate_rod"],
)
def test_the_links_of_a_released_option_are_known(option):
    options = json.loads((RELEASED / "options.json").read_text())
    record = {"choices": dict([option.split("=")])}
    known = with_released_links(options[""] | options[option], record)
    assert links_of(known) == links_of(load_config([option]))


def test_the_users_own_links_follow_through_one_another(stored):
    own = [f"{HEIGHT}=${{baseline.speed}}", "kinds.goal.start=[${baseline.radius},0]"]
    run = stored("task=cross_hat", *own)
    settings = evaluated(run, "actions.speed=3", "baseline.radius=0.25")
    assert (settings[HEIGHT], settings["kinds.goal.start"]) == (3, [0.25, 0])


def test_a_value_that_only_equals_another_is_no_link(stored):
    run = stored("task=cross_hat", "baseline.speed=1")
    assert evaluated(run, "actions.speed=3")["baseline.speed"] == 1


def test_a_value_that_a_program_has_replaced_is_no_link(tmp_path):
    config = load_config(["task=cross_hat"])
    config["baseline"]["speed"] = 2.0
    RunFolder(tmp_path).begin(config)
    assert evaluated(tmp_path, "actions.speed=3")["baseline.speed"] == 2


def test_a_link_follows_a_laboratory_value(stored):
    run = stored("lab=colloid", "env.cue=${actions.speed}")
    settings = evaluated(run, "lab.speed=0.25 um/s")
    assert settings["env.cue"] == settings["actions.speed"] == pytest.approx(10)


def test_a_learners_links_follow_only_if_it_does_not_learn(stored):
    own = ["learner.initial_value=${actions.torque}", "predator=chasing"]
    own += ["kinds.predator.learner.policy=[${baseline.right},turn_left]"]
    settings = evaluated(stored(*own), "actions.torque=2", "baseline.right=turn_left")
    assert settings["learner.initial_value"] == 13.3
    assert settings["kinds.predator.learner.policy"] == ["turn_left", "turn_left"]


def test_a_trained_policy_heads_for_the_target_that_it_is_linked_to():
    other = "+kinds.home={pinned:true,start:[0.5,0.3],diameter:0.02}"
    config = load_evaluation([f"run={RELEASED / 'hill'}", other, "ending.target=home"])
    env = build_env(config)
    assert env.agents[env.main].actions.names == ("heading_from_home",)
    assert choose_policies(config, env).keys() == {env.main}


def test_a_strangers_link_cannot_read_the_environment(stored, monkeypatch):
    monkeypatch.setenv("SECRET", "hidden")
    folder = RunFolder(stored("+measures.which=UNSET", "+measures.text=none"))
    links = {"measures.text": "@{oc.env:@{measures.which},none}"}
    folder.write_config(folder.config() | {"_links_": links})
    assert evaluated(folder.path, "measures.which=SECRET")["measures.text"] == "none"


def test_a_loaded_runs_environment_follows_its_links(stored):
    run = abprl.load(stored("env.cue=${env.replicas}", "actions.torque=${actions.speed}"))
    run.settings["actions"]["speed"] = 5.0
    env = run.env(replicas=3)
    assert (env.world.surroundings.cue, env.agents[env.main].actions.top_torque) == (3, 5)


def test_on_resuming_a_link_follows_if_it_may_and_warns_if_not(tmp_path, capsys):
    own = ["train.test_episodes=${train.episodes}", "learner.initial_value=${train.episodes}"]
    run_training(tiny_config(*own, episodes=2), tmp_path)
    resume_training(tmp_path, [*own, "train.episodes=3"])
    assert "learner.initial_value stays 2" in capsys.readouterr().err
    resume_training(tmp_path, ["train.episodes=4"])
    config = RunFolder(tmp_path).config()
    assert (config["train"]["test_episodes"], config["learner"]["initial_value"]) == (4, 2)
