"""What the environment does with particles that are done."""

from dataclasses import replace

import pytest
import torch

from abprl import Agent, Env, Kind, World
from abprl.actions import Motility
from abprl.backends import make_backend
from abprl.encoders import Blind
from abprl.endings import Arrived, Caught
from abprl.errors import SettingError
from abprl.forces import Pair
from abprl.measures import DoneFraction, TravelTime
from abprl.physics._placing.starts import start_state
from abprl.physics.box.surroundings import Surroundings
from abprl.policies import TablePolicy
from abprl.rewards import TimeCost
from abprl.scoring import score_policies
from abprl.view import View

STILL = {"diffusion": 0.0, "rotational_diffusion": 0.0}
FIRST_SWIMS = {"swimmer": torch.tensor([[1, 0], [1, 0]])}


def race(backend="torch", radius=0.1, goal=2.5, segments=()):
    """Two swimmers in each of two boxes. One that swims covers 1 in each interval of 0.1."""
    kinds = [
        Kind("swimmer", 2, start=(0, 0), start_angle=0.0, **STILL),
        Kind("goal", 1, pinned=True, start=(goal, 0)),
    ]
    agent = Agent(Blind(), Motility(10.0), TimeCost(), Arrived("goal", radius))
    measures = {"time": TravelTime(), "done": DoneFraction()}
    world = World(20.0, kinds, dt=0.01, surroundings=Surroundings(segments=segments))
    env = Env(world, {"swimmer": agent}, 2, 10, 0, measures, backend)
    env.reset()
    return env


@pytest.mark.parametrize(("wall", "arrives"), [(2.2, False), (2.8, True)])
def test_a_goal_behind_a_segment_is_not_reached(wall, arrives):
    env = race(radius=1.0, segments=[[wall, -3, wall, 3]])
    for _ in range(3):
        env.step(FIRST_SWIMS)
    assert env.view().distance_to("goal")[0, 0] < 1
    assert env.view().done[0].tolist() == [arrives, False]


def test_a_particle_is_paid_until_it_is_done_and_then_rests():
    env = race()
    rewards = [env.step(FIRST_SWIMS)[1]["swimmer"][0].tolist() for _ in range(5)]
    assert rewards == [[-0.1, -0.1]] * 3 + [[0, -0.1]] * 2
    view = env.view()
    # It was never within the radius at a decision: the line between two of them counts.
    assert view.position[0, :, 0].tolist() == pytest.approx([3, 0])
    assert view.done.tolist() == [[True, False]] * 2
    assert view.active_time[0].tolist() == pytest.approx([0.3, 0.5])
    measured = {name: value[0].item() for name, value in env.measure().items()}
    assert measured == pytest.approx({"time": 0.4, "done": 0.5})


def test_a_goal_behind_the_start_is_not_reached():
    env = race(goal=-0.5)
    env.advance(FIRST_SWIMS)
    assert not env.view().done.any()


def test_the_reward_of_an_episode_is_the_sum():
    policy = TablePolicy(torch.tensor([[1], [0]]))
    scores = score_policies(race(), {"swimmer": policy}, episodes=2, decisions=5)
    assert scores["reward"].mean == pytest.approx(-0.4) == -scores["time"].mean
    assert scores["mean_reward"].mean == pytest.approx(-0.4 / 5)


def test_only_a_reset_of_its_box_brings_a_particle_back():
    env = race()
    for _ in range(4):
        env.advance(FIRST_SWIMS)
    env.restart_clock()
    env.agents["swimmer"].ending.radius = 0.01
    env.reset(replicas=[1])
    env.advance(FIRST_SWIMS)
    assert env.view().done[:, 0].tolist() == [True, False]
    assert env.view().active_time[:, 0].tolist() == pytest.approx([0, 0.1])


def test_caught_prey_are_out_of_the_game(backend):
    kinds = [Kind("prey", 20), Kind("predator", 1, capture_radius=1.5)]
    agents = {
        "prey": Agent(Blind(), Motility(), TimeCost(), Caught()),
        "predator": Agent(Blind(), Motility()),
    }
    env = Env(World(8.0, kinds, dt=1e-3), agents, replicas=2, interval=20, backend=backend)
    env.reset()
    actions = {"prey": torch.ones(2, 20).long(), "predator": torch.ones(2, 1).long()}
    for _ in range(6):
        env.advance(actions)
    before = env.view()
    env.advance(actions)
    prey, predator, gone = env.view(), env.view("predator"), before.done
    assert gone.any(1).all() and not gone.all(1).any()
    distance = prey.distance_to("predator")
    nearest = distance.masked_fill(gone, torch.inf).amin(1)
    assert torch.allclose(predator.distance_to("prey")[:, 0], nearest)
    assert predator.neighbour_count(3.9, "prey")[:, 0].equal(((distance < 3.9) & ~gone).sum(1))
    for _ in range(15):
        env.advance(actions)
    assert env.view().position[gone].equal(before.position[gone])
    assert env.view().captures[gone].equal(before.captures[gone])


def test_an_ending_that_cannot_happen_is_refused():
    world = World(10.0, [Kind("prey", 2)])
    for ending, message in ((Caught(), "capture_radius"), (Arrived(), "'goal'")):
        with pytest.raises(SettingError, match=message):
            Env(world, {"prey": Agent(Blind(), Motility(), ending=ending)}, backend="torch")


def test_nobody_senses_a_force_or_an_energy_from_a_particle_that_is_done():
    kinds = [
        Kind("swimmer", 2, start=[(0, 0), (1, 0)], **STILL),
        Kind("goal", 1, pinned=True, start=(0, 0)),
    ]
    world = World(20.0, kinds, forces={"push": Pair("3 - r", cutoff=3, kinds="swimmer")})
    agent = Agent(Blind(), Motility(), ending=Arrived("goal", 0.1))
    env = Env(world, {"swimmer": agent}, interval=1, backend="torch")
    env.reset()
    assert env.view().force[0, 1].tolist() == pytest.approx([1, 0])
    for _ in range(2):
        env.advance({"swimmer": torch.zeros(1, 2, dtype=torch.int64)})
    assert env.view().done.tolist() == [[True, False]]
    assert not env.view().force.any()
    assert not env.view().energy.any()


def after_moves(world, start, move, caught=()):
    """The view after each particle has made its `move`. The `caught` ones end at `start`."""
    start, move = (torch.as_tensor(one, dtype=torch.float64) for one in (start, move))
    start, move = (one.reshape(-1, world.particles, 2) for one in (start, move))
    before = replace(start_state(world, torch.arange(len(start))), position=start)
    after = replace(before.clone(), position=world.space.wrap(start + move), travelled=move)
    for index in caught:
        after.position[:, index], after.captures[:, index] = start[:, index], 1
    backend = make_backend(world, "torch")
    earlier, view = (View(backend, one, "swimmer", 1.0, 1) for one in (before, after))
    view.previous = earlier
    return view


@pytest.mark.parametrize(
    ("start", "move", "segments", "arrives"),
    [
        ([(0, 0), (-2, 0)], [(0, 0), (4, 0)], [], True),
        ([(0, 0), (-2, 0)], [(4, 0), (4, 0)], [], False),
        ([(0, 0), (2, 0)], [(4, 0), (4, 0)], [], False),
        # Their lines cross, at the same moment or at different ones.
        ([(-2, 0), (0, -2)], [(4, 0), (0, 4)], [], True),
        ([(-1, 0), (0, -3)], [(4, 0), (0, 4)], [], False),
        # Across the periodic edge, and so far that another image is the nearest in the end.
        ([(9.8, 0), (-8, 0)], [(0, 0), (-4, 0)], [], True),
        ([(0, 0), (1, 0)], [(13, 0), (0, 0)], [], True),
        # The goal that was passed is not the nearest in the end.
        ([(0, 0), (1, 0), (4, 1)], [(4, 0), (0, 0), (0, 0)], [], True),
        # Behind a long wall, behind a short one, and in a room that the swimmer went round.
        ([(0, 0), (-2, 0.3)], [(0, 0), (4, 0)], [[-3, 0.1, 3, 0.1]], False),
        ([(0, 0), (-2, 0.3)], [(0, 0), (4, 0)], [[-0.05, 0.1, 0.05, 0.1]], True),
        ([(-2, 0), (0, 0)], [(4, 0), (0, 0)], [[[-1, -1], [1, -1], [0, 1], [-1, -1]]], False),
    ],
)
def test_an_arrival_follows_from_the_relative_motion(start, move, segments, arrives):
    kinds = [Kind("swimmer", 1), Kind("goal", len(start) - 1)]
    world = World(20.0, kinds, surroundings=Surroundings(segments=segments))
    assert Arrived("goal", 0.5)(after_moves(world, start, move)).item() == arrives


@pytest.mark.parametrize("periodic", [True, (True, False), False])
@pytest.mark.parametrize("target", ["goal", "swimmer"])
def test_arrivals_equal_those_on_finely_divided_paths(periodic, target, monkeypatch):
    monkeypatch.setattr("abprl.endings._arrived.PAIRS_PER_BATCH", 500)
    world = World((9.0, 6.0), [Kind("goal", 2), Kind("swimmer", 3)], periodic=periodic)
    random = torch.rand(2, 100, 5, 2, generator=torch.Generator().manual_seed(0)).double()
    start, end = world.space.draw(random)
    move = (end - start) * (1 + 2 * torch.tensor(world.space.wraps))
    paths = start + torch.linspace(0, 1, 1001).view(-1, 1, 1, 1) * move
    apart = world.space.separation(paths[:, :, 2:, None], paths[:, :, None, world.slices[target]])
    closest = apart.norm(dim=-1).amin(0)
    closest = closest.masked_fill(closest == 0, torch.inf).amin(-1)
    arrived = Arrived(target, 0.5)(after_moves(world, start, move))
    # Between two of these moments, a pair moves by less than 0.066.
    assert arrived[closest <= 0.5].all() and not arrived[closest > 0.502].any()
    assert arrived.any() and not arrived.all()


@pytest.mark.parametrize(("caught", "move"), [(0, [(4, 0), (0, 0)]), (1, [(0, 0), (-4, 0)])])
def test_no_path_is_made_up_for_a_particle_that_was_put_back(caught, move):
    kinds = [Kind("swimmer", 1), Kind("goal", 1), Kind("predator", 1, capture_radius=0.5)]
    view = after_moves(World(20.0, kinds), [(2, 0), (0, 0), (8, 8)], [*move, (0, 0)], [caught])
    assert not Arrived("goal", 0.5)(view).item()


@pytest.mark.parametrize("hunter", ["swimmer", "goal"])
@pytest.mark.parametrize("radius", [0.2, 1.0])
def test_a_capture_within_the_radius_is_an_arrival(hunter, radius):
    kinds = [
        Kind(name, 1, start=(x, 0), start_angle=0.0, capture_radius=0.5 * (name == hunter), **STILL)
        for name, x in (("swimmer", 0), ("goal", 2))
    ]
    agents = {"swimmer": Agent(Blind(), Motility(10.0), ending=Arrived("goal", radius))}
    env = Env(World(200.0, kinds, dt=0.005), agents, interval=40, backend="torch")
    env.reset()
    env.advance({"swimmer": torch.ones(1, 1).long()})
    assert env.view().captures.item() == 1
    assert env.view().done.item() == (radius > 0.5)
