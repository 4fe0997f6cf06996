import math

import pytest
import torch
from simulate import Simulation

from abprl.physics.box.geometry import length, minimum_image, wrap
from abprl.physics.fields._mesh_field import mesh_field
from abprl.physics.fields.chemical import direct_field
from abprl.physics.world import Kind, World


def field_of(simulation, receivers):
    field = simulation.backend.chemical_field(simulation.state.position, receivers)
    return field.concentration.cpu(), field.gradient.cpu()


@pytest.mark.parametrize("receivers", [slice(0, 21), slice(21, 58)])
def test_field_and_gradient_equal_the_formula_and_its_autograd(backend, receivers):
    world = World(13.0, [Kind("silent", 21), Kind("source", 37, emits=True)], decay_length=3.0)
    simulation = Simulation(world, backend, replicas=2)
    position = simulation.snapshot().position
    probe = position[:, receivers].clone().requires_grad_()
    distance = length(minimum_image(probe[:, :, None] - position[:, None, 21:], 13.0))
    distance = distance.masked_fill(distance == 0, 1e9)
    expected = (torch.exp(-distance / 3.0) / (4 * math.pi * distance)).sum(-1)
    expected.sum().backward()
    concentration, gradient = field_of(simulation, receivers)
    torch.testing.assert_close(concentration, expected.detach(), rtol=1e-5, atol=0)
    torch.testing.assert_close(gradient, probe.grad, rtol=1e-5, atol=1e-6)


def test_a_far_source_still_gives_a_direction(backend):
    kinds = [Kind("prey", 1, start=(0, 0)), Kind("source", 1, emits=True, start=(1500, -1500))]
    _, gradient = field_of(Simulation(World(4000.0, kinds), backend), slice(0, 1))
    assert gradient.sign().tolist() == [[[1, -1]]]


def test_particles_in_one_place_get_a_finite_field(backend):
    world = World(9.0, [Kind("source", 2, emits=True, start=(1, 1))])
    concentration, gradient = field_of(Simulation(world, backend), slice(0, 2))
    assert concentration.isfinite().all() and (gradient == 0).all()


@pytest.mark.parametrize("start", ["random", "cluster"])
@pytest.mark.parametrize(("box", "decay_length"), [(77.0, 10.0), (240.0, 10.0), (240.0, 1.0)])
def test_the_mesh_is_within_one_percent_of_the_direct_sum(box, start, decay_length):
    kinds = [Kind("source", 3000, solid=True, emits=True, start=start), Kind("silent", 50)]
    position = wrap(Simulation(World(box, kinds)).snapshot().position + box / 2, box)
    arguments = position, torch.arange(3000), slice(2500, 3050), box, decay_length
    for mesh, direct in zip(mesh_field(*arguments), direct_field(*arguments), strict=True):
        assert (mesh - direct).norm() < 0.01 * direct.norm()


@pytest.mark.parametrize(("decay_length", "method"), [(3.0, mesh_field), (50.0, direct_field)])
def test_large_systems_use_the_mesh_where_it_is_accurate(decay_length, method):
    world = World(60.0, [Kind("source", 1100, emits=True)], decay_length=decay_length)
    simulation = Simulation(world, "torch")
    position = simulation.snapshot().position
    expected = method(position, torch.arange(1100), slice(0, 1100), 60.0, decay_length)
    torch.testing.assert_close(field_of(simulation, slice(0, 1100)), tuple(expected))
