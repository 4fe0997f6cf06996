import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl.backends._cpu import neighbours
from abprl.backends._torch import Repulsion
from abprl.physics.box.geometry import length, minimum_image, unit_vector, wrap
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.particles import wca
from abprl.physics.world import Kind, World


def all_pairs_force(position, box, epsilon):
    """Minus the gradient of the WCA energy, by autograd."""
    position = position.clone().requires_grad_()
    first, second = torch.triu_indices(len(position), len(position), 1)
    distance = length(minimum_image(position[first] - position[second], box))
    distance = distance[distance < 2 ** (1 / 6)]
    (4 * epsilon * (distance**-12 - distance**-6)).sum().backward()
    return -position.grad


def assert_first_move_is_the_force(world, backend, position):
    moved = Simulation(world, backend).put(position=position).run(1).travelled[0]
    expected = all_pairs_force(position, world.box, world.epsilon)
    # The stiffest contact's u'', times float32's error in the distances of a few neighbours.
    closest = length(find_pairs(position[None], world.box, 2.0).separation).min().item()
    stiffness = 24 * world.epsilon * 26 * closest**-14
    torch.testing.assert_close(moved / world.dt, expected, rtol=0, atol=1e-6 * stiffness)


def squeezed_cluster(particles, box, spacing):
    world = World(box / spacing * wca.CUTOFF, [Kind("solid", particles, start="cluster")])
    return Simulation(world).snapshot().position[0] * spacing / wca.CUTOFF


def test_forces_in_a_collapsed_cluster_across_the_corner_equal_the_all_pairs_sum(backend):
    position = wrap(squeezed_cluster(255, 70.0, 0.85) + 35.0, 70.0)
    listed = torch.bincount(find_pairs(position[None], 70.0, neighbours.REACH).first)
    assert listed.max() > neighbours.FIRST_WIDTH, "the list must have had to grow"
    world = World(70.0, [Kind("solid", 255, solid=True, **NO_NOISE)], epsilon=1.0)
    assert_first_move_is_the_force(world, backend, position)


@pytest.mark.parametrize("name", ["cpu", "torch"])
@given(side=st.integers(3, 14), seed=st.integers(0, 999), shift=st.floats(-20, 20))
def test_forces_equal_the_all_pairs_sum_in_boxes_of_any_size(name, side, seed, shift):
    box = side * 1.1
    sites = torch.cartesian_prod(*[torch.arange(side, dtype=torch.float64) * 1.1] * 2)
    shake = torch.rand(sites.shape, generator=torch.Generator().manual_seed(seed)) * 0.1
    kept = side**2 // 2
    world = World(box, [Kind("solid", kept, solid=True, **NO_NOISE)])
    assert_first_move_is_the_force(world, name, wrap(sites + shake + shift, box)[:kept])


@pytest.mark.parametrize("x", [-10.0, math.nextafter(10.0, 0), math.nextafter(-10.0, 0), -1e-300])
def test_particles_on_an_edge_keep_their_neighbours(backend, x):
    far = [[column * 1.3 - 9, row * 1.3 + 3] for column in range(14) for row in range(11)]
    position = torch.tensor([[x, 0.0], [x + 1.05, 0.0], [x - 1.08, 0.0], *far], dtype=torch.float64)
    position[1:] = wrap(position[1:], 20.0)
    world = World(20.0, [Kind("solid", len(position), solid=True, **NO_NOISE)])
    assert_first_move_is_the_force(world, backend, position)


def test_the_repulsion_can_be_had_without_a_backend():
    world, position = World(9.0, [Kind("solid", 7, solid=True)]), squeezed_cluster(7, 9.0, 1.0)
    force, _ = Repulsion(world, torch.arange(7), position[None]).force(position[None])
    torch.testing.assert_close(force[0], all_pairs_force(position, 9.0, 100.0))


def test_only_solid_kinds_repel(backend):
    kinds = [Kind("ghost", 1, **NO_NOISE), Kind("solid", 2, solid=True, **NO_NOISE)]
    simulation = Simulation(World(9.0, kinds), backend)
    moved = simulation.put(position=[[0.1, 0.0], [0.0, 0.0], [1.1, 0.0]]).run(1).travelled[0, :, 0]
    assert moved[0] == 0 and moved[1] < 0 < moved[2]


def test_backends_agree_step_for_step_without_noise():
    world = World(12.0, [Kind("solid", 60, solid=True, **NO_NOISE)], dt=3e-5)
    torque = torch.linspace(-20, 20, 60)
    compiled, plain = Simulation(world, "cpu"), Simulation(world, "torch")
    start = compiled.snapshot()
    for steps in (1, 1, 10, 700):
        ours, theirs = compiled.run(steps, 60.0, torque), plain.run(steps, 60.0, torque)
        assert minimum_image(ours.position - theirs.position, 12.0).abs().max() < 1e-4
        assert (unit_vector(ours.angle) - unit_vector(theirs.angle)).abs().max() < 1e-5
    assert len(find_pairs(ours.position, 12.0, wca.CUTOFF).first) > 20, "they must have collided"
    assert length(ours.position - start.position).max() > 2 * neighbours.SKIN


def test_two_passive_particles_reach_the_boltzmann_distribution():
    """The share of time in contact is the Boltzmann weight of the shell inside the cutoff."""
    world = World(2.6, [Kind("solid", 2, solid=True)], epsilon=1.0, dt=1e-4)
    simulation = Simulation(world, replicas=400)
    simulation.run(3000)
    touching = []
    for _ in range(40):
        position = simulation.run(100).position
        touching.append(length(minimum_image(position[:, 0] - position[:, 1], 2.6)) < wca.CUTOFF)
    radius = torch.linspace(0.7, wca.CUTOFF, 2000, dtype=torch.float64)
    weight = torch.exp(-(4 * (radius**-12 - radius**-6) + 1))
    shell = torch.trapezoid(2 * math.pi * radius * weight, radius).item()
    expected = shell / (shell + 2.6**2 - math.pi * wca.CUTOFF**2)
    assert_mean(torch.stack(touching).double().mean(0), expected)
