import re

import pytest
from scipy import stats
from simulate import CAPTURE_RADIUS, FIXED_PREDATOR, Simulation

from abprl.errors import SettingError
from abprl.physics._placing.starts import check_starts
from abprl.physics.box.clusters import cluster_sizes
from abprl.physics.box.geometry import length
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles import wca
from abprl.physics.world import Kind, World


def overlaps(position, box):
    return len(find_pairs(position, box, wca.CUTOFF - 1e-9).first)


@pytest.mark.parametrize("start", ["random", "cluster"])
@pytest.mark.parametrize("particles", [1, 50, 120, 200])
@pytest.mark.parametrize("surroundings", [Surroundings(), Surroundings(9.9, [(5.0, 1.0, 2.0)])])
def test_solid_particles_start_free_of_each_other_and_of_all_else(start, particles, surroundings):
    kinds = [Kind("prey", particles, solid=True, start=start), FIXED_PREDATOR]
    position = Simulation(World(20.0, kinds, surroundings=surroundings), replicas=3).state.position
    assert overlaps(position[:, :-1], 20.0) == 0
    assert length(position[:, :-1]).min() >= CAPTURE_RADIUS
    assert surroundings.is_open(position, 20.0).all()
    assert position.min() >= -10 and position.max() < 10


@pytest.mark.parametrize("start", ["random", "cluster"])
@pytest.mark.parametrize("each", [20, 100])
def test_two_solid_kinds_do_not_overlap(start, each):
    kinds = [Kind("one", each, solid=True, start=start), Kind("other", each, solid=True)]
    position = Simulation(World(20.0, kinds), replicas=2).state.position
    assert len(find_pairs(position, 20.0, wca.EFFECTIVE_DIAMETER).first) == 0


def test_a_random_start_is_uniform():
    state = Simulation(World(7.0, [Kind("free", 2000)]), replicas=2).state
    assert stats.kstest(state.position.flatten() / 7.0 + 0.5, "uniform").pvalue > 1e-4
    assert stats.kstest(state.angle.flatten() / 6.283185 + 0.5, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("box", [70.0, 1e4])
def test_a_cluster_start_is_one_round_cluster(box):
    position = Simulation(
        World(box, [Kind("solid", 255, solid=True, start="cluster")])
    ).state.position
    assert cluster_sizes(position, box, 1.001 * wca.CUTOFF).min() == 255
    assert length(position).max() < 10


def test_the_limit_named_for_too_many_particles_is_one_that_fits():
    with pytest.raises(SettingError, match="fit in a box of edge 20") as refusal:
        check_starts(World(20.0, [Kind("solid", 1000, solid=True)]))
    most = int(re.search(r"at most (\d+)", str(refusal.value))[1])
    position = Simulation(World(20.0, [Kind("solid", most, solid=True)])).state.position
    assert most > 320 and overlaps(position, 20.0) == 0
