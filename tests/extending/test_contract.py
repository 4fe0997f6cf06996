"""Each rule of the contract fails on a part that breaks it."""

import random
import sys
from itertools import cycle

import numpy as np
import pytest
import torch

from abprl import ActionSet, Agent, Encoder, Env, Kind, Learner, Measure, Reward, World
from abprl.actions import Steering
from abprl.contract import ContractError, check
from abprl.contract.__main__ import main
from abprl.encoders import Combined, Side
from abprl.learners import Tabular
from abprl.physics.box.surroundings import Surroundings
from abprl.policies import Policy, TablePolicy
from abprl.rewards import Concentration


def make_env(measure=None, surroundings=None, **parts):
    kinds = [Kind("swimmers", 12, emits=True), Kind("source", 1, emits=True, pinned=True)]
    world = World(20.0, kinds, dt=1e-3, surroundings=surroundings or Surroundings())
    sound = {"encoder": Side(), "actions": Steering(), "reward": Concentration()}
    measures = {"mine": measure} if measure else None
    return Env(world, {"swimmers": Agent(**sound | parts)}, interval=50, measures=measures)


def breach(env, learner=None):
    """The only part that fails, with its rule and problem."""
    with pytest.raises(ContractError) as raised:
        check(env, learner and {"swimmers": learner}, decisions=3, episodes=2)
    [finding] = [finding for finding in raised.value.findings if finding.breach]
    assert str(finding) in str(raised.value)
    return str(finding)


def part(base, function, *arguments, **attributes):
    """A `base` whose one method is `function`, without `self`."""
    method = {Encoder: "observe", ActionSet: "drive"}.get(base, "__call__")
    return type("Mine", (base,), {method: staticmethod(function), **attributes})(*arguments)


def discrete(function, **attributes):
    return {"encoder": part(Encoder, function, **{"states": ("a", "b")} | attributes)}


def continuous(function):
    return {"encoder": part(Encoder, function, features=("x", "y"))}


def reward(function, **attributes):
    return {"reward": part(Reward, function, **attributes)}


def actions(function):
    return {"actions": part(ActionSet, function, {"slow": (1, 0), "fast": (5, 2)})}


def upward(view):
    return (view.angle > 0).long()


def on_the_right(view):
    return (view.position[..., 0] > 0).long()


def plain_distance(view):
    return (view.position - view.state.position[:, -1:]).norm(dim=-1)


def zeroing_through_numpy(view):
    view.state.angle.numpy()[:] = 0
    return view.angle


def change_since_last_call():
    last = {}

    def change(view):
        before, last["angle"] = last.get("angle", view.angle), view.angle
        return view.angle - before

    return change


def into_one_buffer():
    buffer = torch.empty(3, 12, dtype=torch.float64)
    return lambda view: buffer[: len(view.angle)].copy_(view.angle)


BROKEN_PARTS = [
    (discrete(lambda view: upward(view)[0]), "output: its observation has the shape [12], not"),
    (discrete(lambda view: view.angle > 0), "output: its observation is torch.bool"),
    (discrete(lambda view: upward(view) + 1), "output: its observation runs from 1 to 2"),
    (discrete(lambda view: upward(view) - 1), "output: its observation runs from -1 to 0"),
    (discrete(lambda view: upward(view).numpy()), "output: its observation is a ndarray"),
    (discrete(lambda view: upward(view).to("meta")), "output: its observation is on meta"),
    (discrete(upward, states=()), "output: it must name either"),
    (discrete(upward, features=("x",)), "output: it must name either"),
    (discrete(upward, states=("a", "a")), "output: its names must be"),
    (discrete(upward, states="ab"), "output: its names must be"),
    (continuous(lambda view: view.heading), "output: its observation is torch.float64"),
    (continuous(lambda view: view.angle.float()), "not [3, 12, 2]"),
    (continuous(lambda view: (view.heading / view.travelled).float()), "is not finite"),
    (reward(lambda view: view.angle.log()), "output: its result is not finite"),
    (reward(upward), "output: its result is torch.int64, not a floating type"),
    ({"measure": part(Measure, lambda view: view.angle)}, "has the shape [3, 12], not [3]"),
    (reward(lambda view: view.nonsense), "error: AttributeError at test_contract.py, line"),
    (reward(lambda view: view.angle.abs_()), "purity: it changes view.state.angle"),
    (reward(zeroing_through_numpy), "purity: it changes view.state.angle"),
    (reward(lambda view: view.field.concentration.clamp_(max=1e9)), "view.field.concentration"),
    (reward(lambda view: view.to_nearest("source").mul_(2)[..., 0]), "view.nearest.source"),
    (reward(lambda view: view.earlier().angle.abs_(), history=1), "view.previous.state.angle"),
    (reward(lambda view: torch.rand_like(view.angle)), "randomness: it uses torch's"),
    (reward(lambda view: view.angle + np.random.rand()), "randomness: it uses NumPy's"),
    (reward(lambda view: view.angle + random.random()), "randomness: it uses Python's"),
    (reward(change_since_last_call()), "memory: the same view gave two results"),
    (reward(into_one_buffer()), "memory: it overwrites"),
    (reward(lambda view: view.angle - view.angle.mean()), "replicas"),
    (reward(lambda view: view.angle.flip(0)), "replicas"),
    (reward(lambda view: view.earlier(2).angle, history=1), "history: A part looks 2"),
    (reward(lambda view: view.earlier().earlier().angle, history=1), "history: it looks further"),
    (reward(plain_distance), "translation"),
    (discrete(on_the_right), "translation"),
    ({"measure": part(Measure, lambda view: view.position.std(1).sum(1))}, "translation"),
    (actions(lambda action, view: (6.0 * action, 0.0 * action)), "limits: it gives a speed of 6"),
    (actions(lambda action, view: (1.0 * action, -view.angle)), "limits: it gives a torque of 3"),
    (actions(lambda action, view: (action.zero_(), view.angle)), "purity: it changes action"),
    (actions(lambda action, view: (1.0 * action, 0.0)), "output: its torque is a float"),
]


@pytest.mark.parametrize(("parts", "expected"), BROKEN_PARTS, ids=[b[1] for b in BROKEN_PARTS])
def test_a_broken_part_fails(parts, expected):
    found = breach(make_env(**parts))
    assert found.startswith(f"FAIL  {next(iter(parts))} Mine: ") and expected in found


def test_sound_parts_pass_and_the_environment_keeps_its_state():
    env = make_env(**reward(lambda view: view.earlier(2).angle + view.normal("mine"), history=2))
    env.reset()
    state = env.state
    report = check(env, {"swimmers": Tabular}, decisions=3).splitlines()
    assert [line.split(":")[0].split() for line in report] == [
        ["ok", "encoder", "Side"],
        ["ok", "actions", "Steering"],
        ["ok", "reward", "Mine"],
        ["ok", "learner", "Tabular"],
    ]
    assert all(line.endswith("translation") for line in report[:3])
    assert env.state is state


@pytest.mark.parametrize(
    "arguments",
    [
        discrete(on_the_right, absolute=True),
        {"encoder": Combined(side=Side(), half=discrete(on_the_right, absolute=True)["encoder"])},
        discrete(on_the_right) | {"surroundings": Surroundings(wall=9.0)},
        discrete(on_the_right) | {"surroundings": Surroundings(flow_speed=1.0)},
    ],
)
def test_the_box_is_not_shifted_where_position_has_a_meaning(arguments):
    encoder = check(make_env(**arguments)).splitlines()[0]
    assert encoder.startswith("ok") and "translation" not in encoder


def test_the_box_is_not_shifted_against_the_fields_mesh():
    env = make_env()
    env.backend.mesh_above = 12
    assert "translation" not in check(env)


class Counter(Learner):
    """A sound learner, for the others to spoil."""

    def __init__(self, problem):
        super().__init__(problem)
        self.totals = torch.zeros(2, 2, dtype=torch.float64)

    def act(self, observation, view):
        return self.explore(self.totals.argmax(-1)[observation], 0.5)

    def learn(self, transition):
        cell = (transition.observation, transition.action)
        self.totals.index_put_(cell, transition.reward, accumulate=True)

    def policy(self):
        return TablePolicy(self.totals.argmax(-1))

    def state_dict(self):
        return super().state_dict() | {"totals": self.totals}

    def load_state_dict(self, state):
        super().load_state_dict(state)
        self.totals = state["totals"]


class Greedy(Policy):
    def __init__(self, values, flipped=False):
        self.values, self.flipped = values, flipped

    def __call__(self, observation, view):
        return self.values.argmax(-1)[observation] ^ self.flipped

    def arguments(self):
        return {"values": self.values}


def local_policy(self):
    class Local(TablePolicy):
        pass

    return Local(self.totals.argmax(-1))


def policy_that_draws(self):
    return TablePolicy(torch.randint(2, (2,), generator=self.generator))


def unseeded(self, observation, view):
    return torch.from_numpy(np.random.default_rng().integers(2, size=observation.shape))


def alternating(self, observation, view):
    turns = vars(self).setdefault("turns", cycle([0, 0, 0, 1]))
    return torch.full_like(observation, next(turns))


BROKEN_LEARNERS = [
    ({"act": lambda self, seen, view: seen + 1}, "output: its action runs from 1 to 2"),
    ({"act": lambda self, seen, view: seen[0]}, "output: its action has the shape"),
    ({"act": lambda self, seen, view: seen.double()}, "output: its action is torch.float64"),
    ({"act": lambda self, seen, view: seen.zero_()}, "purity: it changes observation"),
    ({"learn": lambda self, step: step.reward.div_(2)}, "purity: it changes transition.reward"),
    ({"act": lambda self, seen, view: torch.randint_like(seen, 2)}, "randomness: it uses torch"),
    ({"act": unseeded}, "repeatability: two runs with one seed differ in actions"),
    ({"end_episode": lambda self: {"loss": torch.ones(())}}, "output: it logs loss=tensor"),
    ({"end_episode": lambda self: {"loss": 1.0} if self.episode else {}}, "some episodes only"),
    ({"policy": lambda self: self.totals}, "policy: policy() returns a Tensor"),
    ({"policy": lambda self: TablePolicy(torch.tensor([2, 2]))}, "its policy's action runs"),
    ({"policy": local_policy}, "policy: Local cannot be stored and loaded"),
    ({"policy": lambda self: Greedy(self.totals.clone(), True)}, "policy: its policy acts diff"),
    ({"policy": lambda self: Greedy(self.totals)}, "policy: further learning changes"),
    ({"policy": policy_that_draws}, "Does policy() or state_dict() change it?"),
    ({"state_dict": lambda self: {"totals": self.totals.numpy()}}, "cannot be stored"),
    ({"load_state_dict": Learner.load_state_dict}, "does not bring back totals"),
    (
        {"state_dict": Learner.state_dict, "load_state_dict": Learner.load_state_dict},
        "state_dict: a resumed run differs",
    ),
    ({"act": alternating}, "a resumed run differs from an unbroken one in actions"),
]


@pytest.mark.parametrize(
    ("methods", "expected"), BROKEN_LEARNERS, ids=[b[1] for b in BROKEN_LEARNERS]
)
def test_a_broken_learner_fails(methods, expected, monkeypatch):
    # A stored policy is found again by its module's name, which pytest made up.
    monkeypatch.setattr(Greedy, "__module__", "my_policies")
    monkeypatch.setitem(sys.modules, "my_policies", sys.modules[__name__])
    found = breach(make_env(), type("Mine", (Counter,), methods))
    assert found.startswith("FAIL  learner Mine: ") and expected in found


def test_the_unspoilt_learner_passes():
    assert "ok    learner Counter" in check(make_env(), {"swimmers": Counter}, decisions=3)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["reward._target_=my_rewards.Mine"], 1, "FAIL  reward Mine: translation"),
        (["encoder=continuous"], 2, "needs discrete states"),
        (["encodr=side"], 2, "encoder"),
        (["--episodes", "0"], 2, "episodes=0"),
    ],
)
def test_the_command_tells_a_breach_from_a_mistake(arguments, status, message, capsys, monkeypatch):
    module = type(sys)("my_rewards")
    module.Mine = type(reward(plain_distance)["reward"])
    monkeypatch.setitem(sys.modules, "my_rewards", module)
    with pytest.raises(SystemExit) as raised:
        main(["task=chemotaxis", "env.interval=100", *arguments])
    assert raised.value.code == status and message in capsys.readouterr().err
