import math

import numpy as np
import pytest
import torch
from support import assert_mean

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.evaluation.chosen_policies import choose_policies
from abprl.evaluation.observables import (
    MeanSquareDisplacement,
    RadialProfile,
    Scalars,
    area_within,
)
from abprl.evaluation.rollout import restart_clock, roll_out
from abprl.evaluation.scene import field_on_grid
from abprl.evaluation.tables import write_table
from abprl.physics.fields.chemical import direct_field

SWIMMERS = ("task=evade_motility", "policy=[active,active]", "env.integrator=long")


def started(*overrides):
    config = load_config(overrides, "evaluate")
    env = build_env(config)
    env.reset()
    return env, choose_policies(config, env)


def test_area_within_matches_a_count_of_grid_points():
    along = (np.arange(1000) + 0.5) / 100 - 5
    distance = np.hypot(*np.meshgrid(along, along))
    radii = np.array([0, 2, 5, 6, 7, 9])
    counted = [(distance < radius).sum() / 100**2 for radius in radii]
    assert area_within(radii, 10) == pytest.approx(counted, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "about", "density"),
    [
        ([], "predator", 150 / (2500 - math.pi * 1.66**2)),
        (["kinds.predator.capture_radius=0"], "prey", 149 / 2500),
        (["kinds.predator.capture_radius=0", "env.wall=20"], "centre", 150 / (math.pi * 400)),
    ],
)
def test_a_uniform_gas_has_a_flat_profile_out_to_the_corners(changes, about, density):
    env, _ = started("task=evade_motility", "policy=baseline", "env.replicas=200", *changes)
    profile = RadialProfile(env, 1, 1, bin_width=5)
    profile.record({})
    assert profile.about == about
    for ring in torch.from_numpy(profile.density()).T:
        assert_mean(ring, density)


def test_displacement_follows_the_closed_form_across_the_boundary():
    speed, diffusion, turning = 6.0, 0.5, 1.5
    env, policies = started(
        *SWIMMERS,
        f"actions.speed={speed}",
        f"env.diffusion={diffusion}",
        f"env.rotational_diffusion={turning}",
        "env.box=6",
        "kinds.predator.capture_radius=0",
        "env.replicas=40",
        "env.long_dt=0.01",
    )
    displacement = MeanSquareDisplacement(env, 20, 10)
    roll_out(env, policies, 20, [displacement])
    assert displacement.lags() == pytest.approx([0.3, 0.6, 1.2, 2.4])
    for lag, values in zip(displacement.lags(), displacement.values().T, strict=True):
        swum = 2 * (speed / turning) ** 2 * (turning * lag + math.expm1(-turning * lag))
        assert_mean(torch.from_numpy(values), 4 * diffusion * lag + swum)


def test_the_capture_rate_leaves_out_the_warm_up():
    env, policies = started(*SWIMMERS, "env.replicas=3")
    roll_out(env, policies, 10)
    assert env.state.captures.any()
    restart_clock(env)
    assert not env.state.captures.any()
    scalars = Scalars(env, 10, 5)
    roll_out(env, policies, 10, [scalars])
    caught = env.view().captures.sum(1).numpy()
    assert scalars.averages()["capture_rate"] == pytest.approx(caught / 1.5)


def test_the_noise_after_the_warm_up_is_new():
    env, policies = started(*SWIMMERS, "actions.speed=0")
    roll_out(env, policies, 1)
    first = env.view().travelled
    restart_clock(env)
    roll_out(env, policies, 1)
    assert_mean(first * env.view().travelled, 0)


def test_clusters_are_followed_across_the_boundary():
    env, _ = started("policy=baseline", "env.particles=6", "env.replicas=1")
    state = env.state.clone()
    state.position[0] = torch.tensor([[9.6, 0], [-9.4, 0], [-8.3, 0], [0, 9.5], [0, -9.5], [3, 3]])
    env.set_state(state)
    scalars = Scalars(env, 1, 1)
    scalars.record({"particles": torch.zeros(1, 6, dtype=torch.int64)})
    averages = {name: value.item() for name, value in scalars.averages().items()}
    assert averages["largest_cluster_fraction"] == 3 / 6
    assert averages["clustered_fraction"] == 5 / 6
    assert scalars.size_shares()[0] == pytest.approx([1 / 6, 2 / 6, 3 / 6, 0, 0, 0])


def test_the_drawn_field_is_the_sensed_one():
    # Two sources and a receiver, all at the centres of cells of edge 1.
    position = torch.tensor([[[9.5, -3.5], [-2.5, 4.5], [-8.5, 1.5]]], dtype=torch.float64)
    sensed = direct_field(position, torch.arange(2), slice(2, 3), 20, 10).concentration.item()
    assert field_on_grid(position[0, :2], 20, 10, 20)[11, 1] == pytest.approx(sensed)


def test_names_in_tables_stay_text(tmp_path):
    write_table(tmp_path / "table.csv", [{"=sum": -1.5, "name": "@a,b"}])
    assert (tmp_path / "table.csv").read_text() == "'=sum,name\n-1.5,\"'@a,b\"\n"
