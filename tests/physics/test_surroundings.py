import math

import pytest
import torch
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl.physics.box.geometry import length, minimum_image, unit_vector
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World


def test_passive_particles_fill_the_ring_between_obstacle_and_wall_evenly(backend):
    surroundings = Surroundings(wall=3.0, obstacles=[(0.0, 0.0, 1.0)])
    world = World(7.0, [Kind("free", 2000, start=(1.1, 0.0))], dt=5e-3, surroundings=surroundings)
    # The slowest radial mode relaxes in about (3 - 1)² / π² = 0.4.
    radius = length(Simulation(world, backend).run(600).position)
    assert radius.min() >= 1.0 - 1e-6 and radius.max() <= 3.0 + 1e-6
    assert_mean(radius**2, (3.0**2 + 1.0**2) / 2)
    assert_mean(radius > 2.8, (3.0**2 - 2.8**2) / (3.0**2 - 1.0**2))


def test_swimmers_pressed_to_the_wall_form_a_layer_of_thickness_d_over_v(backend):
    kinds = [Kind("free", 2000, diffusion=2.0, rotational_diffusion=0.0, start=(999.9, 0.0))]
    world = World(2100.0, kinds, dt=2e-4, surroundings=Surroundings(wall=1000.0))
    end = Simulation(world, backend).put(angle=0.0).run(600, speed=20.0)
    # The bias of a mirrored Euler step is below one step's drift.
    assert_mean(1000.0 - length(end.position), 2.0 / 20.0, slack=20.0 * 2e-4)


def test_a_step_into_an_obstacle_is_mirrored(backend):
    surroundings = Surroundings(obstacles=[(3.0, -1.0, 1.0)])
    world = World(10.0, [Kind("free", 1, **NO_NOISE)], dt=0.01, surroundings=surroundings)
    end = Simulation(world, backend).put(position=(1.97, -1.0), angle=0.0).run(1, speed=10.0)
    assert end.position[0, 0].tolist() == pytest.approx([1.93, -1.0], abs=1e-6)


def flow_world(particles, dt):
    surroundings = Surroundings(flow_speed=3.0, flow_periods=2)
    return World(8.0, [Kind("tracer", particles, **NO_NOISE)], dt=dt, surroundings=surroundings)


def test_the_flow_follows_its_stream_function_and_turns_at_half_its_vorticity(backend):
    simulation = Simulation(flow_world(100, dt=1e-3), backend)
    start, end = simulation.snapshot(), simulation.run(1)
    position, wavenumber = start.position.requires_grad_(), 2 * math.pi * 2 / 8.0
    stream = 3.0 / wavenumber * (wavenumber * position).cos().prod(-1)
    (slope,) = torch.autograd.grad(stream.sum(), position)
    velocity = torch.stack((slope[..., 1], -slope[..., 0]), dim=-1)
    torch.testing.assert_close(end.travelled / 1e-3, velocity, atol=1e-5, rtol=0)
    # The vorticity is minus the Laplacian of the stream function, so 2k² times it.
    turned = minimum_image(end.angle - start.angle, math.tau)
    torch.testing.assert_close(turned / 1e-3, wavenumber**2 * stream.detach(), atol=1e-4, rtol=0)


def test_a_tracer_near_a_vortex_centre_circles_it_and_keeps_facing_outward(backend):
    end = Simulation(flow_world(1, 2e-4), backend).put(position=(0.01, 0.0), angle=0.0).run(1000)
    expected = unit_vector(torch.tensor(3.0 * math.pi / 2 * 0.2, dtype=torch.float64))
    torch.testing.assert_close(end.position[0, 0] / 0.01, expected, atol=1e-3, rtol=0)
    torch.testing.assert_close(unit_vector(end.angle[0, 0]), expected, atol=1e-3, rtol=0)


def test_a_pinned_particle_stays_put_in_a_flow(backend):
    kinds = [Kind("post", 1, pinned=True, start=(0.7, 0.2))]
    world = World(8.0, kinds, dt=1e-3, surroundings=Surroundings(flow_speed=3.0))
    assert Simulation(world, backend).run(20, speed=5.0).position.tolist() == [[[0.7, 0.2]]]
