"""The three rewards, against cases whose answers follow from a balance of forces."""

import math
from dataclasses import replace

import pytest
import torch
from simulate import FIXED_PREDATOR, NO_NOISE

from abprl import Agent, Env, Kind, World
from abprl.actions import Motility
from abprl.backends import Conditions
from abprl.contract import check
from abprl.encoders import Blind
from abprl.errors import SettingError, SimulationError
from abprl.forces import Pair
from abprl.physics.particles.bodies import Body
from abprl.swarm import Approach, Counterfactual, Objective, Rotation, Share, Team, credit
from abprl.swarm.repeats import repeat_without

REWARDS = (Team, Share, Counterfactual)
SPEED = 20.0
# A contact gives way or bounces by the swimming of up to ten time steps, of an interval's STEPS.
STEPS = {"cpu": 1000, "torch": 200}
GIVE = {backend: 10 / steps for backend, steps in STEPS.items()}
TARGET = Kind("target", 1, pinned=True, start=(6, 0))
SLED = Body([(0, -0.25), (0, 0.25)], friction_along=3, friction_across=3, friction_turning=1e3)
ROD = Body("rod", 6.0, pivot=True, friction_turning=20.0)
EVERY_WAY = pytest.mark.parametrize(
    ("backend", "integrator"),
    [
        pytest.param(backend, integrator, marks=[pytest.mark.slow] * (backend == "torch"))
        for backend in ("cpu", "torch")
        for integrator in ("euler", "long")
    ],
)


def body(shape, **settings):
    still = {"start": (0, 0), "start_angle": 0, "diffusion": 0.0}
    return Kind.of_bodies("body", shape, **still | settings)


def env_of(world, objective, interval, **settings):
    agent = Agent(Blind(), Motility(SPEED), Team(objective))
    env = Env(world, {"swimmers": agent}, interval=interval, threads=1, **settings)
    env.reset()
    return env


def swim(env):
    env.advance({"swimmers": torch.ones_like(env.view().captures)})
    return env.view()


def steady_rewards(starts, angle, shape, objective, integrator, backend, mobility=1.0):
    """Each reward once the contacts have settled."""
    swimmers = Kind(
        "swimmers", len(starts), solid=True, start=starts, start_angle=angle, **NO_NOISE
    )
    kinds = [replace(swimmers, mobility=mobility), body(shape), TARGET]
    world = World(20.0, kinds, 2e-5, integrator, long_dt=2e-5)
    env = env_of(world, objective, 100, backend=backend)
    swim(env)
    env.interval = STEPS[backend]
    view = swim(env)
    return [reward(objective)(view)[0].tolist() for reward in REWARDS]


@EVERY_WAY
def test_a_train_of_two_pushers_and_a_bystander(backend, integrator):
    starts = [(-1.1, 0), (-2.23, 0), (0, 5)]
    team, share, counterfactual = steady_rewards(
        starts, 0, SLED, Approach("body"), integrator, backend, mobility=2.0
    )
    # Each has the force 10 and the friction 1/2, and the sled has the friction 3.
    both, one = 20 / 4, 10 / 3.5
    assert team == pytest.approx([both] * 3, abs=GIVE[backend] * both)
    assert share == pytest.approx([both / 2, both / 2, 0], abs=GIVE[backend] * both)
    # Without the front one, the rear one is too far away to push.
    assert counterfactual == pytest.approx([both, both - one, 0], abs=GIVE[backend] * both)
    assert share[2] == counterfactual[2] == 0


@EVERY_WAY
def test_two_pushers_that_work_against_each_other(backend, integrator):
    arm = 2.25
    team, share, counterfactual = steady_rewards(
        [(arm, -1.1), (-arm, -1.1)], math.pi / 2, ROD, Rotation("body"), integrator, backend
    )
    assert team == pytest.approx([0, 0], abs=1e-3)
    # The rod stands still, so each passes on its whole force.
    assert share == pytest.approx([SPEED * arm / 20, -SPEED * arm / 20], rel=GIVE[backend])
    # Alone, a swimmer is dragged round in its groove between two beads, which widens its arm.
    alone = SPEED * arm / (20 + arm**2 + 1.094**2)
    alone *= 1 + 1.094 / arm * alone * STEPS[backend] * 2e-5 / 2
    assert counterfactual == pytest.approx([alone, -alone], rel=GIVE[backend])


def crowd(backend, integrator="long", shape=SLED, others=(), interval=100, **settings):
    """Noisy swimmers, of which some touch the body, some each other and some nothing."""
    swimmers = Kind("swimmers", 12, solid=True, start={"centre": (0, 0), "radius": 4.0})
    kinds = [swimmers, body(shape, **settings.pop("of_body", {})), TARGET, *others]
    world = World(14.0, kinds, 1e-4, integrator, epsilon=2 if integrator == "euler" else 100)
    objective = Rotation("body") if shape.pivot else Approach("body")
    env = env_of(replace(world, **settings), objective, interval, backend=backend, replicas=3)
    x, y = env.state.position.unbind(-1)
    angle = env.state.angle.clone()
    angle[:, :8] = torch.atan2(-y, -x)[:, :8] + 0.3
    env.set_state(replace(env.state, angle=angle))
    env.interval = 600
    swim(env)
    env.interval = interval
    return env, objective


@pytest.mark.parametrize("integrator", ["euler", "long"])
@pytest.mark.parametrize("shape", [ROD, Body("disc", 3.0)])
def test_the_shares_add_up_to_the_objective(integrator, shape):
    env, objective = crowd("cpu", integrator, shape, interval=30)
    view = swim(env)
    achieved, shares = objective(view), Share(objective)(view)
    assert achieved.abs().max() > 0.1
    # In the interval a swimmer moves by 0.1, so a typical arm is known to 5%.
    assert (shares.sum(1) - achieved).abs().sum() < 0.05 * shares.abs().sum()


def by_definition(env, objective):
    """One box and one swimmer at a time, with nothing skipped."""
    view = env.view()
    expected = torch.zeros_like(view.angle)
    for box, start in enumerate(view.earlier().state.split(1)):
        speed, torque = view.drive.speed[[box]], view.drive.torque[[box]]
        for swimmer in range(expected.shape[1]):
            end, present = start.clone(), torch.ones_like(start.angle, dtype=torch.bool)
            present[0, swimmer] = False
            env.backend.advance(end, speed, torque, env.interval, Conditions(present))
            before, after = (
                type(view)(env.backend, one, "swimmers", view.interval, 1) for one in (start, end)
            )
            after.previous = before
            expected[box, swimmer] = objective(view)[box] - objective(after)[0]
    return expected


def test_batches_and_skipping_change_nothing(backend, monkeypatch):
    env, objective = crowd(backend, shape=ROD, interval=50, of_body={"diffusion": 1.0})
    view, sizes, advance = swim(env), [], env.backend.advance
    expected = by_definition(env, objective)
    monkeypatch.setattr(credit, "PARTICLES_PER_BATCH", 4 * env.world.particles)
    monkeypatch.setattr(
        env.backend,
        "advance",
        lambda state, *rest: (sizes.append(len(state.key)), advance(state, *rest)),
    )
    reward = Counterfactual(objective)(view)
    torch.testing.assert_close(reward, expected, rtol=0, atol=1e-9)
    # The rod's own noise cancels for all who did not touch it.
    assert 3 <= (reward.abs() > 1e-9).sum() <= sum(sizes[2:]) < reward.numel() and len(sizes) > 3


def test_a_swimmer_that_pulls_without_feeling_it_is_not_skipped():
    pull = Pair(force="-5", cutoff=5.0, kinds=[("body", "swimmers")])
    env, objective = crowd("cpu", forces={"pull": pull})
    reward = Counterfactual(objective)(swim(env))
    assert (reward != 0).all()
    torch.testing.assert_close(reward, by_definition(env, objective), rtol=0, atol=1e-9)


class Bonds(Objective):
    def __call__(self, view):
        return (view.neighbour_count(3.0) * view.active).sum(1).double() / 2


def test_an_objective_of_the_swimmers_themselves_loses_the_one_left_out(backend):
    env = env_of(World(10.0, [Kind("swimmers", 8)], 1e-3), Bonds(), 5, backend=backend, replicas=2)
    view = swim(env)
    assert view.neighbour_count(3.0).any()
    assert Counterfactual(Bonds())(view).tolist() == view.neighbour_count(3.0).tolist()


class Shaking(Motility):
    def diffusion_scale(self, action, view):
        return torch.full_like(view.position, 0.5)


def test_a_repeat_keeps_the_conditions_and_the_clock_of_the_interval(backend):
    env, objective = crowd(backend, interval=20)
    env.agents["swimmers"] = Agent(Blind(), Shaking(SPEED), Team(objective))
    swim(env), swim(env), env.restart_clock()
    again = repeat_without(env.view(), None).state
    torch.testing.assert_close(again.position, env.state.position, rtol=0, atol=1e-12)


@pytest.mark.parametrize("reward", REWARDS)
def test_a_reward_keeps_the_contract_and_is_0_at_the_start(reward):
    env, objective = crowd("cpu", shape=ROD)
    env.agents["swimmers"] = Agent(Blind(), Motility(SPEED), reward(objective))
    assert f"{reward.__name__}: randomness" in check(env)
    env.reset()
    assert not env.rewards()["swimmers"].any()


def test_an_interval_whose_actions_are_lost_is_refused():
    env, objective = crowd("cpu")
    view = swim(env)
    view.drive = None
    with pytest.raises(SimulationError, match="cannot be repeated"):
        Counterfactual(objective)(view)


class Slow(Bonds):
    history = 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Team("rod"), "an abprl.swarm.Objective"),
        (lambda: Share(Bonds()), "a BodyObjective"),
        (lambda: Share(Rotation("body")), "beside predators"),
        (lambda: Counterfactual(Slow()), "looks 2 decisions back"),
        (lambda: Team(Rotation("bdy")), "did you mean body"),
        (lambda: Team(Rotation("target")), "needs a rigid body"),
        (lambda: Team(Approach("body", "goal")), "another kind of particle, 'goal'"),
        (lambda: Team(Approach("body", "body")), "another kind than the body's"),
        (lambda: Team(Approach("body", "swimmers")), "another kind than the swimmers'"),
        (lambda: Team(Approach("body")), "on a pivot"),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    world = World(20.0, [Kind("swimmers", 2), body(ROD), TARGET, FIXED_PREDATOR])
    with pytest.raises(SettingError, match=words):
        make().check(world, "swimmers")
