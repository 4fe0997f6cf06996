"""Forces from YAML and the command line."""

from dataclasses import replace
from itertools import count, repeat

import numpy as np
import pytest
import torch
from support import assert_mean

from abprl import Env
from abprl.config.build import build_env, build_world
from abprl.config.compose import load_config
from abprl.contract import ContractError, check
from abprl.errors import SettingError
from abprl.evaluation.observables import RadialProfile
from abprl.evaluation.overrides import load_evaluation
from abprl.forces import External
from abprl.runs.training_run import resume_training, run_training

SHORT = ["train.episodes=2", "train.test_episodes=2", "train.decisions=2", "env.interval=10"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["forces=trap", "forces.trap.energy=k*z"], "^forces.trap.energy=.* has z"),
        (["forces=yukawa", "env.box=5", "env.particles=2"], "^forces.yukawa.cutoff=3.0"),
        (["forces=trap", "forces.trap.kinds=[fish]"], "^forces.trap.kinds='fish'"),
        (["env.kind=null"], "^env.kind=None"),
        (["encoder.target=local_flow"], "needs a flow"),
        (["+kinds.rod={body:{shape:rod,length:3}}"], "no setting kinds.rod.body.length"),
    ],
)
def test_a_mistake_is_reported_under_the_key_that_was_typed(overrides, words):
    with pytest.raises(SettingError, match=words):
        build_env(load_config(overrides))


def test_parts_read_the_force_the_energy_and_the_flow():
    overrides = ["forces=[trap,shear,soft_repulsion]", "env.solid=false", "env.particles=2"]
    env = build_env(load_config([*overrides, "env.start=[[1,2],[1.8,2]]", "reward=low_energy"]))
    env.reset()
    view = env.view()
    np.testing.assert_allclose(view.force[0], [[-1 - 10, -2], [-1.8 + 10, -2]])
    np.testing.assert_allclose(view.flow[0], [[2, 0], [2, 0]])
    np.testing.assert_allclose(view.effects("soft_repulsion").energy[0], [0.5, 0.5])
    np.testing.assert_allclose(env.rewards()["particles"][0], [-3, -4.12])


def test_a_run_keeps_its_grid_and_an_evaluation_adds_to_its_forces(tmp_path):
    np.save(tmp_path / "land.npy", np.eye(6))
    grid = ["forces=grid_potential", f"forces.grid_potential.file={tmp_path / 'land.npy'}"]
    run_training(load_config([*SHORT, *grid]), tmp_path / "run")
    (tmp_path / "land.npy").unlink()
    assert resume_training(tmp_path / "run", ["train.episodes=3"])["episodes"] == 3
    config = load_evaluation([f"run={tmp_path / 'run'}", "forces=trap"])
    assert list(build_world(config).forces) == ["grid_potential", "trap"]


def test_the_contract_check_finds_an_impure_function_and_a_loss_of_precision():
    factors = repeat(1)
    changing = External(lambda x: x * next(factors))
    factors = count()

    env = build_env(load_config(["task=evade_steering", "env.interval=5"]))
    for term, rule in (
        (changing, "purity"),
        (External(force=["x + 1e8 - 1e8", 0]), "backends"),
    ):
        with pytest.raises(ContractError, match=f"forces.own External: {rule}"):
            check(Env(replace(env.world, forces={"own": term}), env.agents, interval=5))


@pytest.mark.parametrize("pinned", ["true", "false"])
def test_a_uniform_gas_has_a_flat_profile_among_walls(pinned):
    overrides = ["task=reach_target", "env.start=random", f"kinds.goal.pinned={pinned}"]
    env = build_env(load_config([*overrides, "env.particles=2000", "env.replicas=8"]))
    profile = RadialProfile(env, 10, 10, 2.0)
    for start in range(10):
        env.reset(start)
        profile.record({})
    for ring in (profile.density() * env.world.open_area / 2000).T:
        assert_mean(torch.from_numpy(ring), 1.0, slack=0.01)
