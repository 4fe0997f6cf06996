"""What swimmers see of bodies, and how the bodies' motion is measured, in known places."""

import math

import pytest
import torch

from abprl import Agent, Env, Kind, Surroundings, World
from abprl.actions import Motility
from abprl.contract import check
from abprl.encoders import Combined
from abprl.forces import External
from abprl.physics.particles.bodies import Body
from abprl.swarm import (
    AngularSpeed,
    Approach,
    BodySense,
    CargoDistance,
    CargoSpeed,
    Rotation,
    TargetSense,
)

UP = math.pi / 2


def scene(swimmer, rods, target=(0, 0), backend="cpu", measures=None, **settings):
    """A swimmer that heads up, and rods of length 4 along x, in a box of edge 20."""
    kinds = [
        Kind("swimmers", 1, start=swimmer, start_angle=UP),
        Kind.of_bodies(
            "rod", Body("rod", 4.0), len(rods), start=rods, start_angle=0, diffusion=0, solid=False
        ),
        Kind("target", 1, pinned=True, start=target),
    ]
    senses = Combined(body=BodySense("rod"), goal=TargetSense("rod", distance=True))
    agents = {"swimmers": Agent(senses, Motility())}
    world = World(20.0, kinds, 1e-2, **settings)
    env = Env(world, agents, interval=10, measures=measures, backend=backend)
    env.reset()
    return env


def seen(env):
    features = env.agents["swimmers"].encoder.features
    return dict(zip(features, env.observe()["swimmers"][0, 0].tolist(), strict=True))


def test_a_swimmer_sees_the_nearest_rod_and_where_it_has_to_go():
    env = scene((1.5, -2), [(0, 7), (0, 0)], target=(5, 0))
    assert list(seen(env).values()) == pytest.approx(
        [1, 1, 0, 2, 0.8, 0.6, 2.5, 1.5, 1, 0, -1, -0.6, 0.8, 5], abs=1e-6
    )


@pytest.mark.parametrize(("periodic", "ahead", "distance"), [(True, 1, 3), (False, -1, 17)])
def test_sight_crosses_a_periodic_edge_but_not_a_wall(periodic, ahead, distance):
    features = seen(scene((0, 9), [(0, -8)], target=(0, 9), periodic=periodic))
    for name in ("body.bead", "body.centre"):
        assert features[f"{name}_ahead"] == pytest.approx(ahead)
        assert features[f"{name}_distance"] == pytest.approx(distance)
    assert features["goal.goal_ahead"] == pytest.approx(-ahead)
    assert features["goal.goal_distance"] == pytest.approx(distance)


@pytest.mark.parametrize(
    ("segment", "hidden"),
    [((-1, -2, 1, -2), {"body", "goal"}), ((4, -4, 4, 4), {"goal"}), ((-4, -4, -4, 4), set())],
)
def test_a_segment_hides_what_is_behind_it(segment, hidden):
    walls = Surroundings(segments=[segment])
    features = seen(scene((0, -3), [(0, 0)], target=(6, 0), surroundings=walls))
    for part in ("body", "goal"):
        values = [value for name, value in features.items() if name.startswith(part)]
        assert features[f"{part}.seen"] == any(values) == (part not in hidden)


def drifting(backend, **term):
    measures = {
        "turn": AngularSpeed("rod", decisions=4),
        "clockwise": Rotation("rod", clockwise=True),
        "approach": Approach("rod"),
        "speed": CargoSpeed("rod"),
        "distance": CargoDistance("rod"),
    }
    forces = {"drive": External(kinds=["rod"], **term)}
    return scene((0, 5), [(9, 0)], (-5, 0), backend, measures, forces=forces)


def measured(env, decisions):
    for _ in range(decisions):
        env.advance({"swimmers": torch.zeros(1, 1, dtype=torch.int64)})
    return {name: value.item() for name, value in env.measure().items()}


def test_angular_speed_counts_whole_turns_and_only_the_last_decisions(backend):
    env = drifting(backend, torque="where(t < 0.595, 25, 5)")
    assert measured(env, 0)["turn"] == 0
    assert measured(env, 2)["turn"] == pytest.approx(25, rel=1e-4)
    assert measured(env, 4)["turn"] == pytest.approx(25, rel=1e-4)
    later = measured(env, 1)
    assert (later["turn"], later["clockwise"]) == pytest.approx((20, -5), rel=1e-4)


def test_cargo_speed_is_the_mean_approach_across_a_periodic_edge(backend):
    figures = measured(drifting(backend, force=["where(t < 0.295, 8, 2)", "0"]), 4)
    assert [figures[name] for name in ("speed", "approach", "distance")] == pytest.approx(
        [6.5, 2, 3.4], rel=1e-4
    )


@pytest.mark.parametrize("walls", [Surroundings(), Surroundings(9.0, segments=[(1, 2, 1, 6)])])
def test_the_senses_and_measures_keep_the_contract(walls):
    measures = {"a": AngularSpeed("rod", 2), "b": CargoSpeed("rod"), "c": CargoDistance("rod")}
    env = scene((0, 5), [(3, 0), (-4, 1)], measures=measures, surroundings=walls)
    assert ("translation" in check(env)) == (walls.wall is None)
