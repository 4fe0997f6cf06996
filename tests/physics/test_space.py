"""Walls, rectangles and regions: nothing leaks, nothing acts through them, a gas stays even."""

import math

import pytest
import torch
from scipy import stats
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation
from support import assert_mean

from abprl import Kind, Surroundings, World
from abprl.errors import SettingError
from abprl.physics._placing.starts import check_starts
from abprl.physics.box.geometry import length
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.box.space import Circle, Space
from abprl.physics.fields._mesh_field import mesh_field
from abprl.physics.fields.chemical import direct_field

STAR = [
    [radius * math.cos(n * math.pi / 7), radius * math.sin(n * math.pi / 7)]
    for n, radius in enumerate([4.5, 0.6] * 7)
]
NECKLACE = [(3 * math.cos(n * math.pi / 3), 3 * math.sin(n * math.pi / 3), 1.5) for n in range(6)]


def in_star(position):
    """By the parity of the edges that a ray crosses."""
    x, y = position.unbind(-1)
    inside = torch.zeros_like(x, dtype=torch.bool)
    for (x1, y1), (x2, y2) in zip(STAR, STAR[1:] + STAR[:1], strict=True):
        inside ^= ((y1 > y) != (y2 > y)) & (x < x1 + (y - y1) * (x2 - x1) / (y2 - y1))
    return inside


def in_necklace(position):
    clear = [length(position - position.new_tensor(disc[:2])) >= 1.5 for disc in NECKLACE]
    return torch.stack(clear).all(0) & (length(position) < 1.5 * math.sqrt(3))


def beside_the_gap(position):
    return (length(position) <= 4.9) & (length(position - position.new_tensor((2.89, 0))) >= 2)


PENS = {
    "inside a star": (Surroundings(segments=[STAR + STAR[:1]]), (0, 0), in_star),
    "outside a star": (Surroundings(segments=[STAR + STAR[:1]]), (4, 4), lambda p: ~in_star(p)),
    "touching discs": (Surroundings(obstacles=NECKLACE), (0, 0), in_necklace),
    "a gap at the wall": (Surroundings(4.9, [(2.89, 0, 2)]), (4, 2.2), beside_the_gap),
    "an endless channel": (
        Surroundings(segments=[(-5, 0.1, 5, 0.1), (-5, -0.1, 5, -0.1)]),
        (4.9, 0),
        lambda p: p[..., 1].abs() < 0.1,
    ),
}


@pytest.mark.parametrize("pen", PENS)
@pytest.mark.parametrize(("dt", "diffusion"), [(1e-2, 1.0), (1e-2, 0.0), (1e-3, 1e-3)])
def test_nothing_leaks(backend, pen, dt, diffusion):
    surroundings, start, holds = PENS[pen]
    kinds = [Kind("free", 500 if backend == "cpu" else 100, diffusion, 0.3, start=start)]
    world = World(10.0, kinds, dt, surroundings=surroundings)
    world.check_drive("free", 20.0, 0.0)
    simulation = Simulation(world, backend)
    for _ in range(4):
        end = simulation.run(400 if backend == "cpu" else 10, 20.0)
        assert holds(end.position).all()
    assert length(end.travelled).mean() > 0.2


def test_a_gas_stays_even_among_corners(backend):
    walls = Surroundings(
        obstacles=[(0, 0, 1), (1, 0, 1), (2, 1.5, 1)], segments=[(-2, -1.5, 0, 1.5)]
    )
    world = World(
        (4, 3), [Kind("free", 4000)], 8e-3 / 1.3, periodic=(True, False), surroundings=walls
    )
    ends = Simulation(world, backend).run(1000 if backend == "cpu" else 25).position[0]
    even = world.space.even_points(2**15)
    for margin in (0.03, 0.2):
        share = world.space.is_open(even, margin).double().mean().item()
        assert_mean(world.space.is_open(ends, margin), share)


def test_a_step_into_a_corner_is_mirrored_twice(backend):
    world = World((4, 6), [Kind("free", 1, **NO_NOISE)], dt=0.01, periodic=False)
    simulation = Simulation(world, backend).put((1.98, 2.95), math.atan2(4, 3))
    assert simulation.run(1, 10.0).position[0, 0].tolist() == pytest.approx([1.96, 2.97], abs=1e-6)


def test_walls_can_be_asked_about_no_places():
    space, nothing = (
        World(10.0, [Kind("a", 1)], periodic=False).space,
        torch.zeros(1, 0, 2).double(),
    )
    assert space.reflect(nothing, nothing).shape == (1, 0, 2)
    assert space.blocks(nothing, nothing).shape == space.is_open(nothing).shape == (1, 0)


def test_a_rectangle_wraps_each_axis_at_its_own_edge(backend):
    world = World((4, 10), [Kind("free", 1, start=(0, 0), **NO_NOISE)], dt=0.01)
    end = Simulation(world, backend).put(angle=math.pi / 4).run(700, math.sqrt(2))
    assert end.position[0, 0].tolist() == pytest.approx([-1, -3], abs=1e-4)


@pytest.mark.parametrize("closing", [{"surroundings": Surroundings(9.5)}, {"periodic": False}])
def test_nothing_acts_across_the_outside_of_a_closed_arena(backend, closing):
    kinds = [
        Kind("prey", 1, solid=True, start=(-9.45, 0), **NO_NOISE),
        Kind("hunter", 1, solid=True, emits=True, capture_radius=1.66, start=(9.45, 0), **NO_NOISE),
    ]
    simulation = Simulation(World(20.0, kinds, **closing), backend)
    end = simulation.run(10)
    assert not end.travelled.any() and not end.captures.any()
    field = simulation.backend.chemical_field(simulation.state.position, slice(0, 1))
    assert field.concentration.item() == pytest.approx(math.exp(-1.89) / (4 * math.pi * 18.9), 1e-5)
    assert field.gradient[0, 0, 0] > 0


def test_nothing_is_caught_through_a_segment(backend):
    kinds = [Kind("prey", 2, start=[(1, 0), (-1, 0)], **NO_NOISE), FIXED_PREDATOR]
    world = World(20.0, kinds, surroundings=Surroundings(segments=[(0.5, -1, 0.5, 1)]))
    assert Simulation(world, backend).run(5).captures.tolist() == [[0, 1, 1]]


@pytest.mark.parametrize("periodic", [(True, True), (True, False), (False, False)])
def test_pairs_and_the_mesh_follow_the_space(periodic):
    space = Space((150.0, 60.0), periodic)
    position = space.even_points(3000)[None]
    position = position + 0.3 * torch.sin(7 * position.flip(-1))
    distance = length(space.separation(position[0, :, None], position[0]))
    assert len(find_pairs(position, space, 3.0).first) == (distance < 3).sum() - len(distance)
    everyone = torch.arange(len(distance))
    mesh, direct = (
        f(position, everyone, slice(0, 300), space, 5.0) for f in (mesh_field, direct_field)
    )
    assert (mesh.concentration / direct.concentration - 1).abs().max() < 0.01
    assert (mesh.gradient - direct.gradient).norm() < 0.05 * direct.gradient.norm()


def test_areas_equal_their_closed_forms():
    overlapping = Space((10.0, 10.0), circles=(Circle(0, 0, 2, 1), Circle(2, 0, 2, 1)))
    lens = 8 * math.pi / 3 - 2 * math.sqrt(3)
    assert overlapping.open_area == pytest.approx(100 - 8 * math.pi + lens, abs=0.03)
    radii, corner = torch.tensor([1.0, 3.0, 99.0]).double(), torch.tensor([2.0, 3.0]).double()
    walled = Space((4.0, 6.0), (False, False)).area_within(corner, radii)
    assert walled.tolist() == pytest.approx([math.pi / 4, 9 * math.pi / 4, 24], abs=0.01)
    cap = 9 * math.acos(2 / 3) - 2 * math.sqrt(5)
    wrapped = Space((4.0, 6.0)).area_within(corner, radii)
    assert wrapped.tolist() == pytest.approx([math.pi, 9 * math.pi - 2 * cap, 24])


def test_particles_start_and_return_evenly_in_their_region(backend):
    region = {"x": [4, 8], "y": [-1, 0]}
    world = World(20.0, [Kind("prey", 1000, start=region, **NO_NOISE), FIXED_PREDATOR])
    simulation = Simulation(world, backend)
    start = simulation.snapshot()
    simulation.state.position[:] = 0
    for x, y in (start.position[0, :-1].T, simulation.run(1).position[0, :-1].T):
        assert stats.kstest(torch.cat(((x - 4) / 4, -y)), "uniform").pvalue > 1e-4


def test_a_small_arena_in_a_huge_box_is_filled_and_refilled(backend):
    world = World(1e4, [Kind("prey", 100), FIXED_PREDATOR], 1e-3, surroundings=Surroundings(3.0))
    end = Simulation(world, backend).run(50, 20.0)
    assert end.captures.any() and length(end.position).max() <= 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"surroundings": Surroundings(segments=[(0, 0, 9, 0)])}, "both ends in the box"),
        ({"surroundings": Surroundings(obstacles=[(9, 0, 1)])}, "centres in the box"),
        ({"surroundings": Surroundings(2, [(0, 0, 3)])}, "leave some of the box open"),
        ({"periodic": (True,)}, "two as"),
        ({"box": (10, 7), "surroundings": Surroundings(flow_speed=1)}, "whole waves"),
        ({"kinds": [Kind("a", 1, start={"x": [0, 9], "y": [0, 1]})]}, "region within the box"),
        ({"kinds": [Kind("a", 40, solid=True, start={"radius": 2})]}, "too full"),
        ({"kinds": [Kind("a", 2, solid=True, start=[(0, 0), (0.5, 0)])]}, "at least 1 from"),
        (
            {"kinds": [Kind("a", 1, solid=True), Kind("b", 1, solid=True, capture_radius=0.5)]},
            "nothing",
        ),
    ],
)
def test_what_does_not_fit_is_refused(settings, words):
    with pytest.raises(SettingError, match=words):
        check_starts(World(**{"box": 10.0, "kinds": [Kind("a", 1)]} | settings))
