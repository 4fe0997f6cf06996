"""A state that has gone wrong stops the run, on the compiled backend too."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation

from abprl.errors import SettingError, SimulationError
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World

FREE = World(20.0, [Kind("prey", 40), FIXED_PREDATOR])
SOLID = World(20.0, [Kind("prey", 40, solid=True), FIXED_PREDATOR])


@pytest.mark.parametrize("world", [FREE, SOLID], ids=["free", "solid"])
@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("where", ["position", "angle", "speed", "torque"])
def test_a_value_that_is_not_finite_stops_the_run(backend, world, bad, where):
    simulation = Simulation(world, backend, replicas=2)
    drive = {"speed": torch.ones(2, 41), "torque": torch.ones(2, 41)}
    (drive[where] if where in drive else getattr(simulation.state, where))[1, 17] = bad
    with pytest.raises(SimulationError, match="not finite"):
        simulation.run(5, **drive)


def test_a_position_inside_an_obstacle_stops_the_run(backend):
    surroundings = Surroundings(obstacles=[(0.0, 0.0, 1.0)])
    world = World(20.0, [Kind("free", 1, **NO_NOISE)], surroundings=surroundings)
    with pytest.raises(SimulationError, match="inside an obstacle"):
        Simulation(world, backend).put(position=0.0).run(3)


def test_a_jump_across_the_box_stops_the_run(backend):
    with pytest.raises(SimulationError, match="half the box"):
        Simulation(FREE, backend).run(1, speed=1e6)


def test_particles_driven_through_each_other_stop_the_run(backend):
    world = World(20.0, [Kind("solid", 2, solid=True)], epsilon=0.01)
    simulation = Simulation(world, backend).put([[-0.6, 0.0], [0.6, 0.0]], [0.0, math.pi])
    with pytest.raises(SimulationError, match="pushed through each other"):
        simulation.run(100, speed=1000.0)


@pytest.mark.parametrize("particles", [2, 300])
def test_particles_all_in_one_place_stop_the_run(backend, particles):
    simulation = Simulation(World(60.0, [Kind("solid", particles, solid=True)]), backend)
    with pytest.raises(SimulationError, match="pushed through each other"):
        simulation.put(position=1.0).run(1)


def test_no_room_to_respawn_stops_the_run(backend):
    """The predator has come to cover the whole region to which its prey return."""
    kinds = [Kind("prey", 1, start={"centre": (5, 0), "radius": 1}), FIXED_PREDATOR]
    with pytest.raises(SimulationError, match="too full"):
        Simulation(World(20.0, kinds), backend).put(position=(5.0, 0.0)).run(1)


def test_tensors_of_the_wrong_shape_never_reach_the_kernel(backend):
    simulation = Simulation(FREE, backend)
    short = torch.zeros(1, 40)
    with pytest.raises(SettingError, match=r"speed.shape=\(1, 40\)"):
        simulation.backend.advance(simulation.state, short, short, 1)


@given(
    values=st.lists(st.floats(), min_size=4, max_size=4),
    particle=st.integers(0, 40),
    world=st.sampled_from([FREE, SOLID]),
)
def test_any_numbers_give_an_error_or_a_state_inside_the_box(values, particle, world):
    simulation = Simulation(world)
    speed = torch.zeros(1, 41, dtype=torch.float64)
    x, y, simulation.state.angle[0, particle], speed[0, particle] = values
    simulation.state.position[0, particle] = torch.tensor([x, y], dtype=torch.float64)
    try:
        end = simulation.run(20, speed)
    except SimulationError:
        return
    assert end.position.abs().max() <= 10 and end.angle.abs().max() <= math.pi
