"""What worked on the first release, and is not a matter of names alone."""

import math
import runpy

import pytest
import torch
from manual.reader import ROOT

from abprl import Agent, Env, Kind, Trainer, World
from abprl.actions import Motility
from abprl.config.compose import load_config
from abprl.encoders import Combined, Facing, Side
from abprl.interop.episodes import Episodes
from abprl.learners import PPO, Tabular
from abprl.physics.box.surroundings import Surroundings
from abprl.reproduction.study import Study
from abprl.rewards import Captures, SquaredDistance


def make_env(encoder=None):
    world = World(20.0, [Kind("a", 3), Kind("b", 2)], dt=1e-3)
    agents = {
        own: Agent(encoder or Side(other), Motility(), SquaredDistance(other))
        for own, other in ("ab", "ba")
    }
    return Env(world, agents, replicas=2, interval=2, backend="torch")


def make_trainer(learner=Tabular):
    return Trainer(make_env(), {"a": learner, "b": learner}, decisions=2)


@pytest.mark.parametrize("name", ["note", "history", "label"])
def test_any_object_keeps_a_new_attribute(name):
    trainer = make_trainer()
    agent = trainer.env.agents["a"]
    owners = [trainer, trainer.env, trainer.learners["a"], Episodes(trainer.env)]
    if name != "history":  # That is one of a part's own.
        owners += [agent.encoder, agent.actions, agent.reward]
    for owner in owners:
        setattr(owner, name, [])
    assert trainer.train(2) == make_trainer().train(2)
    assert all(getattr(owner, name) == [] for owner in owners)


def test_a_learners_episode_sets_its_schedule():
    learner = make_trainer().learners["a"]
    learner.episode = 5
    assert learner.epsilon == 0.995**5


def test_a_network_can_be_frozen_or_lent():
    lender, trainer = make_trainer(PPO), make_trainer(PPO)
    lender.train(1)
    learner = trainer.learners["a"]
    learner.learning_rate, learner.clip = 0, math.inf
    before = [one.clone() for one in learner.parameters]
    trainer.train(1)
    assert all(map(torch.equal, before, learner.parameters))
    learner.networks = lender.learners["a"].networks
    assert learner.policy().by_state() == lender.learners["a"].policy().by_state()


def test_the_main_kind_can_be_changed():
    trainer = make_trainer()
    trainer.env.main = "b"
    assert "a/reward" in trainer.run_episode() and trainer.env.view().kind == "b"


def test_any_label_serves_as_a_later_seed():
    one, other = make_env(), make_env()
    one.seed, other.seed = -1, "held out"
    one.reset(), other.reset()
    assert not torch.equal(one.state.position, other.state.position)


def test_a_setting_can_become_a_tensor():
    reward, values = Captures(), torch.tensor([1.0, 2.0, 3.0])
    reward.value = values
    assert reward.value is values


def test_the_parts_of_a_combination_can_be_replaced():
    both = Combined(one=Side("b"), other=Side("b"))
    both.parts = (Side("b"), Facing("b"))
    changed, made = make_env(both), make_env(Combined(one=Side("b"), other=Facing("b")))
    assert torch.equal(changed.reset()["a"], made.reset()["a"])


def test_stable_baselines_sets_a_new_attribute():
    from abprl.interop import sb3_env

    particles = sb3_env("evade_steering", ["env.particles=2", "backend=torch"])
    particles.set_attr("note", "x")
    assert particles.get_attr("note") == ["x", "x"]


def test_a_subclass_of_surroundings_runs_on_the_default_backend():
    class Wind(Surroundings):
        def flow(self, position, box):
            return torch.ones_like(position), 0 * position[..., 0]

    still = Kind("a", 1, diffusion=0, rotational_diffusion=0)
    world = World(9.0, [still], 0.01, surroundings=Wind(flow_speed=1.0))
    with pytest.warns(UserWarning, match="torch backend takes over, since Wind has its own flow"):
        env = Env(world, {"a": Agent(Side("cue"), Motility(0.0))}, interval=10)
    env.step(env.reset())
    assert env.state.travelled[0, 0].tolist() == pytest.approx([0.1, 0.1])


def test_a_subclass_that_only_confines_the_starts_runs_on_the_compiled_backend():
    class RightHalf(Surroundings):
        def is_open(self, position, box, margin=0.0):
            return super().is_open(position, box, margin) & (position[..., 0] > 0)

    world = World(20.0, [Kind("a", 30)], 1e-3, surroundings=RightHalf(wall=9.0))
    env = Env(world, {"a": Agent(Side("cue"), Motility())}, interval=10, backend="cpu")
    observations = env.reset()
    assert (env.state.position[..., 0] > 0).all()
    env.step(observations)
    assert env.state.step[0] == 10


def test_solid_prey_may_cover_more_than_60_percent():
    predator = Kind("predator", 1, capture_radius=1.66, pinned=True, start=(0, 0))
    world = World(10.0, [Kind("a", 62, solid=True), predator], dt=1e-5)
    with pytest.warns(UserWarning, match="no gap to return to"):
        env = Env(world, {"a": Agent(Side("cue"), Motility())}, interval=10, backend="torch")
    env.step(env.reset())
    assert env.state.step[0] == 10 and (env.view().distance_to("predator") > 1.6).all()


def trained_seeds(*overrides):
    settings = load_config(["seed=3", "training.prey_seeds=2", *overrides], "reproduce")
    points = Study(settings, load_config, None).trainings("evade_steering")
    return [point.config["seed"] for point in points]


def test_the_reproduction_takes_a_seed_among_its_overrides():
    assert trained_seeds() == [3, 4]
    assert trained_seeds("training.overrides=['seed=7']") == [7, 8]
    with pytest.warns(UserWarning, match="threads=2, but each point runs on one CPU core"):
        assert trained_seeds("training.overrides=['threads=2']") == [3, 4]


def test_the_examples_offer_an_interval_over_seeds():
    interval = runpy.run_path(str(ROOT / "examples" / "seeds.py"))["interval"]
    assert interval([1, 2, 3, 4, 5]) == "3.0 ± 2.0"
