import pytest
from simulate import FIXED_PREDATOR, Simulation, assert_same_bits
from support import assert_mean

from abprl.backends._cpu import backend as compiled
from abprl.physics.world import Kind, World

HUNTERS = Kind("hunters", 2, capture_radius=1.5)
WORLDS = {
    "prey": World(20.0, [Kind("prey", 150), FIXED_PREDATOR], dt=1e-3),
    "many prey": World(20.0, [HUNTERS, Kind("prey", 1300)], dt=1e-3, integrator="long"),
    "solid": World(16.0, [Kind("prey", 60, solid=True), HUNTERS]),
}


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.parametrize("replicas", [1, 3])
def test_any_number_of_threads_gives_the_same_bits(name, replicas):
    ends = [Simulation(WORLDS[name], "cpu", replicas, threads=n).run(3000, 20.0) for n in (1, 2, 5)]
    assert ends[0].captures.sum() > 0
    assert_same_bits(ends[0], ends[1])
    assert_same_bits(ends[0], ends[2])


@pytest.mark.slow
def test_threads_that_share_one_box_give_the_same_bits():
    world = World(100.0, [Kind("solid", compiled.SHARED_BOX_PARTICLES, solid=True), HUNTERS])
    assert_same_bits(*(Simulation(world, threads=n).run(500, 60.0) for n in (1, 2)))


@pytest.mark.parametrize("name", WORLDS)
def test_a_replica_does_not_depend_on_those_beside_it(backend, name):
    steps = 2000 if backend == "cpu" else 40
    alone, among = (Simulation(WORLDS[name], backend, count).run(steps, 20.0) for count in (1, 4))
    assert_same_bits(alone, among.split(1)[0])
    assert not among.position[0].equal(among.position[1])


def test_a_call_cut_into_slices_uses_fresh_noise_in_each(monkeypatch):
    monkeypatch.setattr(compiled, "PARTICLE_STEPS_PER_CALL", 1)
    end = Simulation(World(50.0, [Kind("free", 5000)], dt=1e-3), replicas=2).run(450)
    assert_mean(end.travelled.square().sum(-1), 4 * 0.45)
