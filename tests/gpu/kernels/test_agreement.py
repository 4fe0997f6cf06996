"""Step for step against the torch backend, whose random numbers the kernels share."""

import math

import pytest
import torch
import triton
import triton.language as tl
from gpu import worlds
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation, assert_same_bits
from support import assert_mean

from abprl.backends import Conditions
from abprl.backends._triton import backend as launching
from abprl.backends._triton import capture
from abprl.backends._triton.noise import normal
from abprl.errors import SimulationError
from abprl.forces import External, Pair
from abprl.physics import noise
from abprl.physics._placing import placement
from abprl.physics.box.geometry import length, wrap
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World

slow = pytest.mark.slow


def assert_agreement(world, steps, replicas=2, speed=20.0, conditions=None):
    ends = []
    for name in ("triton", "torch"):
        simulation = Simulation(world, name, replicas)
        if world.predators:
            simulation.state.position[:, 0] = simulation.state.position[:, world.kinds[0].count]
        ends.append(simulation.run(steps, speed, 5.0, conditions))
    ours, theirs = ends
    assert torch.equal(ours.captures, theirs.captures)
    assert theirs.captures.any() or not world.predators
    # Moves of up to about 1 are rounded to float32, and collisions magnify that.
    assert length(world.space.separation(ours.position, theirs.position)).max() < 5e-6
    assert length(ours.travelled - theirs.travelled).max() < 5e-6
    assert wrap(ours.angle - theirs.angle, math.tau).abs().max() < 5e-6
    return ours


@pytest.mark.parametrize("integrator", [pytest.param("euler", marks=slow), "long"])
def test_free_particles_and_predators(integrator):
    assert assert_agreement(worlds.free(300, integrator), 10).captures.sum() > 20


@pytest.mark.parametrize("integrator", [pytest.param("euler", marks=slow), "long"])
def test_everything_at_once(integrator):
    assert_agreement(worlds.everything(20, integrator), 6)


@slow
@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_everything_at_once_in_a_box_that_spans_programs(blocks, integrator):
    blocks(64)
    assert_agreement(worlds.everything(62, integrator), 5, replicas=1)


@slow
@pytest.mark.parametrize("particles", [30, 100], ids=["one program", "several"])
def test_collisions_without_noise_while_the_lists_go_out_of_date(blocks, particles):
    blocks(64)
    world = World(
        (2.2 * particles) ** 0.5, [Kind("solid", particles, solid=True, **NO_NOISE)], 3e-5
    )
    end = assert_agreement(world, 30, replicas=1, speed=300.0)
    assert length(end.travelled).max() > 0.4 * 2 ** (1 / 6) / 2
    assert (length(end.travelled) < 0.99 * 30 * world.dt * 300.0).any(), "none has collided"


@slow
@pytest.mark.parametrize("hunters", [3, 40], ids=["in pieces", "too many predators for pieces"])
def test_a_large_box_of_free_particles(blocks, hunters):
    blocks(64)
    kinds = [Kind("prey", 85), Kind("hunters", hunters, capture_radius=0.8)]
    assert_agreement(World(16.0, kinds, 1e-3, "long"), 2, replicas=1 + (hunters < 9))


@slow
def test_many_walls_and_moves_beyond_their_lists():
    obstacles = [
        (x, y, 0.6) for x in range(-6, 7, 2) for y in range(-6, 7, 3) if x * x + y * y < 50
    ]
    walls = Surroundings(wall=8.0, obstacles=obstacles, segments=[(-3, 1.5, 3, 1.5)])
    world = World(20.0, [Kind("free", 500)], 1e-3, surroundings=walls)
    assert world.space.walls.near.shape[0] > 1 and world.space.walls.reach < 3.5
    assert_agreement(world, 4, speed=100.0)
    ours, theirs = (Simulation(world, name).run(1, 3500.0) for name in ("triton", "torch"))
    # Each bounce off a disc magnifies the rounding of so long a move.
    assert length(ours.position - theirs.position).quantile(0.99) < 1e-3
    assert world.space.is_open(ours.position).all()


@slow
def test_conditions(device):
    world, random = worlds.everything(20), torch.Generator().manual_seed(0)
    present = torch.rand(3, world.particles, generator=random) < 0.7
    present[:, 0], present[:, 20] = torch.tensor([[True, False, True], [True, True, False]])
    scale = torch.rand(3, world.particles, 2, generator=random).double()
    conditions = Conditions(present.to(device), scale.to(device))
    end = assert_agreement(world, 4, replicas=3, conditions=conditions)
    assert end.captures[:, 0].tolist() == [1, 0, 0]


@slow
def test_a_huge_box_keeps_small_moves_and_close_contacts_accurate():
    world = World(1e5, [Kind("solid", 2, solid=True, **NO_NOISE)])
    places = [[49_999.5, -3e4], [-49_999.4, -3e4]]
    ours, theirs = (Simulation(world, b).put(places).run(5, 1.0) for b in ("triton", "torch"))
    assert length(theirs.travelled).min() > 1e-3
    # The stiffness 1e4 times float32's error in the distance, over five steps.
    torch.testing.assert_close(ours.position, theirs.position, rtol=0, atol=1e-7)


@slow
@pytest.mark.parametrize("particles", [20, 66], ids=["one program", "several"])
def test_slices_the_width_of_lists_and_other_replicas_change_no_bit(blocks, monkeypatch, particles):
    blocks(64)
    world = worlds.solid(particles, "long", forces={"pull": Pair("0.1 * r", cutoff=2.2)})
    monkeypatch.setattr(launching, "FIRST_LIST_WIDTH", 40)
    among = Simulation(world, "triton", replicas=2).run(2, 20.0)
    monkeypatch.setattr(launching, "FIRST_LIST_WIDTH", 3)
    monkeypatch.setattr(launching, "STEPS_PER_SLICE", 1)
    assert_same_bits(Simulation(world, "triton").run(2, 20.0), among.split(1)[0])


def test_normal_numbers_equal_the_torch_backends_far_into_the_tails(device):
    @triton.jit
    def draw(keys, numbers):
        lanes = tl.arange(0, 1024)
        tl.store(numbers + lanes, normal(tl.load(keys + lanes)))

    keys = noise.split(torch.tensor(0, device=device), 1024)
    keys >>= torch.arange(1024, device=device) % 64
    numbers = torch.empty(1024, device=device)
    keys[:200] = noise.split(torch.tensor(1, device=device), 200)
    draw[(1,)](keys, numbers)
    assert numbers.min() < -8 and numbers.max() > 8
    torch.testing.assert_close(numbers.double(), noise.normal(keys), rtol=1e-6, atol=5e-7)


@slow
@pytest.mark.parametrize("integrator", ["euler", "long"])
def test_particles_pushed_through_each_other_stop_the_run(integrator):
    simulation = Simulation(worlds.solid(16, integrator), "triton", replicas=2)
    simulation.state.position[1] = 1.0
    with pytest.raises(SimulationError, match="pushed through each other"):
        simulation.run(2)


@slow
def test_no_room_to_respawn_stops_the_run(monkeypatch, device):
    if device == "cpu":
        monkeypatch.setattr(capture, "_TRIES", tl.constexpr(5))
    kinds = [Kind("prey", 1, start={"centre": (5, 0), "radius": 1}), FIXED_PREDATOR]
    with pytest.raises(SimulationError, match=placement.NO_ROOM[:30]):
        Simulation(World(20.0, kinds), "triton").put(position=(5.0, 0.0)).run(3)


@slow
def test_lists_too_large_for_memory_stop_the_run(monkeypatch):
    monkeypatch.setattr(launching, "MOST_ENTRIES", 20 * 15)
    world = World(5.0, [Kind("a", 20)], forces={"pull": Pair("r", cutoff=2.4)})
    with pytest.raises(SimulationError, match="Shorten the cutoff"):
        Simulation(world, "triton").run(1)


@slow
def test_a_condition_on_parameters_alone():
    term = External("where((k > 1 and x > 0) or k < 0, x, -y)", parameters={"k": 2})
    assert_agreement(World(9.0, [Kind("a", 30)], 1e-3, forces={"switch": term}), 1)


@slow
def test_long_steps_give_the_closed_form_of_a_swimmers_spread():
    diffusion, rotation, speed, time = 0.7, 1.3, 6.0, 0.8
    world = World(9.0, [Kind("free", 4000, diffusion, rotation)], 2e-3, "long", long_dt=0.04)
    end = Simulation(world, "triton").run(400, speed)
    swimming = time / rotation - (1 - math.exp(-rotation * time)) / rotation**2
    assert_mean(end.travelled.square().sum(-1), 4 * diffusion * time + 2 * speed**2 * swimming)


@slow
def test_a_trap_gives_the_closed_form_of_its_euler_steps():
    """Each step keeps the share 1 - k dt of the position, and adds the variance 2 D dt."""
    k, dt, steps = 5.0, 0.02, 25
    forces = {"trap": External(f"{k / 2} * (x**2 + y**2)")}
    world = World(20.0, [Kind("free", 4000, start=(0, 0))], dt, forces=forces)
    kept = (1 - k * dt) ** 2
    end = Simulation(world, "triton").run(steps)
    assert_mean(end.position**2, 2 * dt * (1 - kept**steps) / (1 - kept))
