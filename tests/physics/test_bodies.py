"""Rigid bodies: their diffusion, their response, and that nothing passes through them."""

import math

import pytest
import torch
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation
from support import assert_mean

from abprl import Kind, Surroundings, World
from abprl.errors import SettingError
from abprl.forces import External, Flow
from abprl.physics.box.geometry import length, rotated, to_body_frame, unit_vector
from abprl.physics.particles.bodies import Body
from abprl.physics.particles.rigid_motion import Bodies

FRICTION = {"friction_along": 2.0, "friction_across": 5.0, "friction_turning": 8.0}
ROD = Body("rod", 2.0, **FRICTION)


def lone(body, **settings):
    return Kind.of_bodies("cargo", body, **{"start": (0, 0), "diffusion": 0.0} | settings)


def pose(world, state):
    return Bodies(world, "cargo").pose(state.position, state.angle)


def test_a_body_diffuses_as_its_friction_and_temperature_say(backend):
    kind = lone(ROD, diffusion=3.0, mobility=2.0, start_angle=0.5, solid=False)
    world = World(20.0, [kind], dt=1e-3)
    end = pose(world, Simulation(world, backend, replicas=3000).run(10))
    along, across = to_body_frame(end.centre, unit_vector(torch.tensor(0.5).double())).unbind(-1)
    # Turning by 0.06 mixes the two axes by the mean of its square, 0.2%.
    for moved, friction in zip((along, across, end.angle - 0.5), FRICTION.values(), strict=True):
        assert_mean(moved**2, 2 * 1.5 / friction * 0.01, slack=2e-5)


@pytest.mark.parametrize("pivot", [False, True])
def test_a_body_answers_a_known_force(backend, pivot):
    body = Body("rod", 2.0, **({"pivot": True} if pivot else FRICTION))
    world = World(20.0, [lone(body, start_angle=0.5)], 1e-3, forces={"f": External(force=[2, 0])})
    end = pose(world, Simulation(world, backend).run(100))
    force = 5 * 2 * torch.tensor([math.cos(0.5), -math.sin(0.5)]).double()
    expected = rotated(0.1 * force / torch.tensor([2.0, 5.0]), end.angle[0, 0]) * (not pivot)
    torch.testing.assert_close(end.centre[0, 0], expected, rtol=0, atol=1e-6)
    assert end.angle.item() == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("term", "rate"),
    [
        (External(force=["-4 * y", "4 * x"]), 4 * 2.5 / 8),
        (External("-angle"), 5 / 8),
        (External(torque=3), 3),
        (Flow(["-2 * y", "2 * x"]), 2),
    ],
)
def test_a_body_answers_a_known_torque(backend, term, rate):
    world = World(20.0, [lone(ROD, start_angle=0)], 1e-3, forces={"twist": term})
    assert Simulation(world, backend).run(100).angle[0].tolist() == pytest.approx(
        [0.1 * rate] * 5, 1e-5
    )


@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_a_swimmer_and_its_cargo_share_the_swimmers_force(backend, integrator):
    body = Body(
        [(0, -0.25), (0, 0.25)], friction_along=3.0, friction_across=3.0, friction_turning=1e3
    )
    swimmer = Kind("swimmer", 1, solid=True, start=(-1.1, 0), start_angle=0, **NO_NOISE)
    world = World(20.0, [swimmer, lone(body, start_angle=0)], 4e-5, integrator).paced(
        {"swimmer": 20}
    )
    simulation, speed = Simulation(world, backend), torch.tensor([20.0, 0, 0])
    start, end = simulation.run(200, speed), simulation.run(200, speed)
    moved = (end.travelled - start.travelled)[0, :, 0] / 8e-3
    assert moved[0] + 3 * moved[1] == pytest.approx(20, rel=1e-3)
    assert 1.05 < end.position[0, 1, 0] - end.position[0, 0, 0] < 1.15


@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_no_swimmer_enters_a_disc_and_the_disc_stays_rigid_and_within_walls(integrator):
    disc = Body("disc", 5.0)
    kinds = [Kind("swimmers", 40, solid=True), Kind.of_bodies("cargo", disc), FIXED_PREDATOR]
    walls = Surroundings(7.0)
    world = World(20.0, kinds, integrator=integrator, surroundings=walls).paced({"swimmers": 40})
    simulation = Simulation(world, replicas=4)
    for _ in range(20):
        end = simulation.run(3000, 40.0 * (torch.arange(world.particles) < 40))
        centre, _, arms = pose(world, end)
        assert length(end.position[:, :40] - centre).min() > 2.5 + 0.8
        beads = end.position[:, world.slices["cargo"]]
        torch.testing.assert_close(beads, centre + arms[:, 0], rtol=0, atol=1e-12)
        assert length(beads).max() < 7
    assert length(end.travelled[:, 40]).mean() > 0.5 and end.captures.any()


def test_a_rod_that_falls_on_a_wall_lies_down_and_slides(backend):
    kind = lone(Body("rod", 2.0), start=(0, -2.4), start_angle=0.5)
    forces = {"pull": External(force=[1, -10])}
    world = World((9, 6), [kind], 2e-3, periodic=(True, False), forces=forces)
    simulation = Simulation(world, backend)
    start, end = simulation.run(100), simulation.run(100)
    assert end.position[..., 1].min() > -3 and end.position[..., 1].max() < -2.9
    assert (end.travelled - start.travelled)[0, 2, 0].item() == pytest.approx(0.2, rel=0.02)


def test_backends_agree_step_for_step_on_pushed_bodies():
    kinds = [
        Kind("swimmers", 30, solid=True, **NO_NOISE),
        Kind.of_bodies("cargo", Body("cross", 3.0), count=2, diffusion=0.0),
    ]
    world = World(11.0, kinds, dt=3e-5, periodic=(True, False))
    speed = 60.0 * (torch.arange(world.particles) < 30)
    ours, theirs = (Simulation(world, name).run(500, speed) for name in ("cpu", "torch"))
    torch.testing.assert_close(ours.travelled, theirs.travelled, rtol=0, atol=3e-4)
    assert length(ours.travelled[0, 30:]).max() > 0.02


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Body("rod"), "size=None"),
        (lambda: Body([(0, 0)]), "two or more different points"),
        (lambda: Body([(0, 0), (0.5, 0)], spacing=1e-9), "spacing=1e-09"),
        (lambda: Body("rod", 2, pivot=True, friction_across=3), "on a pivot"),
        (lambda: lone(Body("rod", 9, spacing=2)), "no gaps"),
        (lambda: lone(ROD, pinned=True), "body.pivot"),
        (lambda: World(20.0, [lone(ROD)]).check_drive("cargo", 1, 0), "cannot swim"),
        (lambda: World(9.0, [lone(Body("rod", 9))]), "wider than a body"),
    ],
)
def test_bad_bodies_are_refused(make, words):
    with pytest.raises(SettingError, match=words):
        make()


WALL_ENDS = {
    "a wall's end": Surroundings(segments=[[0.25, 0, 0.25, 8]]),
    "a thin post": Surroundings(obstacles=[[0.25, 0, 0.1]]),
    "a wedge": Surroundings(segments=[[[0.2, 8], [0.25, 0], [0.3, 8]]]),
}


@pytest.mark.parametrize("name", WALL_ENDS)
def test_nothing_thin_passes_between_the_beads_of_a_rod(backend, name):
    rod = lone(Body("rod", 4.0, friction_turning=1e6), start=(0, -2), start_angle=0.0)
    forces = {"push": External(force=[0, 2])}
    world = World(20.0, [rod], 5e-3, surroundings=WALL_ENDS[name], forces=forces)
    end = pose(world, Simulation(world, backend).run(300))
    # Mirroring leaves it within one step of the contact.
    assert -0.011 < end.centre[0, 0, 1] + 0.1 * (name == "a thin post") < 1e-3


def test_a_rod_turns_about_the_wall_end_that_holds_it(backend):
    rod = lone(Body("rod", 4.0), start=(0, -0.1), start_angle=0.0)
    forces = {"push": External(force=[0, 2])}
    world = World(20.0, [rod], 2e-3, surroundings=WALL_ENDS["a wall's end"], forces=forces)
    end = pose(world, Simulation(world, backend).run(300))
    corner = to_body_frame(torch.tensor([0.25, 0.0]) - end.centre, unit_vector(end.angle))
    assert end.angle < -0.1 and 0 < corner[0, 0, 1] < 0.005


def test_a_diffusing_ring_never_swallows_a_short_wall(backend):
    ring = lone(Body("disc", 2.0), diffusion=13.0, start=(1.2, 0))
    world = World(5.0, [ring], 5e-4, surroundings=Surroundings(segments=[[-0.02, 0, 0.02, 0]]))
    simulation = Simulation(world, backend, replicas=100)
    distances = torch.stack([length(pose(world, simulation.run(20)).centre) for _ in range(10)])
    assert 0.97 < distances.min() < 1.0
