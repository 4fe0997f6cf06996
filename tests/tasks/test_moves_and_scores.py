"""Action sets, rewards and order parameters against closed forms."""

import math

import pytest
import torch
from support import assert_mean

from abprl.actions import Motility
from abprl.actions.reorienting import Compass, RunAndTumble, Turning
from abprl.encoders import Blind
from abprl.env import Agent, Env
from abprl.measures import CapturesEach, ClimbSpeed, GroupRadius, MeanDistance, PolarOrder
from abprl.physics.box.geometry import wrap
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World
from abprl.rewards import Captures, Climb

CUE, INTERVAL = 0.7, 0.15


def noiseless(actions, reward=None, count=50, others=(), backend="auto"):
    kinds = [Kind("cells", count, diffusion=0, rotational_diffusion=0), *others]
    world = World(20, kinds, dt=INTERVAL / 30, surroundings=Surroundings(cue=CUE))
    env = Env(world, {"cells": Agent(Blind(), actions, reward)}, interval=30, backend=backend)
    env.reset()
    return env


def take(env, name):
    """Everyone takes this action; returns how far each turned."""
    before, index = env.view().angle, env.agents["cells"].actions.names.index(name)
    env.advance({"cells": torch.full(before.shape, index)})
    return wrap(env.view().angle - before, math.tau)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_a_tumble_turns_evenly_on_the_spot_and_a_run_is_straight(backend):
    env = noiseless(RunAndTumble(speed=4, torque=2 / INTERVAL), count=4000, backend=backend)
    first, second = take(env, "tumble"), take(env, "tumble")
    assert env.view().travelled.abs().max() < 1e-6
    assert_mean(first, 0)
    assert_mean(first.cos(), math.sin(2) / 2)
    assert_mean(first * second, 0)
    assert take(env, "run").abs().max() < 1e-5
    assert (env.view().travelled - 4 * INTERVAL * env.view().heading).abs().max() < 1e-4


@pytest.mark.parametrize(
    ("directions", "name", "degrees"),
    [(2, "down", 180), (4, "up", 0), (4, "left", 90), (8, "up_right", -45)],
)
def test_the_compass_relaxes_like_a_gyrotactic_swimmer(directions, name, degrees):
    env, goal = noiseless(Compass(torque=5, directions=directions)), CUE + math.radians(degrees)
    expected = env.view().angle
    for _ in range(3000):
        expected = expected + 5 * (goal - expected).sin() * 2 * INTERVAL / 3000
    take(env, name)
    take(env, name)
    assert wrap(env.view().angle - expected, math.tau).abs().max() < 1e-3


def test_turning_to_the_left_is_anticlockwise():
    env = noiseless(Turning(torque=2))
    turns = [take(env, name).mean().item() for name in ("turn_right", "straight", "turn_left")]
    assert turns == pytest.approx([-0.3, 0, 0.3], abs=1e-5)


def test_climbing_is_the_velocity_along_the_cue_across_the_boundary():
    env = noiseless(Motility(speed=40), Climb())
    assert ClimbSpeed()(env.view()) == 0
    for action in ("passive", "active", "active", "active"):
        take(env, action)
    velocity = 40 * (env.view().angle - CUE).cos()
    torch.testing.assert_close(env.rewards()["cells"], velocity, atol=1e-3, rtol=0)
    assert ClimbSpeed()(env.view()).item() == pytest.approx(0.75 * velocity.mean().item(), abs=1e-3)


def test_capture_rewards_add_up_to_the_captures():
    goal = Kind("goal", 1, capture_radius=3, pinned=True)
    env, total = noiseless(Motility(), Captures(value=-2), others=[goal]), 0
    for _ in range(10):
        take(env, "active")
        total += env.rewards()["cells"].sum()
    caught = env.state.captures[0, -1].item()
    assert total == -2 * caught < 0
    assert CapturesEach()(env.view()).item() == pytest.approx(caught / 50)


def test_order_parameters_of_a_gas(make_view):
    view = make_view(Kind("gas", 400), Kind("post", 1), replicas=100)
    assert_mean(PolarOrder()(view) ** 2, 1 / 400)
    assert_mean(MeanDistance("post")(view), 20 * (2**0.5 + math.asinh(1)) / 6)
    # The centre is fitted to the sample, which shrinks the radius by about 1 / √N.
    assert_mean(GroupRadius()(view), 20 / 6**0.5, slack=20 / 6**0.5 / 400**0.5)


def test_order_parameters_of_an_aligned_ring_on_the_corner(make_view):
    view = make_view(Kind("ring", 12), replicas=1)
    phase = torch.arange(12) * math.tau / 12
    view.position[0] = wrap(10 + 3 * torch.stack((phase.cos(), phase.sin()), -1), 20)
    view.angle[:] = 2.0
    assert GroupRadius()(view).item() == pytest.approx(3, abs=1e-5)
    assert PolarOrder()(view).item() == pytest.approx(1)
