"""What worked on the first release, and is not a matter of names alone."""

import math

import pytest
import torch

from abprl import Agent, Env, Kind, Trainer, World
from abprl.actions import Motility
from abprl.encoders import Combined, Facing, Side
from abprl.interop.episodes import Episodes
from abprl.learners import PPO, Tabular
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
