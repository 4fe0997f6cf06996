"""A setting or a state that is changed between steps takes effect or raises."""

import copy
import inspect
import math
import pickle
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
import torch

from abprl import ActionSet, Agent, Encoder, Env, Kind, Reward, Trainer, World
from abprl.actions import (
    Compass,
    ContinuousDrive,
    Graded,
    GradedDrive,
    Imprecise,
    Motility,
    RunAndTumble,
    SpeedAndTurning,
    Steering,
    SwimOrSpin,
    Turning,
)
from abprl.encoders import (
    Blind,
    Combined,
    ConcentrationLevels,
    Continuous,
    DistanceRings,
    GridCell,
    Imperfect,
    Memory,
    Sectors,
    Side,
    VisionCones,
    Vorticity,
)
from abprl.endings import Arrived
from abprl.errors import AbprlError, SettingError, SimulationError
from abprl.learners import PPO, Scripted, Search, Tabular
from abprl.policies import Rule
from abprl.rewards import Captures, Climb, SquaredDistance
from abprl.swarm import AngularSpeed, Approach, Rotation, Share, TurnRod
from abprl.training import problem_for

STILL = {"diffusion": 0, "rotational_diffusion": 0}


def make_env(**parts):
    world = World(20.0, [Kind("a", 3, **STILL), Kind("b", 1, pinned=True)], dt=1e-3)
    parts = {"encoder": Side("b"), "actions": Motility(), "reward": SquaredDistance("b")} | parts
    env = Env(world, {"a": Agent(**parts)}, replicas=2, interval=5, backend="torch")
    env.reset()
    return env


def swim(env):
    """The speed over one more interval."""
    before = env.view()
    env.step({"a": torch.ones_like(before.angle, dtype=torch.int64)})
    distance = (env.view().travelled - before.travelled).norm(dim=-1).mean().item()
    return distance / (env.interval * env.world.dt)


class Cruising(ActionSet):
    def __init__(self, speed):
        self.speed = speed
        super().__init__({"rest": (0, 0), "cruise": (speed, 0)})


@pytest.mark.parametrize("kind", [Motility, Cruising])
def test_a_new_speed_takes_effect(kind):
    env = make_env(actions=kind(20.0))
    assert swim(env) == pytest.approx(20)
    env.agents["a"].actions.speed = 5
    assert swim(env) == pytest.approx(5)


def test_assignments_add_up_and_survive_copying():
    actions = Steering(1.0, 2.0)
    actions.speed = 3.0
    for twin in (copy.deepcopy(actions), pickle.loads(pickle.dumps(actions))):
        twin.torque = 4.0
        assert (twin.top_speed, twin.top_torque, twin.speed) == (3, 4, 3)
    assert actions.top_torque == 2


def test_a_changed_or_swapped_part_is_checked_again():
    env = make_env()
    env.agents["a"].actions.speed = 1e4
    with pytest.raises(SettingError, match=r"dt=.* speed 10000"):
        swim(env)
    env.agents["a"] = Agent(Side("nobody"), Motility())
    with pytest.raises(SettingError, match="needs another kind"):
        swim(env)
    env.agents["a"] = Agent(Blind(), Motility(2.0), Climb())  # which looks further back
    assert swim(env) == pytest.approx(2)


def test_a_longer_delay_takes_effect():
    env = make_env(encoder=Imperfect(GridCell(20.0, 200), delay=1))
    env.agents["a"].encoder.delay = 2
    seen = env.observe()["a"]
    swim(env), swim(env)
    assert torch.equal(env.observe()["a"], seen)


def test_a_new_interval_reaches_the_very_next_action():
    changed, made = make_env(actions=Compass()), make_env(actions=Compass())
    made = Env(made.world, made.agents, 2, 50, backend="torch")
    changed.interval = 50
    made.reset()
    swim(changed), swim(made)
    assert torch.equal(changed.state.angle, made.state.angle)


def test_new_replicas_hold_from_the_next_reset():
    env = make_env()
    env.replicas = 4
    with pytest.raises(SimulationError, match="reset"):
        swim(env)
    assert env.reset()["a"].shape == (4, 3) and swim(env) == pytest.approx(20)


@pytest.mark.parametrize(
    ("owner", "name", "value", "named"),
    [
        ("actions", "speed", -1, "0 or more"),
        ("encoder", "sectors", 8, "only the constructor"),
        ("env", "threads", 2, "only the constructor"),
        ("env", "backend", "cpu", "only the constructor"),
        ("env", "device", "abacus", "cpu, cuda"),
        ("env", "interval", 0.5, "whole number"),
        ("trainer", "decisions", 0, "whole number"),
        ("learner", "rule", "sarsa", "only the constructor"),
        ("learner", "discount", 7, "from 0 to 1"),
    ],
)
def test_an_assignment_that_cannot_take_effect_raises_and_changes_nothing(
    owner, name, value, named
):
    trainers = [Trainer(make_env(encoder=Sectors(4, "b")), {"a": Tabular}, 2) for _ in range(2)]
    trainer = trainers[0]
    owners = {"env": trainer.env, "trainer": trainer, "learner": trainer.learners["a"]}
    with pytest.raises(SettingError, match=named):
        setattr((owners | vars(trainer.env.agents["a"]))[owner], name, value)
    assert trainer.train(1) == trainers[1].train(1)


def test_a_trainer_follows_its_settings_and_refuses_parts_that_do_not_fit_its_learner():
    trainer = Trainer(make_env(), {"a": Tabular}, 2)
    trainer.learners["a"].exploration_decay, trainer.decisions, trainer.episode = 0.5, 3, 2
    assert trainer.run_episode()["epsilon"] == 0.25 and trainer.env.state.step[0] == 15
    trainer.env.agents["a"] = replace(trainer.env.agents["a"], encoder=Blind())
    with pytest.raises(SettingError, match="new Trainer"):
        trainer.run_episode()


def test_combined_parts_can_be_swapped_for_their_like_only():
    both = Combined(near=DistanceRings(2, width=1.0, target="b"), side=Side("b"))
    both.near = DistanceRings(2, width=100.0, target="b")
    assert make_env(encoder=both).observe()["a"].max() <= 1
    with pytest.raises(SettingError, match="names"):
        both.near = Blind()


def test_users_classes_assign_as_they_always_could():
    class Counting(Reward):
        def __init__(this, scale, degrees=90):
            this.scale, this.degrees, this.calls, this.log = scale, math.radians(degrees), 0, []

        def __call__(self, view):
            self.calls += 1
            self.log.append(self.scale)
            return torch.full_like(view.angle, self.scale + getattr(self, "bonus", 0))

    @dataclass
    class Constant(Reward):
        value: float

        def __call__(self, view):
            return torch.full_like(view.angle, self.value)

    class Network(torch.nn.Module, Reward):
        def __init__(self, gain):
            super().__init__()
            self.gain, self.layer = gain, torch.nn.Linear(1, 1)

    counting, constant, network = Counting(1.0), Constant(1.0), Network(1.0)
    env = make_env(reward=counting)
    env.rewards()
    counting.bonus, counting.degrees, counting.scale = 10, 1.0, 2.0
    assert env.rewards()["a"].mean() == 12
    assert (counting.calls, counting.degrees, counting.log) == (2, 1.0, [1.0, 2.0])
    constant.value = 3.0
    assert constant(env.view()).mean() == 3
    layer, network.gain = network.layer, 2.0
    assert network.gain == 2 and network.layer is layer
    assert list(inspect.signature(Side).parameters) == ["target"]
    with pytest.raises(TypeError):
        Blind(1)


class Lagging(Encoder):
    states = ("further", "closer")

    def __init__(self, lag=1):
        self.history = lag

    def observe(self, view):
        return (view.distance_to("b") < view.earlier(self.history).distance_to("b")).long()


@pytest.mark.parametrize("name", ["lag", "history"])
def test_a_users_part_looks_further_back_when_told_to(name):
    changed, made = make_env(encoder=Lagging(1)), make_env(encoder=Lagging(3))
    setattr(changed.agents["a"].encoder, name, 3)
    for _ in range(4):
        swim(changed), swim(made)
    assert changed.view().earlier(3).state.step[0] == made.view().earlier(3).state.step[0] == 5


def test_what_a_subclass_assigns_in_its_constructor_is_no_change():
    class Doubled(Steering):
        def __init__(self, speed):
            super().__init__(2 * speed)
            self.speed = speed

    class Wide(PPO):
        def __init__(self, problem, hidden):
            super().__init__(problem, hidden=[hidden])
            self.hidden = hidden

    actions = Doubled(1.0)
    assert actions.top_speed == 2
    actions.speed = 3.0
    assert actions.top_speed == 6
    learner = Wide(problem_for(make_env(), "a", 2), 4)
    learner.hidden = "mine"
    assert learner.hidden == "mine"


def test_a_subclass_hands_its_changed_argument_on_to_the_built_in_part():
    class Near(Combined):
        def __init__(self, reach):
            super().__init__(ring=DistanceRings(2, width=reach, target="b"), side=Side("b"))

    env = make_env(encoder=Near(1e-3))
    assert env.observe()["a"].min() >= 2
    env.agents["a"].encoder.reach = 100.0
    assert env.observe()["a"].max() <= 1


def test_a_rule_is_stored_with_its_present_arguments():
    @dataclass
    class Flee(Rule):
        within: float = 1.0

        def __call__(self, observation, view):
            return observation

    flee, turn = Flee(2.0), TurnRod("stick", depth=1.0)
    flee.within, turn.spot = 3.0, 0.5
    assert flee.arguments() == {"within": 3.0}
    assert turn.arguments() == {"body": "stick", "depth": 1.0, "spot": 0.5}


def contents(value):
    """All that a part holds, apart from the record of its arguments."""
    if isinstance(value, torch.Tensor):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [contents(one) for one in value]
    if isinstance(value, dict):
        return {key: contents(one) for key, one in value.items() if key != "_given_arguments"}
    return [type(value), contents(vars(value))] if hasattr(value, "__dict__") else value


HEADING = {"torque": 2.0, "heading": (-1, 1)}


@pytest.mark.parametrize(
    ("make", "name", "value", "bad"),
    [
        *[
            (cls, name, 3.0, -1)
            for cls in (Steering, SpeedAndTurning, RunAndTumble, Compass, Turning, SwimOrSpin)
            for name in ("speed", "torque")
        ],
        (ContinuousDrive, "torque", (-1, 2), 3.0),
        (partial(ContinuousDrive, **HEADING), "heading", (-2, 2), None),
        (GradedDrive, "speed", 3.0, (0, 3)),
        (partial(Graded, actions=ContinuousDrive()), "actions", ContinuousDrive(3.0), Motility()),
        (partial(Imprecise, actions=Motility()), "speed_noise", 0.2, 0.9),
        (partial(Imprecise, actions=Motility()), "actions", Steering(3.0), Turning()),
        (DistanceRings, "box", 30.0, -1),
        (DistanceRings, "width", 2.0, 0),
        (partial(DistanceRings, width=2.0), "width", None, 0),
        (partial(GridCell, edge=5.0), "edge", 9.0, "wide"),
        (partial(Continuous, senses=["distance"], target="b"), "senses", ["concentration"], None),
        (partial(ConcentrationLevels, thresholds=[1]), "thresholds", [2], [1, 2]),
        (partial(VisionCones, thresholds=[1]), "thresholds", [2], None),
        (VisionCones, "half_angle", 1.0, 90),
        (VisionCones, "kinds", ["b"], ["a", "b"]),
        (Arrived, "radius", 2.0, 0),
        (Vorticity, "threshold", 0.5, 2),
        (partial(Imperfect, encoder=Side()), "lag", 0.5, 1),
        (partial(Imperfect, encoder=Side()), "encoder", Lagging(2), Blind()),
        (partial(Memory, encoder=Side()), "encoder", Lagging(2), Blind()),
        (Captures, "value", -2, math.nan),
        (partial(Share, objective=Rotation("rod")), "objective", Approach("rod"), Climb()),
        (partial(AngularSpeed, "rod"), "decisions", 3, 0),
    ],
)
def test_a_changed_part_is_like_a_new_one(make, name, value, bad):
    part = make()
    with pytest.raises(SettingError):
        setattr(part, name, bad)
    assert contents(part) == contents(make())
    setattr(part, name, value)
    assert contents(part) == contents(make(**{name: value})) != contents(make())


@pytest.mark.parametrize(
    ("make", "name", "same", "other"),
    [
        (Sectors, "sectors", 4, 8),
        (DistanceRings, "rings", 5, 6),
        (Compass, "directions", 4, 8),
        (GradedDrive, "levels", 5, 3),
        (partial(GridCell, 5.0), "cells", 5, 3),
        (partial(Memory, Side()), "observations", 2, 3),
    ],
)
def test_the_number_of_states_or_actions_is_fixed(make, name, same, other):
    part = make()
    setattr(part, name, same)
    with pytest.raises(SettingError, match="Make a new"):
        setattr(part, name, other)


def test_a_script_can_be_replaced():
    trainer = Trainer(make_env(), {"a": partial(Scripted, policy=["passive"] * 2)}, 2)
    trainer.learners["a"].policy = ["active"] * 2
    assert trainer.run_episode()["action_share/active"] == 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda s: replace(s, position=s.position * math.nan), r"position\[0, 0, 0\]=nan"),
        (lambda s: replace(s, angle=s.angle / 0), r"angle\[0, 0\]"),
        (lambda s: replace(s, position=s.position[:, :2]), r"position.shape=\(2, 2, 2\)"),
        (lambda s: s.split(1)[0], r"position.shape=\(1, 4, 2\)"),
        (lambda s: replace(s, step=s.step.double()), "step.dtype"),
        (lambda s: replace(s, angle=s.angle.numpy()), "angle must be a torch tensor"),
        (lambda s: s.position, "needs a State"),
    ],
)
def test_a_bad_state_is_named_and_the_present_one_stays(change, named):
    env = make_env()
    state = env.state
    with pytest.raises(SettingError, match=named):
        env.set_state(change(state))
    assert env.state is state


def test_a_state_is_brought_into_the_box_and_to_double_precision():
    env = make_env(encoder=GridCell(20.0))
    seen, state = env.observe()["a"], env.state
    assert torch.equal(
        env.set_state(replace(state, position=state.position.float() + 20))["a"], seen
    )
    assert env.state.position.dtype == torch.float64


ONES = torch.ones(2, 3, dtype=torch.int64)


@pytest.mark.parametrize("on_host", [True, False], ids=["read at once", "as on a GPU"])
@pytest.mark.parametrize(
    ("actions", "named"),
    [
        ({"a": ONES.float()}, "dtype=torch.float32 .* integer"),
        ({"a": -ONES}, r"=-1 .* from 0 to 1 \(passive, active\)"),
        ({"a": 2 * ONES}, "=2 .* from 0 to 1"),
        ({"a": np.ones((2, 3), int)}, "torch tensor"),
        ({}, "'a' are missing"),
        ({"a": ONES, "b": ONES}, "actions for 'b'"),
        (ONES, "as a dict"),
    ],
)
def test_bad_actions_are_named_and_move_nothing(actions, named, on_host):
    env = make_env()
    state, env._on_host = env.state, on_host
    with pytest.raises(AbprlError, match=named):
        env.step(actions)
    assert env.state is state


@pytest.mark.parametrize("dtype", [torch.int32, torch.uint8, torch.bool])
def test_actions_may_have_any_whole_type(dtype):
    env = make_env()
    env.step({"a": ONES.to(dtype)})
    assert env.view().travelled.norm(dim=-1).mean() == pytest.approx(0.1)


def two_kinds(first, second):
    world = World(20.0, [Kind("a", 2), Kind("b", 2)], dt=1e-3)
    agents = {k: Agent(Blind(), Motility(), SquaredDistance(o)) for k, o in ("ab", "ba")}
    return Trainer(Env(world, agents, interval=1, backend="torch"), {"a": first, "b": second}, 1)


@pytest.mark.parametrize("learners", [(Tabular, Search), (Search, Tabular), (Search, Search)])
def test_a_search_keeps_its_paired_starts_whichever_kind_it_serves(learners):
    trainer, keys = two_kinds(*learners), []
    for _ in range(4):
        trainer.run_episode()
        keys.append(trainer.env.state.key.item())
    assert keys[0] == keys[1] != keys[2] == keys[3]


def test_two_searches_that_need_different_starts_are_refused():
    trainer = two_kinds(Search, lambda problem: Search(problem, max_policies=0))
    with pytest.raises(SettingError, match="'a' and 'b' each repeat starts"):
        trainer.train(3)
