"""The files as their usual readers see them."""

import shutil
from contextlib import closing

import gsd.hoomd
import numpy as np
import pytest
import torch
from matplotlib.colors import to_rgb
from PIL import Image

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.evaluation.chosen_policies import choose_policies
from abprl.evaluation.movie import Movie
from abprl.evaluation.rollout import roll_out
from abprl.evaluation.scene import COLOURS, PREDATOR
from abprl.evaluation.trajectory import Trajectory
from abprl.physics.box.clusters import cluster_sizes
from abprl.scoring import decide

CHASE = ("task=evade_steering", "predator=chasing", "env.integrator=long")


def started(*overrides):
    config = load_config(["policy=baseline", "env.replicas=2", *overrides], "evaluate")
    env = build_env(config)
    env.reset()
    return env, choose_policies(config, env)


def recorded(path, *overrides):
    env, policies = started(*overrides)
    with closing(Trajectory(env, 8, 4, path)) as trajectory:
        roll_out(env, policies, 8, [trajectory])
    return env, policies


@pytest.fixture(scope="module")
def collapse(tmp_path_factory):
    path = tmp_path_factory.mktemp("collapse") / "trajectory.gsd"
    return path, recorded(path, "env.box=12", "env.particles=30")[0]


def test_gsd_reads_what_was_simulated(tmp_path):
    env, policies = recorded(tmp_path / "chase.gsd", *CHASE)
    with gsd.hoomd.open(tmp_path / "chase.gsd") as file:
        frames = list(file)
    assert [frame.configuration.step for frame in frames] == [0, 20_000, 40_000, 60_000, 80_000]
    last, state = frames[-1], env.state
    assert last.configuration.dimensions == 2
    assert last.configuration.box.tolist() == [50, 50, 0, 0, 0, 0]
    assert last.log["time"] == pytest.approx(1.2)
    particles = last.particles
    assert [particles.types[index] for index in particles.typeid[-2:]] == ["prey", "predator"]
    assert particles.diameter[-2:] == pytest.approx([1.10688, 3.32])
    assert particles.position[:, :2] == pytest.approx(state.position[0].numpy(), abs=1e-5)
    assert not particles.position[:, 2].any()
    w, _, _, z = particles.orientation.T
    assert 2 * np.arctan2(z, w) == pytest.approx(state.angle[0].numpy(), abs=1e-5)
    actions = torch.cat(list(decide(env, policies).values()), 1)[0]
    assert last.log["particles/action"].tolist() == actions.tolist()
    assert last.log["particles/reward"][:-1] == pytest.approx(env.rewards()["prey"][0].numpy())

    first, end = (f.particles.position + 50 * f.particles.image for f in (frames[0], last))
    uncaught = last.log["particles/captures"] == 0
    assert particles.image[uncaught].any()
    travelled = state.travelled[0].numpy()
    assert (end - first)[uncaught, :2] == pytest.approx(travelled[uncaught], abs=1e-4)


def test_a_position_that_rounds_onto_the_edge_is_wrapped(tmp_path):
    env, policies = started(*CHASE)
    state = env.state.clone()
    state.position[0, 0, 0] = 25 - 1e-9
    env.set_state(state)
    with closing(Trajectory(env, 1, 1, tmp_path / "edge.gsd")) as trajectory:
        trajectory.begin(decide(env, policies))
        # Read while it is still open: frames reach the disk as they are made.
        with gsd.hoomd.open(tmp_path / "edge.gsd") as file:
            particles = file[0].particles
    assert (particles.position[0, 0], particles.image[0, 0]) == (-25, 1)


def test_freud_finds_the_same_clusters_and_displacement(collapse):
    import freud

    path, env = collapse
    with gsd.hoomd.open(path) as file:
        frames = list(file)
    system = freud.AABBQuery.from_system(frames[-1])
    assert system.box.is2D
    clusters = freud.cluster.Cluster().compute(system, neighbors={"r_max": 2 ** (1 / 6)})
    sizes = np.bincount(clusters.cluster_idx)[clusters.cluster_idx]
    assert sizes.max() > 1
    assert sizes.tolist() == cluster_sizes(env.state.position, 12)[0].tolist()

    positions = np.stack([frame.particles.position for frame in frames])
    images = np.stack([frame.particles.image for frame in frames])
    msd = freud.msd.MSD(system.box, mode="direct").compute(positions, images).msd
    assert msd[-1] == pytest.approx(env.state.travelled[0].square().sum(-1).mean().item(), rel=1e-4)


@pytest.mark.slow
def test_amep_reads_times_positions_and_headings(collapse, tmp_path):
    import amep

    path, env = collapse
    shutil.copy(path, tmp_path)
    trajectory = amep.load.traj(str(tmp_path), mode="hoomd", dt=1.5e-5)
    assert trajectory.times == pytest.approx([0, 0.3, 0.6, 0.9, 1.2])
    frame = trajectory[-1]
    assert frame.dim == 2
    assert frame.coords()[:, :2] == pytest.approx(env.state.position[0].numpy(), abs=1e-5)
    assert frame.orientations()[:, :2] == pytest.approx(env.view().heading[0].numpy(), abs=1e-5)
    assert np.isfinite(frame.omegas()).all()


def test_the_movie_shows_actions_and_the_predator_where_it_is(tmp_path):
    env, policies = started(*CHASE)
    with closing(Movie(env, 4, 2, tmp_path / "movie.gif", 400)) as movie:
        roll_out(env, policies, 4, [movie])
    with Image.open(tmp_path / "movie.gif") as gif:
        assert gif.n_frames == 3
        gif.seek(2)
        box = np.asarray(gif.convert("RGB"))[-400:]

    def pixels(colour):
        return np.argwhere(np.abs(box - 255 * np.array(to_rgb(colour))).max(-1) < 2)

    assert min(len(pixels(colour)) for colour in COLOURS[:2]) > 100
    row, column = np.median(pixels(PREDATOR), 0)
    seen = np.array([column - 200, 200 - row]) * 50 / 392
    assert seen == pytest.approx(env.state.position[0, -1].numpy(), abs=1.0)


def test_a_trajectory_has_the_box_the_walls_the_sizes_and_the_bodies(tmp_path):
    space = ["env.box=[30,12]", "env.periodic=[true,false]", "env.segments=[[0,-6,0,-4]]"]
    kinds = ["env.particles=4", "env.diameter=2", "+kinds.rod={body:{shape:rod,size:1}}"]
    env, policies = started(*space, *kinds, "env.integrator=long")
    with closing(Trajectory(env, 20, 20, tmp_path / "walled.gsd")) as trajectory:
        roll_out(env, policies, 20, [trajectory])
    with gsd.hoomd.open(tmp_path / "walled.gsd") as frames:
        first, last = frames[0], frames[-1]
    assert last.configuration.box[:2].tolist() == [30, 12]
    assert last.log["walls/segments"].tolist() == [[0, -6, 0, -4]]
    assert last.particles.diameter[:5] == pytest.approx([2 * 1.10688] * 4 + [1.10688])
    assert last.particles.body.tolist() == [-1] * 4 + [4] * 3
    path = last.particles.position + last.particles.image * [30, 12, 0] - first.particles.position
    np.testing.assert_allclose(path[:, :2], last.log["particles/travelled"], atol=1e-4)


def test_a_kinds_name_may_have_any_letters(evaluate):
    name, brief = "bactérie", ("evaluate.trajectory=true", "evaluate.frames=2")
    folder, _ = evaluate("task=chemotaxis", "policy=baseline", f"env.kind={name}", *brief)
    with gsd.hoomd.open(folder / "trajectory.gsd") as frames:
        assert {tuple(frame.particles.types) for frame in frames} == {(name,)}
