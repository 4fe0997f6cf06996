"""Every file in conf/task, found by listing the folder."""

import math
from importlib.resources import files

import pytest
from support import SIGMAS

from abprl.config.build import build_trainer
from abprl.config.compose import CONFIG_MODULE, load_config
from abprl.errors import SettingError
from abprl.runs.results import score_against_baselines
from abprl.runs.training_run import run_training

TASKS = sorted(
    file.name.removesuffix(".yaml") for file in (files(CONFIG_MODULE) / "task").iterdir()
)
# Each order parameter, and whether good behaviour raises (+1) or lowers it.
GOALS = {
    "hunt": ("capture_rate", -1),
    "run_and_tumble": ("distance_to_source", -1),
    "quorum": ("cluster_fraction", +1),
    "cohesion": ("group_radius", -1),
    "flocking": ("polar_order", +1),
    "navigate_flow": ("climb_speed", +1),
    "reach_target": ("arrivals", +1),
}
SMALL_CROWD = ["env.particles=400", "env.box=29", "actions.speed=90"]
BRIEF = ["train.decisions=2", "env.interval=20", "env.replicas=2"]


def trainer_for(task, *overrides):
    config = load_config([f"task={task}", *overrides])
    return config, build_trainer(config)


def assert_beats(better, worse, name, sign):
    gain = sign * (better[name].mean - worse[name].mean)
    assert gain > SIGMAS * math.hypot(better[name].stderr, worse[name].stderr), (better, worse)


@pytest.mark.parametrize("task", TASKS)
def test_a_task_logs_its_measures_and_repeats_itself(task):
    (config, first), (_, second) = trainer_for(task, *BRIEF), trainer_for(task, *BRIEF)
    metrics = first.train(2)
    assert metrics == second.train(2)
    assert {"reward", *config["measures"]} <= metrics[0].keys()


@pytest.mark.parametrize("task", TASKS)
def test_a_task_takes_any_other_parts(task):
    swaps = ["encoder=blind", "actions=motility", "reward=climb", "learner=random"]
    _, trainer = trainer_for(task, *BRIEF, *swaps, "backend=torch", "sensing.delay=1")
    assert "action_share/passive" in trainer.run_episode()


@pytest.mark.parametrize("task", TASKS)
def test_the_scripted_rule_beats_the_random_policy(task):
    cheaper = {
        "hunt": ["predator=chasing", "train.test_episodes=128"],
        "chemotaxis": ["train.test_episodes=6"],
        "phase_separation": [*SMALL_CROWD, "train.test_episodes=18", "train.decisions=20"],
    }.get(task, ["train.test_episodes=6"] + ["env.integrator=long"] * task.startswith("evade"))
    scores = score_against_baselines(*trainer_for(task, *cheaper))
    assert_beats(scores["scripted"], scores["random"], *GOALS.get(task, ("reward", +1)))


@pytest.mark.slow
@pytest.mark.parametrize("task", GOALS)
def test_learning_beats_the_random_policy(task):
    config, trainer = trainer_for(task, *["train.test_episodes=12"] * (task != "hunt"))
    trainer.train(config["train"]["episodes"])
    scores = score_against_baselines(config, trainer)
    assert_beats(scores["greedy"], scores["random"], *GOALS[task])
    if task == "navigate_flow":
        assert_beats(scores["greedy"], scores["scripted"], *GOALS[task])
    if task == "run_and_tumble":
        assert trainer.policies()["particles"].by_state() == [1, 0]
    if task == "hunt":
        _, novice = trainer_for(task, "learner@kinds.predator.learner=random")
        against_novice = score_against_baselines(config, novice)["random"]
        assert_beats(scores["random"], against_novice, "capture_rate", +1)


@pytest.fixture(scope="module")
def hunt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hunt")
    brief = ["train.episodes=2", "train.decisions=5", "train.test_episodes=2"]
    return folder, run_training(load_config(["task=hunt", *brief]), folder)


def test_frozen_kinds_keep_the_policies_of_their_run(hunt):
    folder, summary = hunt
    predator = ["learner@kinds.predator.learner=frozen", "kinds.predator.learner.kind=predator"]
    runs = [f"{prefix}learner.run='{folder}'" for prefix in ("", "kinds.predator.")]
    _, trainer = trainer_for("hunt", *BRIEF, "learner=frozen", *predator, *runs)
    trainer.train(2)
    for kind, key in (("prey", "policy"), ("predator", "predator/policy")):
        names, chosen = trainer.env.agents[kind].actions.names, trainer.policies()[kind].by_state()
        assert [names[action] for action in chosen] == summary[key]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("encoder=side", "use the encoder that it was trained with"),
        ("actions=steering", "use the actions that it was trained with"),
        ("learner.kind=predater", "did you mean predator"),
        ("learner.run=nowhere", "the folder of a finished run"),
    ],
)
def test_a_frozen_policy_that_does_not_fit_is_refused(hunt, override, message):
    with pytest.raises(SettingError, match=message):
        trainer_for("hunt", "learner=frozen", f"learner.run='{hunt[0]}'", override)
