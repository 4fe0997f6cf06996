"""Targets that move, and bodies behind obstacles."""

import pytest
import torch

from abprl import Kind, Surroundings, World
from abprl.backends import make_backend
from abprl.physics._placing.starts import start_state
from abprl.physics.particles.bodies import Body
from abprl.swarm import BodySense, CargoSpeed, TargetSense
from abprl.view import View


def in_a_row(**walls):
    kinds = [
        Kind("swimmer", 1, start=(-6, 0)),
        Kind("target", 1, start=(4, 0)),
        Kind.of_bodies("cargo", Body("rod", 1.0), start=(0, 0), start_angle=0.0),
    ]
    world = World(40.0, kinds, surroundings=Surroundings(**walls))
    return View(make_backend(world, "torch"), start_state(world, torch.arange(1)), "swimmer", 1.0)


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("sense", [BodySense, TargetSense])
def test_an_opaque_obstacle_hides_a_body(sense, opaque):
    view = in_a_row(obstacles=[(-3, 0, 1)], opaque=opaque)
    assert sense("cargo").observe(view).any() != opaque


def test_a_cargo_that_keeps_its_distance_from_a_moving_target_gains_nothing():
    view = in_a_row()
    view.state.position[..., 0] += 3
    view.state.travelled[..., 0] += 3
    assert CargoSpeed("cargo")(view).item() == 0
