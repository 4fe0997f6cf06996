"""Motions that users write, and the features that a motion cannot support."""

import math
from dataclasses import dataclass, replace

import pytest
import torch
from simulate import NO_NOISE, Simulation
from support import assert_mean

from abprl import Body, Kind, Surroundings, Variable, World
from abprl.errors import SettingError, SimulationError
from abprl.forces import External, Flow
from abprl.motions import Brownian, Ellipsoid, Inertial, Motion, OrnsteinUhlenbeck, Steered


@dataclass(frozen=True)
class Reversing(Motion):
    rate: float

    def step(self, p):
        flip = torch.where(p.uniform() < p.rate * p.dt, math.pi, 0.0)
        return {"position": p.speed * p.dt * p.heading, "angle": flip}


def world_of(motion, dt=0.01, integrator="euler", **settings):
    return World(20.0, [Kind("a", 4000, motion=motion, **settings)], dt, integrator)


def one_method(method, **attributes):
    return type("Own", (Brownian,), {"step": lambda self, p: method(p), **attributes})()


def test_an_own_motion_runs(backend):
    end = Simulation(world_of(Reversing(3.0), start_angle=0.0), backend).run(20, speed=1.0)
    assert_mean(end.angle.cos(), (1 - 2 * 3.0 * 0.01) ** 20)
    assert end.travelled[..., 1].abs().max() < 1e-5


def test_an_own_motion_has_variables_and_reads_those_of_the_world(backend):
    tiring = one_method(
        lambda p: {"position": p.dt * p.vigour * p.fuel * p.heading, "vigour": -p.dt},
        variables={"vigour": Variable(2.0, rate=-1)},
    )
    kinds = [Kind("a", 1, **NO_NOISE, start_angle=0.0, motion=tiring), Kind("b", 1, **NO_NOISE)]
    end = Simulation(World(20.0, kinds, 0.1, variables={"fuel": Variable(3)}), backend).run(2)
    assert end.travelled[0, :, 0].tolist() == pytest.approx([0.1 * 3 * (2 + 1.8), 0])
    assert end.variables["vigour"][0].tolist() == pytest.approx([1.6, 0])


def test_a_motion_changes_no_variable_that_one_of_its_kinds_lacks():
    burning = one_method(lambda p: {"fuel": -p.dt})
    kinds = [Kind(name, 1, motion=burning) for name in "ab"]
    with pytest.raises(SettingError, match="changes only x, y, angle, unlike fuel"):
        Simulation(World(20.0, kinds, variables={"fuel": Variable(kinds="a")}))


def test_a_variable_may_be_named_like_part_of_a_vector():
    end = Simulation(World(20.0, [Kind("a", 1)], 0.01, variables={"angle_x": Variable(rate=10)}))
    assert end.run(2).variables["angle_x"].item() == pytest.approx(0.2)


def test_a_variable_named_like_a_motions_parameter_is_refused():
    with pytest.raises(SettingError, match=r"'mass'.*motion uses that name"):
        World(20.0, [Kind("a", 1, motion=Inertial())], variables={"mass": Variable()})


@pytest.mark.parametrize(
    ("motion", "term", "unfelt"),
    [
        (Steered(), External(torque=1), "torque"),
        (Reversing(1.0), External(force=[1, 0]), "force"),
        (Reversing(1.0), Flow([1, 0]), "flow"),
    ],
)
def test_a_term_that_a_motion_does_not_feel_is_pointed_out(motion, term, unfelt, capsys):
    kinds = [Kind("numb", 1, motion=motion), Kind("plain", 1)]
    Simulation(World(20.0, kinds, forces={"own": term}), "torch")
    (warning,) = capsys.readouterr().err.splitlines()
    assert f"The {unfelt} of forces.own does nothing to 'numb'" in warning


def test_a_pinned_kind_stays_put_whatever_its_motion(backend):
    kinds = [
        Kind(f"kind{n}", 1, pinned=True, start=(n, 0), motion=motion)
        for n, motion in enumerate((Inertial(1.0), one_method(lambda p: {"position": p.heading})))
    ]
    assert not Simulation(World(20.0, kinds, 0.01), backend).run(3).travelled.any()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda p: {"position": p.headng}, "unlike headng"),
        (lambda p: {"position": p.speed}, "gives position a Vector"),
        (lambda p: {"angle": p.heading}, "gives angle a number"),
        (lambda p: {"angel": p.dt}, r"unlike angel \(did you mean angle"),
        (lambda p: p.heading, "returns changes by name"),
        (lambda p: {"angle": p.dt * torch.randn(())}, "no random numbers"),
        (lambda p: {"angle": 1.0 if p.speed > 0 else 0.0}, "torch.where"),
        (lambda p: {"angle": sum(p.normal() for _ in range(99))}, "16 random numbers"),
    ],
)
def test_a_motion_that_cannot_be_traced_is_named(method, message):
    with pytest.raises(SettingError, match=f"motion Own of 'a' .* its step .*{message}"):
        Simulation(world_of(one_method(method)), "torch")


def test_a_motion_that_gives_no_finite_move_is_named(backend):
    world = world_of(one_method(lambda p: {"position": p.heading / p.speed}))
    with pytest.raises(SimulationError, match="The motion Own of a is not finite"):
        Simulation(world, backend).run(1)


class OwnFlow(Surroundings):
    def flow(self, position, box):
        return 0 * position, 0 * position[..., 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: world_of(Inertial(0.01)),
            r"dt=0.01 .* at most 0.0025 .* mass 0.01, which is too small",
        ),
        (lambda: world_of(OrnsteinUhlenbeck(0.01)), "persistence_time 0.01"),
        (lambda: world_of(Inertial(1.0), integrator="long"), "Inertial of 'a' .* long steps"),
        (
            lambda: World(90.0, [Kind("a", 9, solid=True, motion=Ellipsoid())], integrator="long"),
            "Ellipsoid of 'a' cannot support long steps for solid particles",
        ),
        (lambda: world_of(Steered(), rotational_diffusion=1.0), "Steered .* rotational_diffusion"),
        (
            lambda: World(20.0, [Kind.of_bodies("a", Body("rod", 2.0), motion=Inertial(1.0))]),
            "Inertial of 'a' cannot support a rigid body",
        ),
        (lambda: replace(world_of(Ellipsoid()), surroundings=OwnFlow()), "Ellipsoid .* OwnFlow"),
        (lambda: Inertial(0), "mass=0"),
        (lambda: Ellipsoid(-1), "aspect_ratio=-1"),
        (lambda: OrnsteinUhlenbeck(math.inf), "persistence_time=inf"),
        (lambda: Kind("a", 1, motion="inertial"), "motion='inertial'"),
    ],
)
def test_what_a_motion_cannot_support_is_named(make, message):
    with pytest.raises(SettingError, match=message):
        make()


def test_heavy_solid_particles_may_take_longer_steps_than_brownian_ones():
    def solid(motion, dt):
        return World(20.0, [Kind("a", 50, solid=True, motion=motion)], dt)

    for motion, dt in ((Brownian(), 1e-3), (Inertial(1.0), 1e-2)):
        with pytest.raises(SettingError, match="WCA repulsion"):
            solid(motion, dt)
    simulation = Simulation(solid(Inertial(1.0), 2e-3), replicas=40)
    assert_mean(simulation.run(3000).variables["velocity_x"] ** 2, 1.0)
