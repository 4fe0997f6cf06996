"""Properties of wrapping, pair finding and clusters, and the symmetries of the dynamics."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from simulate import NO_NOISE, Simulation

from abprl.physics.box.clusters import cluster_sizes
from abprl.physics.box.geometry import length, minimum_image, to_body_frame, unit_vector, wrap
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.world import Kind, World

boxes = st.floats(2.5, 60)
seeds = st.integers(0, 2**31)


def scattered(replicas, particles, box, seed):
    """Random positions, some of them on an edge or one float away from it."""
    generator = torch.Generator().manual_seed(seed)
    position = (torch.rand(replicas, particles, 2, generator=generator).double() - 0.5) * box
    edges = position.new_tensor([-box / 2, math.nextafter(box / 2, 0), -1e-300])
    choice = torch.randint(30, position.shape, generator=generator)
    return torch.where(choice < 3, edges[choice.clamp(max=2)], position)


def distances(position, box):
    return length(minimum_image(position[:, None] - position[:, :, None], box))


@given(boxes, st.floats(-1e4, 1e4), st.integers(-9, 9))
def test_wrapping_lands_in_the_box_on_a_periodic_copy(box, x, images):
    edge = (images + 0.5) * box
    values = [x, edge, math.nextafter(edge, math.inf), math.nextafter(edge, -math.inf), -1e-300]
    values = torch.tensor(values, dtype=torch.float64)
    inside = wrap(values, box)
    assert (inside >= -box / 2).all() and (inside < box / 2).all()
    assert minimum_image(inside - values, box).abs().max() < 1e-9
    assert torch.equal(wrap(inside, box), inside)


@given(boxes, st.floats(-200, 200))
def test_the_minimum_image_is_the_shortest_copy(box, x):
    shortest = min(abs(x + image * box) for image in range(-90, 91))
    found = minimum_image(torch.tensor(x, dtype=torch.float64), box)
    assert abs(found.item()) == pytest.approx(shortest, abs=1e-9)


def test_left_is_counterclockwise():
    north = unit_vector(torch.tensor([math.pi / 2]))
    assert to_body_frame(torch.tensor([[-2.0, 1.0]]), north)[0].tolist() == pytest.approx([1, 2])


@given(st.integers(1, 3), st.integers(1, 400), boxes, st.floats(0.3, 8), seeds)
def test_pairs_are_those_of_the_all_pairs_search(replicas, particles, box, reach, seed):
    position = scattered(replicas, particles, box, seed)
    first, second, separation = find_pairs(position, box, reach)
    expected = (distances(position, box) < reach) & ~torch.eye(particles, dtype=torch.bool)
    assert torch.equal(first // particles, second // particles)
    found = (first * particles + second % particles).sort().values
    assert torch.equal(found, expected.flatten().nonzero()[:, 0])
    flat = position.reshape(-1, 2)
    torch.testing.assert_close(separation, minimum_image(flat[second] - flat[first], box))


@given(st.integers(1, 300), st.floats(4, 30), seeds)
def test_clusters_are_the_connected_components(particles, box, seed):
    position = scattered(2, particles, box, seed)
    for sizes, bonded in zip(
        cluster_sizes(position, box, 1.1), distances(position, box) < 1.1, strict=True
    ):
        labels = torch.from_numpy(connected_components(bonded.numpy())[1]).long()
        assert torch.equal(sizes, torch.bincount(labels)[labels])


@pytest.mark.parametrize("name", ["cpu", "torch"])
@given(st.floats(-9, 9), st.floats(-9, 9), st.integers(0, 3), seeds)
def test_shifting_turning_and_relabelling_commute_with_the_dynamics(name, dx, dy, quarters, seed):
    world = World(9.0, [Kind("solid", 30, solid=True, emits=True, **NO_NOISE)], dt=4e-5)
    order = torch.randperm(30, generator=torch.Generator().manual_seed(seed))
    torque = torch.linspace(-30, 30, 30)

    def turn(vectors):
        return torch.view_as_real(torch.view_as_complex(vectors[:, order]) * 1j**quarters)

    plain, changed = Simulation(world, name, seed=seed), Simulation(world, name)
    start = plain.snapshot()
    changed.put(
        wrap(turn(start.position) + torch.tensor([dx, dy]), 9.0),
        start.angle[:, order] + quarters * math.pi / 2,
    )
    fields = [s.backend.chemical_field(s.state.position, slice(0, 30)) for s in (plain, changed)]
    close = {"atol": 1e-5, "rtol": 0}
    torch.testing.assert_close(fields[1].concentration, fields[0].concentration[:, order], **close)
    torch.testing.assert_close(fields[1].gradient, turn(fields[0].gradient), **close)
    expected = turn(plain.run(30, 200.0, torque).travelled)
    torch.testing.assert_close(changed.run(30, 200.0, torque[order]).travelled, expected, **close)
