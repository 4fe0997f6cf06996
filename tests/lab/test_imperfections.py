"""Particles that differ, and a camera that errs."""

import math

import pytest
import torch
from support import assert_mean

from abprl import Agent, Encoder, Env, Kind, World
from abprl.actions import Imprecise, Steering
from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.contract import check_config
from abprl.encoders import Imperfect
from abprl.errors import SettingError


class Pose(Encoder):
    features, history = ("x", "y", "angle", "earlier_x"), 1

    def observe(self, view):
        columns = (view.position, view.angle[..., None], view.earlier().position[..., :1])
        return torch.cat(columns, dim=-1)


def swimmers(actuation=None, sensing=None, diffusion=0.0, backend="torch"):
    kind = Kind("a", 60, diffusion=diffusion, rotational_diffusion=diffusion, start=(0, 0))
    agent = Agent(Imperfect(Pose(), **sensing or {}), Imprecise(Steering(10, 2), **actuation or {}))
    env = Env(World(100, [kind], dt=1e-2), {"a": agent}, 200, interval=1, backend=backend)
    env.reset()
    return env


def step(env):
    env.advance({"a": torch.ones(200, 60, dtype=torch.int64)})
    return env.view().drive


@pytest.mark.parametrize(
    ("key", "lasts", "is_shared"),
    [("speed_spread", True, False), ("episode_speed_spread", True, True), ("speed_noise", 0, 0)],
)
def test_each_spread_of_speed_has_its_size_and_its_reach(key, lasts, is_shared):
    env = swimmers({key: 0.2})
    first, second = step(env).speed, step(env).speed
    assert torch.equal(first, second) == lasts
    assert (first == first[:, :1]).all() == is_shared
    samples = first[:, 0] if is_shared else first
    assert_mean(samples, 10)
    assert_mean((samples / 10 - 1).square(), 0.04)
    assert first.max() <= env.agents["a"].actions.top_speed
    env.reset(1)
    assert not (step(env).speed == first).any()


def test_a_spread_of_diffusion_reaches_the_motion(backend):
    env = swimmers({"diffusion_spread": 0.5}, diffusion=1.0, backend=backend)
    env.agents["a"].actions.actions = Steering(0, 0)
    factor, squares = step(env).conditions.diffusion_scale[..., 0], env.view().travelled.square()
    assert_mean((factor - 1).square(), 0.25)
    assert_mean(squares / factor[..., None], 2e-2)


def test_commands_are_carried_out_roughly_or_not_at_all():
    drive = step(swimmers({"torque_noise": 0.3, "misses": 0.25, "curvature": 0.5}))
    obeyed = drive.speed > 0
    assert_mean(obeyed, 0.75)
    assert not drive.torque[~obeyed].any()
    assert_mean(((drive.torque[obeyed] - 5) / 2 - 1).square(), 0.09)


def test_a_camera_errs_anew_at_each_decision_and_remembers_what_it_saw():
    env = swimmers(sensing={"position_noise": 0.3, "angle_noise": 0.1})
    first = env.observe()["a"]
    assert_mean(first[..., :2].square(), 0.09)
    assert_mean((first[..., 2] - env.view().angle).cos(), math.exp(-0.005))
    step(env)
    second = env.observe()["a"]
    assert torch.equal(second[..., 3], first[..., 0])
    assert_mean((second[..., :2] - env.view().position) * first[..., :2], 0)


def test_a_delay_may_be_any_share_of_a_decision():
    env = swimmers(sensing={"delay": 1, "lag": 0.25})
    views = [step(env) and env.view() for _ in range(3)]
    seen = env.observe()["a"]
    assert torch.allclose(seen[..., :2], 0.25 * views[0].position + 0.75 * views[1].position)
    assert torch.allclose((views[2].angle - seen[..., 2]).sin(), torch.tensor(0.025).double().sin())


@pytest.mark.slow
def test_they_keep_the_contract_for_any_kind_and_continuous_actions():
    own = ["sensing.position_noise=0.1", "sensing.lag=0.5", "actuation.speed_spread=0.2"]
    own += ["actuation.diffusion_spread=0.2", "actions=continuous", "learner=ppo"]
    other = ["predator=chasing", "+kinds.predator.actuation.misses=0.5"]
    small = ["env.particles=5", "env.interval=5", "backend=torch", "memory.actions=1"]
    config = load_config(["task=evade_steering", *own, *other, *small])
    assert "ok    actions Imprecise" in check_config(config)
    assert build_env(config).agents["predator"].actions.misses == 0.5


@pytest.mark.parametrize(
    "override", ["actuation.speed_spread=10", "actuation.misses=2", "sensing.lag=1"]
)
def test_bad_values_are_refused(override):
    with pytest.raises(SettingError, match=rf"{override}(\.0)? is refused"):
        build_env(load_config([override]))


def test_the_time_step_is_checked_against_a_speed_assigned_to_the_inner_actions():
    env = swimmers({"speed_noise": 0.1})
    env.agents["a"].actions.actions.speed = 1e5
    with pytest.raises(SettingError, match="at speed 117321"):
        env.reset()
