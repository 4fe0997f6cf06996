"""Sizes, mobilities, and solid particles that are pinned or hunt."""

import pytest
import torch
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation
from support import assert_mean

from abprl import Kind, World
from abprl.backends import Conditions
from abprl.errors import SettingError
from abprl.physics.box.geometry import length
from abprl.physics.particles import wca


def least_gap(world, position):
    """The least distance between two particles, in their mean diameters."""
    diameter = world.per_particle("diameter")
    distance = length(world.space.separation(position[:, :, None], position[:, None]))
    distance.diagonal(0, 1, 2).fill_(torch.inf)
    return (2 * distance / (diameter[:, None] + diameter)).min()


def test_two_sizes_repel_at_their_mean_diameter_and_move_at_their_own_mobility(backend):
    kinds = [
        Kind("small", 1, solid=True, start=(0, 0), mobility=2.0, **NO_NOISE),
        Kind("large", 1, solid=True, start=(6, 0), diameter=10.0, mobility=0.1, **NO_NOISE),
    ]
    moved = Simulation(World(40.0, kinds), backend).run(1).travelled[0, :, 0] / 1.5e-5
    force = 2400 / 6 * (2 * (5.5 / 6) ** 12 - (5.5 / 6) ** 6)
    assert moved.tolist() == pytest.approx([-2 * force, 0.1 * force], rel=1e-4)


@pytest.mark.parametrize(("diameter", "large", "small"), [(10.0, 3, 450), (1.4, 250, 300)])
def test_a_dense_mixture_starts_and_stays_free_of_overlaps(backend, diameter, large, small):
    kinds = [Kind("small", small, solid=True), Kind("large", large, solid=True, diameter=diameter)]
    world = World(35.0, kinds)
    simulation = Simulation(world, backend)
    assert least_gap(world, simulation.snapshot().position) >= wca.CUTOFF
    end = simulation.run(5000 if backend == "cpu" else 30, 20.0)
    assert 1.03 < least_gap(world, end.position) < wca.CUTOFF


def test_a_pinned_solid_stops_a_swimmer(backend):
    kinds = [
        Kind("swimmer", 1, solid=True, start=(-1.7, 0), start_angle=0, **NO_NOISE),
        Kind("post", 1, solid=True, pinned=True, diameter=2.0, start=(0, 0)),
    ]
    end = Simulation(World(20.0, kinds), backend).run(300, torch.tensor([20.0, 0.0]))
    assert end.position[0].flatten().tolist() == pytest.approx(
        [-1.5 * wca.CUTOFF, 0, 0, 0], abs=0.01
    )


def test_a_solid_predator_pushes_and_catches(backend):
    kinds = [
        Kind("prey", 1, solid=True, start=(1.25, 0), start_angle=0, **NO_NOISE),
        Kind("hunter", 1, solid=True, capture_radius=1.2, start=(0, 0), start_angle=0, **NO_NOISE),
        Kind("rival", 1, solid=True, capture_radius=1.2, start=(0, 1.1), **NO_NOISE),
    ]
    end = Simulation(World(40.0, kinds), backend).run(300, torch.tensor([0.0, 20.0, 0.0]))
    assert end.captures.tolist() == [[1, 1, 0]] and end.travelled[0, 2, 1] > 0.005


def test_a_pinned_particle_is_not_caught(backend):
    world = World(20.0, [Kind("source", 1, pinned=True, start=(0.5, 0)), FIXED_PREDATOR])
    end = Simulation(world, backend).run(5)
    assert end.position[0, 0].tolist() == [0.5, 0] and not end.captures.any()


def test_a_pinned_particle_has_angular_noise_only_if_asked(backend):
    kinds = [
        Kind("rotors", 2000, rotational_diffusion=1.0, pinned=True, start_angle=0),
        Kind("posts", 5, pinned=True, start_angle=0),
    ]
    end = Simulation(World(20.0, kinds, dt=1e-3), backend).run(50)
    assert_mean(end.angle[0, :2000] ** 2, 2 * 0.05)
    assert not end.angle[0, 2000:].any() and not end.travelled.any()


def test_each_particle_may_diffuse_at_its_own_rate(backend):
    world = World(20.0, [Kind("free", 2000, 1.0, 1.0, start_angle=0)], dt=1e-3)
    scale = torch.tensor([[4.0, 0.0], [0.0, 0.5]]).double().repeat(1000, 1)[None]
    end = Simulation(world, backend).run(20, conditions=Conditions(diffusion_scale=scale))
    assert_mean(end.travelled[0, ::2] ** 2, 2 * 4 * 0.02)
    assert_mean(end.angle[0, 1::2] ** 2, 2 * 0.5 * 0.02)
    assert not end.travelled[0, 1::2].any() and not end.angle[0, ::2].any()


def test_a_crowded_box_goes_on_through_many_captures():
    world = World(20.0, [Kind("prey", 235, solid=True), FIXED_PREDATOR])
    end = Simulation(world).run(40_000, 20.0)
    assert end.captures[0, -1] > 20 and least_gap(world, end.position)[()] > 1


@pytest.mark.parametrize("name", [None, "", 3])
def test_a_kind_needs_a_name(name):
    with pytest.raises(SettingError, match="names the kind"):
        Kind(name, 1)


def test_the_time_step_is_checked_against_mobility_and_size():
    for settings in ({"mobility": 30.0}, {"diameter": 0.3}):
        with pytest.raises(SettingError, match=r"dt=1.5e-05 .* unstable"):
            World(20.0, [Kind("solid", 2, solid=True, **settings)])
