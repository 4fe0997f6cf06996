"""Seeded draws of features together: each runs and keeps its invariants, or is briefly refused.

To add a feature, add a row to FEATURES. To add an invariant, extend one of the `check_` functions.
A failure prints its overrides, which `python -m abprl.train` takes as they are.
"""

import csv
import math
import random
import shutil
from importlib.resources import files

import pytest
import torch

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.errors import SettingError
from abprl.evaluation import evaluation_run
from abprl.evaluation.overrides import load_evaluation
from abprl.runs import results
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training
from abprl.scoring import decide

QUICK_DRAWS, SLOW_DRAWS, DRAWS_PER_SLOW_TEST = 3, 50, 10
SMALL = (
    "env.particles=6 env.replicas=2 env.interval=4 train.decisions=3 train.test_episodes=2"
    " train.episodes=3"
)
BRIEF = "env.replicas=2 evaluate.samples=3 evaluate.frames=2 evaluate.movie_frames=1"


def options(group):
    names = (path.name.removesuffix(".yaml") for path in (files("abprl.conf") / group).iterdir())
    return [f"{group}={name}" for name in sorted(names) if name not in ("frozen", "scripted")]


def measure(name, target="PolarOrder"):
    return f"+measures.{name}._target_=abprl.measures.{target}"


def second_learner(name):
    return f"predator=learning learner@kinds.predator.learner={name}"


# For each feature: the probability that it is drawn, and its options as overrides.
FEATURES = {
    "task": (1.0, options("task")),
    "encoder": (0.25, options("encoder")),
    "actions": (0.3, options("actions")),
    "reward": (0.2, options("reward")),
    "learner": (0.6, options("learner")),
    "tables": (0.1, ["learner.tables=per_particle", "learner.rule=sarsa"]),
    "predator": (0.5, options("predator") + [second_learner(n) for n in ("search", "ppo")]),
    "more kinds": (
        0.3,
        [
            "+kinds.rock={count:2,pinned:true,emits:true}",
            "+kinds.crowd={count:3,solid:true}",
            "+kinds.gradient={count:2,emits:true}",
            "+kinds.own={count:2}",
            "+kinds.stick={body:{shape:rod,size:1}}",
        ],
    ),
    "surroundings": (0.3, ["env.wall=9", "env.obstacles=[[5,5,2]]", "env.flow_speed=2"]),
    "forces": (0.3, ["forces=trap", "forces=[gravity,alignment]", "forces=poiseuille"]),
    "space": (
        0.3,
        [
            "env.periodic=[true,false]",
            "env.periodic=false env.segments=[[-0.9,0.7,0.9,0.8]]",
            "env.box=[36,24]",
            "env.start={x:[-0.9,0.9],y:[-0.9,0.9]}",
        ],
    ),
    "sizes": (0.15, ["env.diameter=2", "env.mobility=0.5"]),
    "motion": (0.35, options("motion")),
    "variables": (
        0.3,
        [
            "+variables.fuel={start:1,rate:-speed,noise:1} reward=formula reward.formula=fuel",
            "+variables.phase.start='normal()' +forces.couple={_target_:abprl.forces.Pair,"
            "rates:{phase:other_phase-phase},cutoff:0.5}",
            "+variables.age.rate=1 ending=formula ending.formula='age>0'",
        ],
    ),
    "sensing": (0.3, ["sensing.delay=1", "sensing.delay=2", "sensing.noise=0.001"]),
    "ending": (0.25, ["ending=caught", "ending=arrived ending.target=predator ending.radius=8"]),
    "memory": (0.25, ["memory.observations=2", "memory.actions=1"]),
    "continuous": (0.15, ["actions=continuous learner=ppo", "actions=heading learner=random"]),
    "rig": (
        0.3,
        [
            "lab=colloid",
            "actuation.speed_spread=0.2 actuation.diffusion_spread=0.2 actuation.misses=0.1",
            "sensing.position_noise=0.1 sensing.angle_noise=0.1 sensing.lag=0.5",
        ],
    ),
    "integrator": (0.15, ["env.integrator=long"]),
    "backend": (0.4, ["backend=torch"]),
    "start": (0.15, ["env.start=cluster", "env.start=random"]),
    "kind's name": (0.3, [f"env.kind={name}" for name in ("cue", "own", "a/b", "centre", "q")]),
    "measure": (
        0.4,
        [
            *map(measure, ("reward", "entropy", "density", "end_to_end", "my_policy", "time")),
            measure("climbed", "ClimbSpeed"),
            measure("capture_rate", "GroupRadius"),
        ],
    ),
}
# These two need the settings that the features above give, or a run made with them.
STAND_INS = (0.3, ["scripted", "frozen"])
EVALUATION = {
    "policy": (0.2, ["policy=random"]),
    "interval": (0.2, ["evaluate.interval=2"]),
    "files": (0.2, ["evaluate.trajectory=true", "evaluate.movie=true"]),
}


def draw(generator, features):
    return [generator.choice(row) for share, row in features if generator.random() < share]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing them would take most of the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr(results, "policy_pictures", lambda trainer: {})


def rows(path):
    with path.open(newline="") as file:
        header, *body = csv.reader(file)
    assert len(set(header)) == len(header)
    return [dict(zip(header, row, strict=True)) for row in body]


def without_clocks(figures):
    return {name: value for name, value in figures.items() if "second" not in name}


def check_run(config, folder, summary):
    assert all(math.isfinite(value) for value in summary.values() if isinstance(value, float))
    assert "On fresh episodes" in results.in_words(summary)
    for row in rows(folder / "metrics.csv"):
        shares = [float(value) for name, value in row.items() if name.startswith("action_share/")]
        is_continuous = any(name.startswith("action_mean/") for name in row)
        assert sum(shares) == pytest.approx(0 if is_continuous else 1)
        assert config["measures"].keys() <= row.keys()


def check_motion(config, policies):
    env = build_env(config)
    env.reset()
    world, start = env.world, env.state
    for _ in range(3):
        env.step(decide(env, policies))
    position = env.state.position
    assert (position.abs() <= position.new_tensor(config["env"]["box"]) / 2).all()
    if config["env"]["wall"]:
        assert (position.norm(dim=-1) <= config["env"]["wall"] + 1e-6).all()
    for x, y, radius in config["env"]["obstacles"]:
        assert ((position - position.new_tensor([x, y])).norm(dim=-1) >= radius - 1e-6).all()
    for kind in world.kinds:
        members = world.slices[kind.name]
        moved = (position[:, members] - start.position[:, members]).abs().max()
        assert (moved < 1e-6) == kind.pinned


def check_evaluation(folder, trained, overrides):
    config = RunFolder(folder).config()
    time = config["env"]["interval"] * config["env"]["dt"]
    times = [f"evaluate.warmup={time:f}", f"evaluate.duration={3 * time:f}"]
    # An evaluation does not inherit the backend, and each backend has noise of its own.
    same = [f"run={folder}", f"backend={config['backend']}"]
    config = load_evaluation([*same, *BRIEF.split(), *times, *overrides])
    summary = evaluation_run.run_evaluation(config, "evaluation")
    if "policy=random" in overrides:
        assert summary["greedy_reward"] == pytest.approx(trained["random_reward"])
    else:
        assert summary["greedy_reward"] == pytest.approx(trained["greedy_reward"])
    printed = [line.split()[0] for line in evaluation_run.in_words(summary).splitlines()]
    series = rows(folder.parent / "elsewhere" / "evaluation" / "series.csv")
    for name, part in build_env(config).measures.items():
        assert name in printed
        mean = sum(float(row[name]) for row in series) / len(series)
        expected = summary[f"end_{name}"] if part.summarised_by == "last" else mean
        assert summary[name] == pytest.approx(expected, abs=1e-6)


def with_a_stand_in(which, overrides):
    """The overrides with a scripted or a frozen learner for the main kind."""
    others = [one for one in overrides if not one.startswith(("learner=", "learner."))]
    if which == "frozen":
        run_training(load_config(overrides), "opponent")
        return [*others, "learner=frozen", "learner.run=opponent"]
    env = build_env(load_config(overrides))
    states, names = env.agents[env.main].encoder.states, env.agents[env.main].actions.names
    script = ",".join(names[index % len(names)] for index in range(len(states)))
    return [*others, "learner=scripted", f"learner.policy=[{script}]"]


def run_draw(seed, home, monkeypatch):
    """Features that are refused together are left out one by one, so that every draw runs."""
    generator = random.Random(seed)
    task, *features = draw(generator, FEATURES.values())
    stand_in, evaluation = draw(generator, [STAND_INS]), draw(generator, EVALUATION.values())
    (home / "elsewhere").mkdir(parents=True)
    monkeypatch.chdir(home)
    while True:
        overrides = " ".join([task, *features, SMALL, f"seed={seed}"]).split()
        print(f"draw {seed}:", *overrides, "|", *stand_in, "|", *evaluation)
        try:
            for which in stand_in:
                overrides = with_a_stand_in(which, overrides)
            config = load_config(overrides)
            whole = run_training(config, "whole")
            break
        except SettingError as error:
            check_refusal(error)
            assert not (home / "whole").exists() and (features or stand_in)
            shutil.rmtree("opponent", ignore_errors=True)
            (features or stand_in).pop(generator.randrange(len(features or stand_in)))
    check_run(config, home / "whole", whole)
    check_motion(config, RunFolder("whole").policies())

    # A run needs nothing outside its own folder.
    run_training(load_config([*overrides, "train.episodes=1"]), "parts")
    shutil.rmtree("opponent", ignore_errors=True)
    monkeypatch.chdir(home / "elsewhere")
    resumed = resume_training(home / "parts", ["train.episodes=3"])
    assert without_clocks(resumed) == without_clocks(whole)
    unbroken, broken = (rows(home / name / "metrics.csv") for name in ("whole", "parts"))
    assert list(map(without_clocks, broken)) == list(map(without_clocks, unbroken))
    try:
        check_evaluation(home / "whole", whole, evaluation)
    except SettingError as error:
        # Whatever trains can be evaluated, unless a measure would hide one of its figures.
        assert "name of another figure" in str(error)
        check_refusal(error)
        assert not (home / "elsewhere" / "evaluation").exists()


def check_refusal(error):
    print("  refused:", error)
    assert len(str(error).splitlines()) <= 2 and len(str(error)) <= 400


def run_draws(seeds, tmp_path, monkeypatch):
    threads = torch.get_num_threads()
    try:
        for seed in seeds:
            run_draw(seed, tmp_path / str(seed), monkeypatch)
    finally:
        torch.set_num_threads(threads)


def test_a_few_combinations(tmp_path, monkeypatch):
    run_draws(range(QUICK_DRAWS), tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(QUICK_DRAWS, QUICK_DRAWS + SLOW_DRAWS, DRAWS_PER_SLOW_TEST))
def test_many_combinations(first, tmp_path, monkeypatch):
    run_draws(range(first, first + DRAWS_PER_SLOW_TEST), tmp_path, monkeypatch)
