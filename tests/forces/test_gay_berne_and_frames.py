"""The energy of ellipsoids, and a flow that is played back."""

import math

import numpy as np
import pytest
import torch
from simulate import NO_NOISE, Simulation

from abprl import Kind, World
from abprl.errors import SettingError
from abprl.forces import GayBerne, GridFlow
from abprl.motions import Ellipsoid
from abprl.physics._placing.starts import check_starts

BEYOND = 2 ** (1 / 6) - 1


def two_rods(second, angles, backend="torch", **settings):
    kind = Kind("a", 2, **NO_NOISE, motion=Ellipsoid(3.0))
    world = World(20.0, [kind], 1e-5, forces={"gb": GayBerne(**settings)})
    return Simulation(world, backend).put([(0, 0), second], angles)


def effects(simulation):
    return simulation.backend.effects(simulation.state)


@pytest.mark.parametrize(
    ("second", "angles", "depth"),
    [((0, 1 + BEYOND), (0, 0), 5 / 3), ((3 + BEYOND, 0), (0, math.pi), 1 / 3)],
    ids=["side by side", "end to end"],
)
def test_the_wells_have_their_published_places_and_depths(second, angles, depth):
    found = effects(two_rods(second, angles))
    assert found.energy.sum().item() == pytest.approx(-depth)
    assert found.force.abs().max() < 1e-9
    repelling = effects(
        two_rods(np.array(second) - BEYOND * np.sign(second), angles, attracts=False)
    )
    assert repelling.energy.sum().item() == pytest.approx(depth)


def test_forces_and_torques_are_the_energys_slopes(backend):
    pose = np.array([2.1, 1.7, 0.3, 1.2])

    def energy(pose):
        return effects(two_rods(pose[:2], pose[2:])).energy.sum().item()

    slopes = [(energy(pose + 1e-6 * one) - energy(pose - 1e-6 * one)) / 2e-6 for one in np.eye(4)]
    simulation = two_rods(pose[:2], pose[2:], backend)
    assert effects(simulation).force[0, 1].tolist() == pytest.approx([-slopes[0], -slopes[1]])
    turned = simulation.run(1).angle[0].numpy() - pose[2:]
    assert turned / 1e-5 == pytest.approx([-slopes[2], -slopes[3]], rel=1e-3)


def test_rods_may_start_side_by_side():
    kind = Kind("a", 2, start=[(0, 0), (0, 1.1)], start_angle=0.0, motion=Ellipsoid(3.0))
    world = World(20.0, [kind], 1e-5, forces={"gb": GayBerne()})
    check_starts(world)
    assert Simulation(world).run(100).position[0, :, 1].diff().item() > 1


@pytest.mark.parametrize(("loops", "later"), [(True, [2.5, 1.0, 1.5]), (False, [4.0] * 3)])
def test_a_flow_is_played_back_from_its_frames(backend, loops, later):
    frames = np.zeros((3, 4, 5, 2))
    frames[..., 0] = np.array([1.0, 2.0, 4.0])[:, None, None]
    forces = {"wake": GridFlow(frames, frame_time=0.2, loops=loops)}
    simulation = Simulation(World(20.0, [Kind("a", 1, **NO_NOISE)], 0.1, forces=forces), backend)
    ways = torch.tensor([0.0, *(simulation.run(1).travelled[0, 0, 0] for _ in range(8))])
    assert (ways.diff() / 0.1).tolist() == pytest.approx([1, 1.5, 2, 3, 4, *later], abs=1e-4)


def test_frames_and_their_time_come_together():
    with pytest.raises(SettingError, match="Frames need a frame_time"):
        GridFlow(np.zeros((3, 4, 5, 2)))
    with pytest.raises(SettingError, match=r"\[frames, rows, columns, 2\]"):
        GridFlow(np.zeros((4, 5, 2)), frame_time=1.0)
    with pytest.raises(SettingError, match="loops=False"):
        GridFlow(np.zeros((4, 5, 2)), loops=False)
