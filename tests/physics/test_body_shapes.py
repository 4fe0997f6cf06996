"""Bodies of the user's own shape: their beads, and what may start in and around them."""

import math

import pytest
import torch
from matplotlib.path import Path
from simulate import Simulation

from abprl import Kind, Surroundings, World
from abprl.config.build import build_world
from abprl.config.compose import load_config
from abprl.config.upgrade import upgraded
from abprl.errors import SettingError
from abprl.physics import noise
from abprl.physics._placing import placement
from abprl.physics._placing.starts import check_starts
from abprl.physics.box.geometry import rotated
from abprl.physics.particles.bodies import Body
from abprl.physics.particles.rigid_motion import Bodies

CIRCLE = [(4 * math.cos(n * math.tau / 52), 4 * math.sin(n * math.tau / 52)) for n in range(52)]
# Its centre lies outside it, in the bay between its arms.
HORSESHOE = [(-6, -6), (6, -6), (6, 6), (3, 6), (3, -3), (-3, -3), (-3, 6), (-6, 6), (-6, -6)]
RING = Body(CIRCLE)


def start(kinds, replicas=8, box=20.0, **settings):
    world = World(box, kinds, **settings)
    check_starts(world)
    return world, Simulation(world, "torch", replicas).snapshot()


def within(corners, world, state, points):
    """Which points lie in a polygon that is drawn on the first body, about its centre."""
    pose = Bodies(world, "cargo").pose(state.position, state.angle)
    local = rotated(world.space.separation(pose.centre[:, :1], points), -pose.angle[:, :1])
    return torch.tensor(Path(corners).contains_points(local.reshape(-1, 2)))


def test_a_spacing_fills_the_lines_between_the_points():
    ends = [(-2, 0), (2, 0)]
    assert Body(ends, spacing=0.5).beads.tolist() == [[n / 2, 0] for n in range(-4, 5)]
    assert len(Body(ends, spacing=0.9).beads) == 6
    assert Body(ends).beads.tolist() == [[-2, 0], [2, 0]]
    assert Body("rod", 4.0).spacing == 0.5


def test_a_place_that_the_lines_pass_twice_gets_one_bead():
    assert len(Body([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], spacing=0.1).beads) == 40
    assert len(Body([(-1, 0), (1, 0), (0, 0), (0, 0), (0, 1)], spacing=0.1).beads) == 31


@pytest.mark.parametrize(("written_at", "beads"), [(1, 2), (None, 9)])
def test_stored_points_keep_their_number_of_beads(written_at, beads):
    body = "+kinds.bar={solid:false,body:{shape:[[-2,0],[2,0]],spacing:0.5}}"
    config = upgraded(load_config(["task=flocking", body]), written_at)
    assert build_world(config).kind("bar").count == beads


@pytest.mark.parametrize("beads", [CIRCLE, [CIRCLE[n * 23 % 52] for n in range(52)], CIRCLE[::3]])
@pytest.mark.parametrize(
    "swimmers",
    [
        Kind("swimmers", 30, solid=True),
        Kind("swimmers", 120, solid=True),
        Kind("swimmers", 30, solid=True, start="cluster"),
        Kind("swimmers", 30, start="cluster"),
        Kind("swimmers", 30, start={"radius": 8}),
        Kind.of_bodies("swimmers", Body("rod", 1.0), 4),
    ],
)
def test_nothing_starts_inside_a_ring(beads, swimmers):
    world, state = start([swimmers, Kind.of_bodies("cargo", Body(beads))])
    assert not within(CIRCLE[::4], world, state, state.position[:, : swimmers.count]).any()


@pytest.mark.parametrize("periodic", [True, False])
def test_a_bay_is_open_and_the_arms_around_it_are_not(periodic):
    body = Body(HORSESHOE, spacing=0.5)
    kinds = [Kind("swimmers", 200), Kind.of_bodies("cargo", body)]
    world, state = start(kinds, periodic=periodic)
    corners = torch.tensor(HORSESHOE).numpy() + body.beads[0] + 6
    assert not within(corners, world, state, state.position[:, :200]).any()
    assert within(corners[3:7], world, state, state.position[:, :200]).sum() > 100


def test_an_opening_shuts_in_only_those_too_wide_for_it():
    cargo = Kind.of_bodies("cargo", Body(CIRCLE[6:]))
    kinds = [Kind("small", 20, solid=True), Kind("large", 6, solid=True, diameter=3.0), cargo]
    world, state = start(kinds, replicas=20, box=24.0)
    small, large = (state.position[:, world.slices[name]] for name in ("small", "large"))
    assert within(cargo.body.beads, world, state, small).any()
    assert not within(cargo.body.beads, world, state, large).any()


def test_nothing_is_put_back_inside_a_ring():
    world, state = start([Kind("swimmers", 30, solid=True), Kind.of_bodies("cargo", RING)])
    caught = (torch.arange(world.particles) < 30).expand(8, -1)
    streams = noise.branch(state.streams("test"), 0)
    position, moved = placement.respawn(world, state.position, caught, streams)
    assert moved.equal(caught) and not within(CIRCLE, world, state, position[:, :30]).any()


def test_nothing_that_is_caught_comes_back_inside_a_ring(backend):
    hunter = Kind("hunter", 1, 0, 0, start=[(9, 9)], capture_radius=1.0)
    cargo = Kind.of_bodies("cargo", RING, start=[(0, 0)])
    world = World(20.0, [Kind("prey", 30, solid=True), cargo, hunter])
    simulation = Simulation(world, backend, replicas=8)
    for prey in range(30):
        # One at a time, since two on one spot would be thrown apart.
        simulation.state.position[:, prey] = 9.0
        end = simulation.run(1)
    assert (end.captures[:, :30] >= 1).all()
    assert not within(CIRCLE, world, end, end.position[:, :30]).any()


@pytest.mark.parametrize("place", [{"radius": 3}, [(0, 0), (2, 0), (0, 2)]])
def test_a_start_may_ask_for_the_inside(place):
    kinds = [
        Kind("swimmers", 3, solid=True, start=place),
        Kind.of_bodies("cargo", RING, start=(0, 0)),
    ]
    world, state = start(kinds)
    assert within(CIRCLE, world, state, state.position[:, :3]).all()


@pytest.mark.parametrize("body", [RING, Body("disc", 8.0)])
@pytest.mark.parametrize(
    ("others", "walls"),
    [
        ([Kind("post", 1, solid=True, pinned=True, start=(0, 0))], Surroundings()),
        ([], Surroundings(obstacles=[(0, 0, 0.5)])),
        ([], Surroundings(segments=[(0, 0, 0.1, 0)])),
    ],
)
def test_no_body_starts_around_a_post(body, others, walls):
    world, state = start([*others, Kind.of_bodies("cargo", body)], 100, surroundings=walls)
    assert not within(CIRCLE, world, state, torch.zeros(1, 2)).any()


def test_a_ring_may_be_put_on_an_axle_but_a_rod_not_through_it():
    axle = Surroundings(obstacles=[(0.25, 0, 0.1)])
    world, state = start([Kind.of_bodies("cargo", RING, start=(0, 0))], surroundings=axle)
    assert within(CIRCLE, world, state, torch.zeros(1, 2)).all()
    rod = Kind.of_bodies("cargo", Body("rod", 4.0), start=(0, 0), start_angle=0.0)
    with pytest.raises(SettingError, match="does not fit"):
        start([rod], surroundings=axle)
