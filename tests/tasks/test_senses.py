"""Each sense against a plain loop or a closed form."""

import math
from dataclasses import replace

import pytest
import torch

import abprl.view
from abprl.backends import make_backend
from abprl.encoders import Continuous, Sectors
from abprl.encoders.grid import GridCell
from abprl.encoders.imperfect import Imperfect
from abprl.encoders.levels import ConcentrationChange, ConcentrationLevels, Vorticity
from abprl.encoders.neighbours import MeanHeading, VisionCones
from abprl.errors import SettingError
from abprl.measures import GroupRadius, MeanDistance, PolarOrder
from abprl.physics._placing.starts import start_state
from abprl.physics.box.geometry import wrap
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World
from abprl.rewards import LogConcentration, LostNeighbours, Neighbours
from abprl.view import View

FISH, SHARKS = Kind("fish", 25, emits=True), Kind("sharks", 6)


def around(view, replica, index, kind, reach):
    """Distance, bearing and relative heading of each neighbour of one of the first kind."""
    position, angle = view.state.position[replica].tolist(), view.state.angle[replica].tolist()
    for other in range(view.world.particles)[view.world.slices[kind]]:
        x, y = (math.remainder(position[other][a] - position[index][a], 20) for a in (0, 1))
        if other != index and math.hypot(x, y) < reach:
            bearing = math.remainder(math.atan2(y, x) - angle[index], math.tau)
            yield math.hypot(x, y), bearing, angle[other] - angle[index]


def everyone(view):
    return torch.cartesian_prod(*map(torch.arange, view.angle.shape)).tolist()


# Above 128 particles, neighbours are found through cells.
@pytest.mark.parametrize("count", [25, 140])
@pytest.mark.parametrize("falloff", [0, 1])
def test_vision_cones_equal_a_plain_loop(make_view, count, falloff):
    view = make_view(replace(FISH, count=count), SHARKS)
    expected = torch.zeros(2, count, 2, 3)
    for replica, index in everyone(view):
        for slot, kind in enumerate(("sharks", "fish")):
            for distance, bearing, _ in around(view, replica, index, kind, 5):
                if abs(bearing) < 1.5:
                    expected[replica, index, slot, int(bearing + 1.5)] += distance**-falloff
    cones = VisionCones(5, 1.5, 3, ["sharks", "own"], falloff)
    assert cones.features == ("sharks_1", "sharks_2", "sharks_3", "own_1", "own_2", "own_3")
    assert expected.sum((0, 1)).all()
    torch.testing.assert_close(cones.observe(view), expected.flatten(2))


def test_a_vision_state_is_named_for_each_sectors_level(make_view):
    view = make_view(FISH)
    counts = VisionCones(6, sectors=2).observe(view).flatten(0, 1).tolist()
    cones = VisionCones(6, sectors=2, thresholds=[0, 2])
    expected = ["+".join(f"level_{1 + (n > 0) + (n > 2)}" for n in pair) for pair in counts]
    assert [cones.states[state] for state in cones.observe(view).flatten()] == expected


def test_pairs_of_two_kinds_index_each_kind(make_view):
    view = make_view(FISH, SHARKS)
    first, second, separation = view.neighbours(5, "sharks")
    fish, sharks = view.position.flatten(0, 1), view.state.position[:, 25:].flatten(0, 1)
    assert len(first) > 0
    torch.testing.assert_close(wrap(sharks[second] - fish[first], 20), separation)


def test_mean_heading_equals_a_plain_loop(make_view):
    view, encoder = make_view(FISH, SHARKS), MeanHeading(3, sectors=3)
    states, features = encoder.observe(view), MeanHeading(3, sectors=None).observe(view)
    assert len(states.unique()) == 4
    for replica, index in everyone(view):
        turns = [turn for *_, turn in around(view, replica, index, "fish", 3)]
        mean = [sum(map(part, turns)) / max(1, len(turns)) for part in (math.cos, math.sin)]
        angle = math.degrees(math.atan2(mean[1], mean[0]))
        name = "right_1" if angle < -60 else "left_1" if angle > 60 else "aligned"
        assert encoder.states[states[replica, index]] == (name if turns else "alone")
        assert features[replica, index].tolist() == pytest.approx(mean, abs=1e-6)


def test_neighbour_rewards_equal_a_plain_loop(make_view):
    view = make_view(FISH, SHARKS)
    counts, losses = Neighbours(4)(view), LostNeighbours(4)(view)
    for replica, index in everyone(view):
        now, then = (len([*around(v, replica, index, "fish", 4)]) for v in (view, view.previous))
        assert (counts[replica, index], losses[replica, index]) == (now, -(now < then))


def test_parts_share_one_neighbour_search(make_view, monkeypatch):
    searches, search = [], abprl.view.find_pairs
    monkeypatch.setattr(abprl.view, "find_pairs", lambda *a: searches.append(a) or search(*a))
    view = make_view(FISH)
    VisionCones(4).observe(view)
    Imperfect(MeanHeading(4), noise=0.1).observe(view)
    Neighbours(4)(view)
    assert len(searches) == 1


def test_concentration_senses_follow_the_screened_field(make_view):
    view = make_view(Kind("cells", 200), Kind("source", 1, emits=True, start=(0, 0)))
    now, before = view.position.norm(dim=-1), view.previous.position.norm(dim=-1)
    at = [math.exp(-r / 10) / (4 * math.pi * r) for r in (8, 4)]
    assert ConcentrationLevels(at).observe(view).equal((now < 8).long() + (now < 4))
    assert ConcentrationChange().observe(view).equal((now < before).long())
    assert not ConcentrationChange().observe(view.previous).any()
    torch.testing.assert_close(LogConcentration()(view), -now / 10 - (4 * math.pi * now).log())


def test_vorticity_levels_follow_the_vortices(make_view):
    view = make_view(FISH, surroundings=Surroundings(flow_speed=3, flow_periods=2))
    share = (view.position * math.pi / 5).cos().prod(-1)
    assert Vorticity(0.25).observe(view).equal((share > -0.25).long() + (share > 0.25))


def test_grid_cells_are_named_by_column_and_row(make_view):
    view, grid = make_view(Kind("swimmers", 4), replicas=1), GridCell(edge=6, cells=3)
    view.position[0] = torch.tensor([[-9, -9], [0, 0], [1.1, -0.9], [-1.1, 9]])
    names = [grid.states[state] for state in grid.observe(view)[0]]
    assert names == ["x1_y1", "x2_y2", "x3_y2", "x1_y3"]


@pytest.mark.parametrize(
    "read",
    [
        VisionCones(6, 2, 3, ["own", "sharks"], falloff=1).observe,
        MeanHeading(4).observe,
        ConcentrationChange().observe,
        Imperfect(ConcentrationLevels([0.1, 0.15]), noise=0.01, delay=1).observe,
        Neighbours(4),
        LostNeighbours(4),
        LogConcentration(),
        GroupRadius(),
        PolarOrder(),
        MeanDistance("sharks"),
    ],
)
def test_a_shift_across_the_boundary_changes_nothing(make_view, read):
    def shifted(view):
        position = wrap(view.state.position + torch.tensor([9.3, -7.1]), 20)
        return View(view.backend, replace(view.state, position=position), "fish", 0.15, 1)

    view = make_view(FISH, SHARKS)
    moved = shifted(view)
    moved.previous = shifted(view.previous)
    torch.testing.assert_close(read(moved), read(view))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: VisionCones(half_angle=45), "radians"),
        (lambda: VisionCones(kinds="own"), "a list of names"),
        (lambda: VisionCones(kinds=["whales"]), "whales"),
        (lambda: VisionCones(sectors=20, thresholds=[1]), "over 10000 states"),
        (lambda: ConcentrationLevels([2, 1]), "rising order"),
        (lambda: ConcentrationLevels(0.5), "a list"),
        (ConcentrationChange, "no other particle emits"),
        (Vorticity, "needs a flow"),
        (Neighbours, "two or more"),
    ],
)
def test_senseless_settings_are_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make().check(World(20, [Kind("fish", 1)]), "fish")


def view_of(walls, fish, sharks, **settings):
    kinds = [
        Kind("fish", len(fish), emits=True, start=fish, start_angle=2.5),
        Kind("sharks", len(sharks), emits=True, start=sharks),
    ]
    world = World(20.0, kinds, surroundings=walls, **settings)
    return View(make_backend(world, "torch"), start_state(world, torch.arange(1)), "fish", 1.0)


@pytest.mark.parametrize("wall", [{"segments": [[0, -10, 0, 10]]}, {"obstacles": [[0, 0, 0.5]]}])
def test_opaque_walls_hide_neighbours_but_not_the_chemical(wall):
    clear, opaque = (
        view_of(Surroundings(**wall, **given), [(-1, 0), (1, 0)], [(9, 9)], periodic=False)
        for given in ({}, {"opaque": True})
    )
    for view, seen in ((clear, 1), (opaque, 0)):
        assert VisionCones(5, math.pi).observe(view).flatten().tolist() == [seen] * 2
        assert Neighbours(5)(view).flatten().tolist() == [seen] * 2
        assert MeanHeading(5, 1).observe(view).flatten().tolist() == [1 - seen] * 2
        assert view.sees("fish").flatten().tolist() == [bool(seen)] * 2
    assert opaque.field.concentration.equal(clear.field.concentration)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_target_that_is_hidden_has_no_direction_and_is_far_away(noise):
    walls = Surroundings(segments=[[-1, 1, 1, 1], [-1, -1, 1, -1]], opaque=True)
    view = view_of(walls, [(0, 0)], [(0, 2), (0, -2)])
    sensed = Imperfect(Continuous("sharks", ["bearing", "distance"]), noise).observe(view)
    assert sensed.flatten().tolist() == pytest.approx([0, 0, math.hypot(10, 10)])
    for heading in range(6):
        view.state.angle.fill_(heading)
        assert Sectors(4, "sharks").observe(view).item() == 0


@pytest.mark.parametrize("periodic", [True, False])
def test_sight_equals_a_walk_along_each_line(periodic, monkeypatch):
    monkeypatch.setattr(abprl.view, "PAIRS_PER_BATCH", 20)
    monkeypatch.setattr("abprl.physics.box.space.ENTRIES_PER_BATCH", 200)
    walls = Surroundings(obstacles=[(9, 9, 3), (-4, 0, 2)], segments=[[3, -10, 3, 2]], opaque=True)
    world = World(20.0, [FISH, SHARKS], surroundings=walls, periodic=periodic)
    state, space = start_state(world, torch.arange(2)), world.space
    view = View(make_backend(world, "torch"), state, "fish", 1.0)
    toward = space.separation(view.position[:, :, None], state.position[:, None, 25:])
    walk = space.wrap(
        view.position[:, :, None] + torch.linspace(0, 1, 2000).view(-1, 1, 1, 1, 1) * toward
    )
    x, y = walk.unbind(-1)
    crosses = ((x[1:] - 3) * (x[:-1] - 3) < 0) & (x[1:].abs() < 4) & (y[1:] < 2)
    hidden = crosses.any(0) | ~space.is_open(walk).all(0)
    distance = toward.norm(dim=-1).masked_fill(hidden, space.farthest)
    assert hidden.any() and view.neighbour_count(9, "sharks").equal((distance < 9).sum(-1))
    torch.testing.assert_close(view.distance_to("sharks"), distance.amin(-1))
    assert not view.neighbour_count(1e-9).any()
