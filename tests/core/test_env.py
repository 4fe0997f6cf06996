import math

import pytest
import torch
from simulate import FIXED_PREDATOR, assert_same_bits

from abprl import Agent, Env, Kind, World
from abprl.actions import Motility, Steering
from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.encoders import DistanceRings, Facing, Side
from abprl.errors import SettingError, SimulationError
from abprl.physics.box.geometry import wrap
from abprl.rewards import Concentration, SquaredDistance

PAPER_TASKS = ["evade_distance", "evade_motility", "evade_steering", "chemotaxis"]


def small_env(task, *overrides):
    return build_env(load_config([f"task={task}", "env.interval=50", *overrides]), replicas=3)


def zeros(observations):
    return {kind: torch.zeros_like(observation) for kind, observation in observations.items()}


def test_the_papers_encoders_and_rewards_on_a_hand_made_state():
    predator = Kind("predator", 1, capture_radius=1.66, emits=True, pinned=True, start=(20, 0))
    env = Env(World(50.0, [Kind("prey", 4), predator]), {"prey": Agent(Side(), Steering())})
    env.reset()
    state = env.state.clone()
    # The second is 10 from the predator across the boundary; the last is as far as can be.
    state.position[0, :4] = torch.tensor([[15.0, 0.0], [-20.0, 0.0], [20.0, 22.0], [-5.0, 24.0]])
    state.angle[0, :4] = torch.tensor([0.1, 0.1, -math.pi / 2 - 0.1, 0.0])
    env.set_state(state)
    view = env.view()
    assert DistanceRings().observe(view).tolist() == [[0, 1, 3, 4]]
    assert Facing().observe(view)[0, :3].tolist() == [1, 0, 1]
    assert Side().observe(view)[0, :3].tolist() == [0, 1, 1]
    assert SquaredDistance()(view).tolist() == [pytest.approx([25, 100, 484, 1201])]
    assert Concentration()(view)[0, 1].item() == pytest.approx(math.exp(-1) / (40 * math.pi))


def test_actions_give_the_papers_speeds_and_torques():
    action = torch.tensor([[0, 1]])
    assert [x.tolist() for x in Motility(7.0).drive(action, None)] == [[[0, 7]], [[0, 0]]]
    assert [x.tolist() for x in Steering(7.0, 2.0).drive(action, None)] == [[[7, 7]], [[-2, 2]]]


@pytest.mark.parametrize("task", PAPER_TASKS)
def test_shifting_everything_across_the_boundary_changes_no_observation_or_reward(task):
    env = small_env(task)
    observations, rewards, shifted = env.reset(), env.rewards(), env.state.clone()
    shifted.position = wrap(
        shifted.position + torch.tensor([0.47, -0.31]) * env.world.box, env.world.box
    )
    torch.testing.assert_close(env.set_state(shifted), observations)
    torch.testing.assert_close(env.rewards(), rewards, rtol=1e-5, atol=0)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_looking_changes_neither_the_state_nor_the_noise_that_follows(backend):
    watched, left_alone = (small_env("chemotaxis", f"backend={backend}") for _ in range(2))
    actions = zeros(watched.reset())
    left_alone.reset()
    for _ in range(2):
        watched.step(actions)
        watched.measure()
        watched.view().uniform("a user's purpose")
        left_alone.advance(actions)
    assert_same_bits(watched.state, left_alone.state)


def test_the_field_is_computed_once_a_decision(monkeypatch):
    env, calls = small_env("chemotaxis"), []
    actions, compute = zeros(env.reset()), env.backend.chemical_field
    monkeypatch.setattr(env.backend, "chemical_field", lambda *a: calls.append(a) or compute(*a))
    env.step(actions)
    assert len(calls) == 1


def test_chosen_replicas_can_be_reset_alone():
    env = small_env("evade_steering")
    env.advance(zeros(env.reset()))
    before = env.state
    env.reset(5, replicas=[2, 0])
    after = env.state
    env.reset(5)
    assert after.step.tolist() == [0, 50, 0]
    assert torch.equal(after.position[1], before.position[1])
    assert torch.equal(after.position[[0, 2]], env.state.position[[0, 2]])


def test_replicas_can_share_their_start_and_noise():
    env = small_env("chemotaxis")
    env.advance(zeros(env.reset(streams=[4, 4, 5])))
    first, twin, other = env.state.position
    assert torch.equal(first, twin) and not torch.equal(first, other)


def test_starts_differ_with_the_seed_and_the_episode():
    starts = []
    for seed, episode in ((0, 0), (0, 1), (1, 0)):
        env = small_env("evade_steering", f"seed={seed}")
        env.reset(episode)
        starts += env.state.position[:, 0, 0].tolist()
    assert len(set(starts)) == 9


@pytest.mark.parametrize("task", ["chemotaxis", "evade_steering"])
def test_a_start_does_not_depend_on_the_episodes_before_it(task):
    in_turn, at_once = small_env(task), small_env(task)
    for episode in range(4):
        in_turn.reset(episode)
    at_once.reset(3)
    assert_same_bits(in_turn.state, at_once.state)


def test_parts_look_back_as_far_as_they_declare_and_not_across_a_reset():
    class Remembering(Side):
        history = 2

    world = World(20.0, [Kind("prey", 3), FIXED_PREDATOR])
    env = Env(world, {"prey": Agent(Remembering("predator"), Steering())}, replicas=2, interval=1)
    actions = zeros(env.reset())
    for _ in range(5):
        env.advance(actions)
    env.reset(replicas=[1])
    assert env.view().earlier(2).state.step.tolist() == [3, 0]
    with pytest.raises(SettingError, match="history = 3"):
        env.view().earlier(3)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (["chemotaxis", "encoder=rings"], "DistanceRings needs .* 'predator'"),
        (["chemotaxis", "reward=squared_distance"], "SquaredDistance needs .* 'predator'"),
        (["evade_steering", "kinds.predator.emits=false"], "Side needs the chemical field"),
        (["quorum", "env.integrator=long"], "env.integrator='long' .* hard discs"),
        (["evade_steering", "env.integrator=long", "actions.speed=900"], "env.long_dt=.* speed"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(overrides, reason):
    with pytest.raises(SettingError, match=reason):
        small_env(*overrides)


def test_misuse_of_an_environment_is_named():
    env = small_env("chemotaxis")
    with pytest.raises(SimulationError, match="reset"):
        env.observe()
    env.reset()
    with pytest.raises(SettingError, match=r"shape=\(50,\)"):
        env.advance({"particles": torch.zeros(50, dtype=torch.long)})
    with pytest.raises(SettingError, match="distinct indices below 3"):
        env.reset(replicas=[3])
