"""Soft forces keep particles apart at the start, but only as far as there is room."""

import pytest
import torch
from simulate import Simulation

from abprl import Kind, World
from abprl.errors import SettingError
from abprl.forces import Pair
from abprl.physics._placing import placement
from abprl.physics._placing.starts import check_starts
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.particles.bodies import Body

YUKAWA = Pair("10 * sigma / r * exp(-3 * (r - sigma))", cutoff="sigma + 2")
GRID = [(4 * x - 8, 4 * y - 8) for x in range(5) for y in range(5)]


def cold(name, count, **settings):
    return Kind(name, count, diffusion=0.01, **settings)


def started(*kinds, **settings):
    world = World(20.0, kinds, forces={"yukawa": YUKAWA}, **settings)
    check_starts(world)
    return Simulation(world, "torch", replicas=2)


@pytest.mark.parametrize(("count", "apart"), [(10, 2.6), (50, 2.6), (120, 1.8)])
def test_particles_start_as_far_apart_as_heat_or_a_grid_keeps_them(count, apart):
    assert not len(find_pairs(started(cold("a", count)).state.position, 20.0, apart).first)


@pytest.mark.parametrize("settings", [{}, {"periodic": False}, {"integrator": "long"}])
@pytest.mark.parametrize(
    "kinds",
    [
        [cold("a", 120)],
        [cold("a", 120, solid=True)],
        [cold("a", 120, start="cluster")],
        [cold("a", 60), cold("b", 40, diameter=1.3)],
        [cold("a", 20, start={"radius": 4})],
        [cold("a", 2, start=[(0, 0), (1.5, 0)])],
        [cold("a", 30), cold("posts", 25, pinned=True, start=GRID)],
        [cold("a", 1, start=(0, 2)), Kind.of_bodies("rod", Body("rod", 1.0), start=(0, 0))],
    ],
)
def test_what_has_room_starts_and_runs(kinds, settings):
    simulation = started(*kinds, **settings)
    assert simulation.run(70).travelled.abs().max() < 0.3


def test_caught_prey_find_a_gap_in_a_soft_crystal():
    simulation = started(cold("prey", 120), cold("predator", 1, capture_radius=1.0))
    state, caught = simulation.state, torch.zeros_like(simulation.state.angle, dtype=torch.bool)
    caught[:, :5] = True
    world, streams = simulation.backend.world, state.streams("test")
    assert placement.respawn(world, state.position, caught, streams)[1].equal(caught)


def test_the_refusal_of_a_crowd_that_the_step_cannot_follow_names_the_step():
    with pytest.raises(SettingError, match="at this time step"):
        started(cold("a", 1000), integrator="long")
    started(cold("a", 1000))
