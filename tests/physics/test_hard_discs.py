"""Long steps for solid particles: the mirror, the choice of the step, and where they stop."""

import math

import pytest
import torch
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl import Kind, Surroundings, World
from abprl.errors import SettingError, SimulationError
from abprl.forces import External
from abprl.physics.box.geometry import length
from abprl.physics.particles import wca


def long(box, kinds, speed=0.0, **settings):
    return World(box, kinds, integrator="long", **settings).paced({kinds[0].name: speed})


def test_the_hard_diameter_is_the_papers():
    assert wca.hard_diameter(100.0, 1.0) == pytest.approx(wca.EFFECTIVE_DIAMETER, abs=1e-5)


def test_an_overlap_becomes_a_gap_shared_by_mobility(backend):
    kinds = [
        Kind("quick", 1, solid=True, mobility=3.0, **NO_NOISE),
        Kind("slow", 1, solid=True, **NO_NOISE),
    ]
    simulation = Simulation(long(9.0, kinds, 10.0), backend).put([[0, 0], [wca.CUTOFF - 0.01, 0]])
    assert simulation.run(1).travelled[0, :, 0].tolist() == pytest.approx([-0.015, 0.005], abs=1e-6)


def test_two_discs_are_as_often_near_contact_as_area_says(backend):
    world = long(2.6, [Kind("solid", 2, solid=True)])
    position = Simulation(world, backend, replicas=4000).run(8000).position
    distance = length(world.space.separation(position[:, 0], position[:, 1]))
    hole = math.pi * wca.EFFECTIVE_DIAMETER**2
    assert distance.min() > wca.EFFECTIVE_DIAMETER - 1e-4
    assert_mean(distance < 1.15, (math.pi * 1.15**2 - hole) / (2.6**2 - hole))


def test_backends_agree_step_for_step_with_walls_and_a_force():
    kinds = [Kind("solid", 40, solid=True, **NO_NOISE)]
    world = long(20.0, kinds, 20.0, surroundings=Surroundings(6.0), forces={"f": External("y")})
    ours, theirs = (Simulation(world, name).run(1500, 20.0, 3.0) for name in ("cpu", "torch"))
    torch.testing.assert_close(ours.position, theirs.position, rtol=0, atol=2e-3)
    assert length(ours.travelled).min() < 0.2 and length(ours.position).max() <= 6


def test_the_step_follows_speed_size_and_packing():
    def step(speed=20.0, box=20.0, diameter=1.0):
        return long(box, [Kind("solid", 50, solid=True, diameter=diameter)], speed).step

    assert (step(0.0), step(), step(100.0)) == pytest.approx((1e-3, 5e-4, 1e-4))
    assert step(diameter=0.5) == pytest.approx(2.5e-4) and step(box=8.5) < step() / 4


def test_soft_particles_are_refused():
    with pytest.raises(SettingError, match="hard discs"):
        long(20.0, [Kind("solid", 2, solid=True)], epsilon=1.0)


def squeezed(strength):
    trap = {"trap": External("k * sqrt(1 + x**2 + y**2)", parameters={"k": strength})}
    world = long(40.0, [Kind("solid", 100, solid=True, start="cluster")], 20.0, forces=trap)
    simulation = Simulation(world, replicas=20)
    return [simulation.run(20_000) for _ in range(2)][-1]


def test_a_mild_jam_holds_and_a_tight_one_stops_the_run():
    assert length(squeezed(5.0).position).max() < 9
    with pytest.raises(SimulationError, match=r"too tightly .* env.long_dt"):
        squeezed(25.0)


def test_a_force_that_long_steps_would_get_wrong_stops_the_run(backend):
    world = long(20.0, [Kind("free", 9)], forces={"trap": External("25 * x**2")})
    with pytest.raises(SimulationError, match=r"forces.trap is too stiff .* env.long_dt"):
        Simulation(world, backend).run(1000)
