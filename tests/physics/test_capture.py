import math

import pytest
import torch
from scipy import stats
from simulate import CAPTURE_RADIUS, FIXED_PREDATOR, NO_NOISE, Simulation
from support import assert_mean

from abprl.physics.box.geometry import length, minimum_image
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles import wca
from abprl.physics.world import Kind, World


def passive_rate_per_particle(box, radius, diffusion):
    """From the series for diffusion to a square array of absorbing discs."""
    covered = math.pi * radius**2 / box**2
    series = -math.log(covered) - 1.4763 + 2 * covered - covered**2 / 2
    return diffusion * 4 * math.pi * (1 - covered) / (series * box**2)


@pytest.mark.parametrize("integrator", ["euler", "long"])
@pytest.mark.parametrize("predator_diffusion", [0.0, 1.0])
def test_passive_capture_current(backend, integrator, predator_diffusion):
    diffusion, dt = 2.5, 2e-3 if backend == "cpu" else 6e-3
    predator = Kind("predator", 1, predator_diffusion, capture_radius=CAPTURE_RADIUS)
    kinds = [
        Kind("prey", 159 if backend == "cpu" else 30, diffusion - predator_diffusion),
        predator,
    ]
    short_dt = dt if integrator == "euler" else 1e-5
    world = World(9.0, kinds, dt=short_dt, integrator=integrator, long_dt=dt)
    simulation = Simulation(world, backend, replicas=300 if backend == "cpu" else 30)
    before = simulation.run(round(1.2 / short_dt)).captures[:, -1]
    end = simulation.run(round(2.4 / short_dt))
    # Testing only the ends of steps shrinks the disc (Broadie, Glasserman and Kou's correction).
    missed = 0.5826 * math.sqrt(2 * diffusion * short_dt)
    expected = passive_rate_per_particle(9.0, CAPTURE_RADIUS - missed, diffusion)
    assert_mean((end.captures[:, -1] - before) / (2.4 * kinds[0].count), expected)
    assert torch.equal(end.captures[:, :-1].sum(1), end.captures[:, -1])


def test_a_straight_swimmer_is_caught_on_the_step_that_it_arrives(backend):
    """The predator sits on the edge, so the way to it leads across the boundary."""
    predator = Kind("predator", 1, capture_radius=1.0, pinned=True, start=(-10, 0))
    simulation = Simulation(World(20.0, [Kind("prey", 1, **NO_NOISE), predator], dt=0.01), backend)
    simulation.put(position=[[8.05, 0.0], [-10.0, 0.0]], angle=0.0)
    assert simulation.run(9, speed=10.0).captures.tolist() == [[0, 0]]
    end = simulation.run(1, speed=10.0)
    assert end.captures.tolist() == [[1, 1]]
    assert end.position[0, 1].tolist() == [-10.0, 0.0]
    assert end.travelled[0, 0, 0].item() == pytest.approx(1.0, abs=1e-5)


def test_respawning_is_uniform_between_the_disc_and_the_wall(backend):
    world = World(9.0, [Kind("prey", 3000), FIXED_PREDATOR], surroundings=Surroundings(wall=4.0))
    end = Simulation(world, backend).put(position=0.0, angle=0.0).run(1)
    assert end.captures[0, -1] == 3000
    (x, y), angle = end.position[0, :-1].T, end.angle[0, :-1]
    area = (x**2 + y**2 - CAPTURE_RADIUS**2) / (4.0**2 - CAPTURE_RADIUS**2)
    for share in (area, y.atan2(x) / math.tau + 0.5, angle / math.tau + 0.5):
        assert share.min() >= 0 and share.max() <= 1
        assert stats.kstest(share, "uniform").pvalue > 1e-4


def test_solid_prey_respawn_without_overlaps(backend):
    world = World(9.0, [Kind("prey", 25, solid=True, **NO_NOISE), FIXED_PREDATOR])
    simulation = Simulation(world, backend, replicas=40)
    simulation.state.position[:, 0] = 0.0
    end = simulation.run(1)
    assert (end.captures[:, 0] == 1).all()
    assert length(end.position[:, :-1]).min() > CAPTURE_RADIUS
    assert len(find_pairs(end.position[:, :-1], 9.0, wca.CUTOFF - 1e-6).first) == 0


def test_each_capture_goes_to_one_of_several_moving_predators(backend):
    world = World(15.0, [Kind("hunters", 3, capture_radius=1.5), Kind("prey", 700)], dt=2e-3)
    end = Simulation(world, backend).run(100, speed=20.0)
    assert end.captures[0, :3].min() > 0
    assert end.captures[0, :3].sum() == end.captures[0, 3:].sum()
    gaps = minimum_image(end.position[0, 3:, None] - end.position[0, :3], 15.0)
    assert length(gaps).min() > 1.5 - 1e-5
