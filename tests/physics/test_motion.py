"""Free particles against closed forms, with every parameter away from its default."""

import cmath
import math

import pytest
import torch
from scipy import stats
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl.physics.box.geometry import minimum_image
from abprl.physics.world import Kind, World

DIFFUSION, ROTATION, SPEED, TORQUE, DT = 0.7, 1.3, 6.0, 2.1, 2e-3


def free_world(particles, integrator="euler", box=9.0):
    kinds = [Kind("free", particles, DIFFUSION, ROTATION)]
    return World(box, kinds, dt=DT, integrator=integrator, long_dt=0.04)


def size_for(backend):
    return 100_000 if backend == "cpu" else 4000


@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_mean_square_displacement_and_orientation_decay(backend, integrator):
    simulation = Simulation(free_world(size_for(backend), integrator), backend)
    start, end = simulation.snapshot(), simulation.run(400, SPEED, TORQUE)
    time, rate = 400 * DT, complex(ROTATION, -TORQUE)
    swimming = (time / rate - (1 - cmath.exp(-rate * time)) / rate**2).real
    assert_mean(end.travelled.square().sum(-1), 4 * DIFFUSION * time + 2 * SPEED**2 * swimming)
    turned = end.angle - start.angle
    assert_mean(turned.cos(), math.exp(-ROTATION * time) * math.cos(TORQUE * time))
    assert_mean(turned.sin(), math.exp(-ROTATION * time) * math.sin(TORQUE * time))


def test_each_kind_has_its_own_diffusion(backend):
    world = World(9.0, [Kind("slow", 2000, 0.2, 3.0), Kind("quick", 2000, 2.0, 0.5)], dt=DT)
    simulation = Simulation(world, backend)
    start, end = simulation.snapshot(), simulation.run(51)
    for kind in world.kinds:
        members, time = world.slices[kind.name], 51 * DT
        assert_mean(end.travelled[:, members].square().sum(-1), 4 * kind.diffusion * time)
        decay = math.exp(-kind.rotational_diffusion * time)
        assert_mean((end.angle - start.angle)[:, members].cos(), decay)


def test_speed_and_torque_are_per_particle_and_take_effect_at_once(backend):
    simulation = Simulation(World(9.0, [Kind("free", 2, **NO_NOISE)], dt=DT), backend)
    simulation.put(angle=0.0).run(50, speed=[1.0, 0.0], torque=[0.0, 3.0])
    end = simulation.run(50, speed=[-4.0, 2.0], torque=0.0)
    expected = [[0.1 - 0.4, 0.0], [0.2 * math.cos(0.3), 0.2 * math.sin(0.3)]]
    torch.testing.assert_close(end.travelled[0].float(), torch.tensor(expected))
    assert end.step.tolist() == [100]


def test_a_world_cannot_be_changed_under_a_backend(backend):
    simulation = Simulation(free_world(1), backend)
    with pytest.raises(AttributeError):
        simulation.backend.world.dt = 1.0
    with pytest.raises(AttributeError):
        simulation.backend.world = free_world(2)


def test_positions_stay_in_the_box_and_follow_the_way_travelled(backend):
    simulation = Simulation(free_world(200, box=3.0), backend)
    start, end = simulation.snapshot(), simulation.run(600, speed=20.0)
    assert end.travelled.abs().max() > 3 * 3.0
    assert end.position.min() >= -1.5 and end.position.max() < 1.5
    assert minimum_image(start.position + end.travelled - end.position, 3.0).abs().max() < 1e-9


def test_backends_agree_in_distribution():
    world = World(14.0, [Kind("solid", 100, solid=True)], dt=3e-5)
    ends = [Simulation(world, name, replicas=10).run(300, 40.0, 5.0) for name in ("cpu", "torch")]
    # The starts are the same, which makes the test conservative; neighbours' collisions do not.
    for sample in (lambda end: end.travelled.norm(dim=-1), lambda end: end.angle):
        assert stats.ks_2samp(*(sample(end).flatten() for end in ends)).pvalue > 1e-4


def test_a_huge_box_and_a_long_run_keep_their_accuracy():
    """In float32, a step of 1.5e-5 at x = 49,000 would be lost altogether."""
    simulation = Simulation(World(1e5, [Kind("free", 1, **NO_NOISE)]))
    end = simulation.put(position=(49_000.0, 0.0), angle=0.0).run(2_000_000, speed=1.0)
    # 512 float32 additions between folds round by at most 2⁻²⁴ each.
    assert end.position[0, 0, 0].item() - 49_000 == pytest.approx(30.0, rel=512 * 2**-24)
