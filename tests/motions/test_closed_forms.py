"""Each motion against what is known of it. Triton's interpreter runs these too, in fewer steps."""

import math

import pytest
import torch
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl import External, Flow, Kind, Surroundings, World
from abprl.motions import Ellipsoid, Inertial, OrnsteinUhlenbeck, Steered
from abprl.physics.box.geometry import length, wrap

PARTICLES = 4000


def steps_on(backend):
    return 60 if backend == "triton" else 600


def test_an_ornstein_uhlenbeck_swimmer_in_a_trap(backend):
    k, tau, speed, diffusion, time = 1.0, 0.6, 3.0, 0.5, 3.5
    kind = Kind("a", PARTICLES, diffusion, start=(0, 0), motion=OrnsteinUhlenbeck(tau))
    trap = External("0.5 * k * (x**2 + y**2)", parameters={"k": k})
    world = World(60.0, [kind], time / steps_on(backend), forces={"trap": trap})
    end = Simulation(world, backend).run(steps_on(backend), speed)
    expected = 2 * diffusion / k + speed**2 / (k * (k + 1 / tau))
    # Euler's steps add the share k dt / 2, and the start is not quite forgotten.
    slack = expected * (k * world.dt / 2 + 4 * math.exp(-2 * k * time))
    assert_mean(end.position.square().sum(-1), expected, slack)
    assert_mean(end.variables["propulsion"] ** 2, 1.0)


def test_the_propulsion_is_gaussian_and_forgets_in_the_persistence_time(backend):
    world = World(60.0, [Kind("a", PARTICLES, motion=OrnsteinUhlenbeck(0.5))], 0.04)
    simulation = Simulation(world, backend)
    first, last = (
        state.heading * state.variables["propulsion"][..., None]
        for state in (simulation.snapshot(), simulation.run(10))
    )
    assert_mean((first * last).sum(-1), math.exp(-0.4 / 0.5))
    for propulsion in (first, last):
        assert_mean(propulsion**4, 3 * 0.5**2)


def test_the_mean_square_velocity_of_an_inertial_swimmer(backend):
    mass, speed, diffusion, rotation, time = 0.5, 4.0, 0.7, 2.0, 2.4
    kind = Kind("a", PARTICLES, diffusion, rotation, motion=Inertial(mass))
    simulation = Simulation(World(60.0, [kind], time / steps_on(backend)), backend)

    def square(state):
        return state.variables["velocity_x"] ** 2 + state.variables["velocity_y"] ** 2

    assert_mean(square(simulation.snapshot()), 2 * diffusion / mass)
    expected = 2 * diffusion / mass + speed**2 / (1 + mass * rotation)
    slack = 4 * speed**2 * math.exp(-2 * time / mass)
    assert_mean(square(simulation.run(steps_on(backend), speed)), expected, slack)


def test_a_velocity_relaxes_in_the_mass_times_the_mobility(backend):
    kind = Kind("a", 1, **NO_NOISE, mobility=2.0, start=(0, 0), motion=Inertial(0.25))
    world = World(60.0, [kind], 0.025, forces={"pull": External(force=[3, 0])})
    end = Simulation(world, backend).run(20)
    assert end.variables["velocity_x"].item() == pytest.approx(6 * (1 - math.exp(-1)), rel=1e-5)
    # The position runs half a step ahead.
    assert end.position[0, 0, 0].item() == pytest.approx(3 * math.exp(-1), abs=6 * world.dt / 2)


def test_a_wall_mirrors_the_velocity(backend):
    kind = Kind("a", 1, **NO_NOISE, start=(0, 0), motion=Inertial(1e6))
    world = World(20.0, [kind], 0.1, surroundings=Surroundings(segments=[(1.05, -8, 1.05, 8)]))
    simulation = Simulation(world, backend)
    simulation.state.variables["velocity_x"].fill_(2.0)
    simulation.state.variables["velocity_y"].fill_(1.0)
    end = simulation.run(10)
    found = (*end.position[0, 0], *end.variables.values())
    assert [one.item() for one in found] == pytest.approx([0.1, 1.0, -2.0, 1.0], abs=1e-4)


def test_an_inertial_gas_stays_even_and_thermal_between_walls(backend):
    kind = Kind("a", PARTICLES, motion=Inertial(0.2))
    world = World(6.0, [kind], 0.03, surroundings=Surroundings(wall=2.5))
    end = Simulation(world, backend).run(steps_on(backend))
    assert_mean(length(end.position) > 2.3, 1 - (2.3 / 2.5) ** 2)
    assert_mean(end.variables["velocity_x"] ** 2, 1 / 0.2)


def test_perrins_mobilities():
    found = Ellipsoid(2.0).parameters
    assert found["along"] / found["across"] == pytest.approx(0.6895 / 0.6020, rel=2e-4)
    assert found["along"] + found["across"] == pytest.approx(2.0)
    # A sphere, on both sides of the series; a disc, whose frictions are 16 and 32/3; a needle.
    for aspect_ratio, ratio, error in (
        *((1 + small, 1 + small / 5, 1e-7) for small in (0.0, 4e-5, 6e-5, -6e-5)),
        (1e-6, 2 / 3, 1e-5),
        (1e9, 2 * (math.log(2e9) - 0.5) / (math.log(2e9) + 0.5), 1e-6),
    ):
        found = Ellipsoid(aspect_ratio).parameters
        assert found["along"] / found["across"] == pytest.approx(ratio, abs=error)


def test_a_passive_rod_spreads_along_its_axis_until_it_has_turned(backend):
    rod, rotation, time = Ellipsoid(30.0), 0.4, 0.5
    kind = Kind("a", PARTICLES, 2.0, rotation, start=(0, 0), start_angle=0.0, motion=rod)
    replicas, steps = (1, 20) if backend == "triton" else (10, 50)
    end = Simulation(World(60.0, [kind], time / steps), backend, replicas).run(steps)
    along, across = 2.0 * rod.parameters["along"], 2.0 * rod.parameters["across"]
    excess = (along - across) * (1 - math.exp(-4 * rotation * time)) / (4 * rotation)
    for axis, sign in enumerate((1, -1)):
        expected = (along + across) * time + sign * excess
        assert_mean(end.position[..., axis] ** 2, expected, (along - across) * time / steps / 2)


def test_a_rod_yields_more_along_its_axis_than_across(backend):
    kind = Kind("a", 1, **NO_NOISE, start=(0, 0), start_angle=math.pi / 4, motion=Ellipsoid(2.0))
    world = World(60.0, [kind], 0.1, forces={"pull": External(force=[1, 0])})
    x, y = Simulation(world, backend).run(5).position[0, 0].tolist()
    assert x == pytest.approx(0.5, rel=1e-5)
    assert y == pytest.approx(0.5 * (0.6895 - 0.6020) / (0.6895 + 0.6020), rel=2e-3)


@pytest.mark.parametrize("ratio", [2.0, pytest.param(0.4, marks=pytest.mark.slow)])
def test_an_ellipsoid_follows_jefferys_orbit(backend, ratio):
    rate, steps = 1.5, steps_on(backend)
    period = 2 * math.pi * (ratio + 1 / ratio) / rate
    kind = Kind("a", 1, **NO_NOISE, start=(0, 0), start_angle=0.0, motion=Ellipsoid(ratio))
    shear = {"shear": Flow([f"{rate} * y", 0])}
    world = World(60.0, [kind], period / 2 / steps, forces=shear, periodic=(True, False))
    simulation = Simulation(world, backend)
    # Euler's error is of the first order in the step, but cancels over half a period.
    eighth = simulation.run(steps // 4).angle.item()
    assert eighth == pytest.approx(-math.atan(1 / ratio), abs=rate * world.dt / 2)
    half = simulation.run(steps - steps // 4).angle
    assert wrap(half + math.pi, math.tau).abs().item() < (rate * world.dt) ** 2


def test_a_steered_swimmer_turns_at_once_and_by_nothing_else(backend):
    kind = Kind("a", 1, 0.0, start=(0, 0), start_angle=0.5, motion=Steered())
    forces = {"twist": External("cos(angle)", torque=3.0), "shear": Flow(["y", 0])}
    world = World(60.0, [kind], 0.1, forces=forces, periodic=(True, False))
    end = Simulation(world, backend).run(10, speed=2.0, torque=math.pi / 2 - 0.5)
    assert end.angle.item() == pytest.approx(math.pi / 2, abs=1e-6)
    # It rises at 2, so the shear carries it by t², which a second-order step follows exactly.
    assert end.position[0, 0].tolist() == pytest.approx([1.0, 2.0], abs=1e-5)


def test_kinds_with_different_motions_move_as_they_do_alone(backend):
    motions = [Inertial(0.3), Ellipsoid(3.0), Steered(), Inertial(0.1)]
    kinds = [
        Kind(f"kind{n}", 1, **NO_NOISE, start=(n, 1), start_angle=1.0, motion=motion)
        for n, motion in enumerate(motions)
    ]
    forces = {"pull": External(force=[1, "-y"]), "shear": Flow(["y", 0])}

    def end_of(kinds, backend):
        world = World(60.0, kinds, 0.02, forces=forces, periodic=False)
        state = Simulation(world, backend).run(10, speed=2.0, torque=1.0)
        return torch.cat((state.position, state.angle[..., None]), dim=-1)

    alone = torch.cat([end_of([kind], "torch") for kind in kinds], dim=1)
    torch.testing.assert_close(end_of(kinds, backend), alone, rtol=0, atol=1e-5)
