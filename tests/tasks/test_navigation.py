"""Zermelo's problem, and the task that is measured against it."""

import math
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from abprl.config.build import build_env, build_trainer
from abprl.config.compose import load_config
from abprl.errors import SettingError
from abprl.evaluation.evaluation_run import run_evaluation
from abprl.evaluation.overrides import load_evaluation
from abprl.policies.navigation import quickest_path
from abprl.runs.training_run import run_training

START, GOAL = (-0.5, 0.0), (0.5, 0.0)
SMALL = ["task=cross_hat", "env.particles=2", "env.replicas=2"]


def hat(height):
    return lambda at: -64 * height * ((at**2).sum(-1)[..., None] - 0.25).clip(max=0) * at


def least_time_by_descent(height):
    """Without Zermelo's equation: the quickest polygon, whose corners lie at fixed polar angles."""
    angles = np.linspace(np.pi, 0, 81)

    def time(depths):
        radii = np.pad(0.5 - depths / 100, 1, constant_values=0.5)
        corners = radii[:, None] * np.stack((np.cos(angles), np.sin(angles)), 1)
        sides, drift = np.diff(corners, axis=0), hat(height)((corners[1:] + corners[:-1]) / 2)
        lengths = np.hypot(*sides.T)
        along = (drift * sides).sum(1) / lengths
        return (lengths / (along + np.sqrt(1 - (drift**2).sum(1) + along**2))).sum()

    return minimize(time, np.zeros(79), bounds=[(0, 3)] * 79, options={"ftol": 1e-12}).fun


def test_the_least_time_in_a_uniform_stream_has_its_closed_form():
    def stream(at):
        return at.new_tensor([0.3, 0.6]).expand_as(at)

    path = quickest_path(stream, START, GOAL, 1.0, 5.0)
    assert path.time == pytest.approx(1 / (0.3 + 0.8), rel=1e-3)
    # The path is straight, and ends within one of its 200 steps of the goal.
    assert path.points[..., 1].abs().max() < 1 / 200
    assert quickest_path(stream, START, GOAL, 0.5, 5.0, steps=20) is None


def test_a_rigid_rotation_turns_the_heading_with_it():
    """Seen from the turning fluid, the path is straight, so t = 2 r cos(ωt / 2) at ω = 1."""
    path = quickest_path(lambda at: at.flip(-1) * at.new_tensor([-1, 1]), START, GOAL, 1.0, 5.0)
    assert path.time == pytest.approx(math.cos(path.time / 2), rel=1e-3)


def test_a_low_hat_is_crossed_and_a_high_one_skirted():
    x = torch.linspace(-0.5, 0.5, 2001, dtype=torch.float64)[:, None]
    low, high = (quickest_path(hat(height), START, GOAL, 1.0, 3.0) for height in (0.2, 0.4))
    assert low.time == pytest.approx(torch.trapezoid(1 / (1 + hat(0.2)(x)), x, dim=0), rel=1e-3)
    assert high.time == pytest.approx(least_time_by_descent(0.4), rel=1e-3)
    tops = high.points[:, high.points.shape[1] // 2, 1]
    assert tops.min() < -0.48 and tops.max() > 0.48


@pytest.mark.parametrize(("height", "time"), [(0.2, 1.278), (0.4, math.pi / 2)])
def test_the_scripted_rule_takes_the_line_or_the_rim(height, time):
    scripted = ["learner=scripted", "learner.policy=baseline", "train.decisions=70"]
    config = load_config([*SMALL, *scripted, f"forces.hat.parameters.height={height}"])
    metrics = build_trainer(config).run_episode()
    # The first turn takes an interval, and the arrival is noticed up to an interval late.
    assert metrics["arrived"] == 1 and metrics["travel_time"] == pytest.approx(time, abs=2 * 0.025)


def test_a_rule_for_other_actions_is_refused():
    swaps = ["actions=graded_heading", "learner=scripted", "learner.policy=baseline"]
    with pytest.raises(SettingError, match="no baseline fits"):
        build_trainer(load_config([*SMALL, *swaps]))


def test_no_quickest_path_is_claimed_through_an_obstacle():
    env = build_env(load_config([*SMALL, "env.start=[0.3,0]", "env.obstacles=[[0.4,0,0.05]]"]))
    env.reset()
    assert env.agents[env.main].ending.quickest_path(env.view(), 1.0, 3.0) is None


def test_an_evaluation_follows_one_episode(tmp_path):
    gsd = pytest.importorskip("gsd.hoomd")
    near = ["env.start=[0.3,0]", "train.decisions=10", "train.test_episodes=2"]
    config = load_evaluation([*SMALL, *near, "policy=baseline", "evaluate.trajectory=true"])
    summary = run_evaluation(config, tmp_path)
    assert (summary["warmup"], summary["duration"]) == pytest.approx((0, 0.25))
    assert summary["arrived"] == 1 and summary["travel_time"] < 0.2
    with gsd.open(tmp_path / "trajectory.gsd") as frames:
        first, last = frames[0].log, frames[-1].log
        headings = np.array([one.log["particles/action_heading_from_goal"][:2] for one in frames])
    assert [first["particles/done"].tolist(), last["particles/done"].tolist()] == [
        [0, 0, 0],
        [1, 1, 0],
    ]
    mean = summary["action_mean/heading_from_goal"]
    assert np.isnan(headings[-1]).all() and mean == pytest.approx(
        np.nanmean(headings[1:]), abs=0.01
    )


@pytest.mark.slow
def test_ppo_comes_within_five_per_cent_of_the_least_time(tmp_path, monkeypatch, capsys):
    summary = run_training(load_config(["task=cross_hat"]), tmp_path / "run")
    least = quickest_path(hat(0.4), START, GOAL, 1.0, 3.0, radius=0.0125).time
    assert least < summary["greedy_travel_time"] < 1.05 * least
    assert (tmp_path / "run" / "paths.png").is_file()

    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    monkeypatch.setattr(sys, "argv", ["cross_hat", str(tmp_path), "--out", str(tmp_path)])
    import_module("cross_hat").main()
    cells = capsys.readouterr().out.splitlines()[-1].split("|")
    expected = [least, summary["greedy_travel_time"]]
    assert list(map(float, cells[3:5])) == pytest.approx(expected, abs=1e-3)
    assert (tmp_path / "cross_hat.png").is_file()
