"""Variables and motions in parts, in an environment, and in runs."""

import math

import numpy as np
import pytest
import torch
from runs.tiny import assert_same_run, tiny_config
from simulate import NO_NOISE

import abprl
from abprl import (
    Agent,
    Env,
    External,
    Flow,
    Kind,
    Variable,
    World,
    encoders,
    endings,
    measures,
    rewards,
)
from abprl.actions import Compass, ContinuousDrive, Imprecise, Motility, WithVariables
from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.errors import SettingError, SimulationError
from abprl.evaluation.evaluation_run import run_evaluation
from abprl.evaluation.overrides import load_evaluation
from abprl.motions import Ellipsoid, Inertial, Steered
from abprl.runs.training_run import resume_training, run_training
from abprl.swarm.repeats import repeat_without

FUEL = Variable(1.0, "-speed", limits=[0, 2], kinds="a")
SWIM_OR_REST = torch.tensor([[1, 0]] * 2)


def env_with(encoder=None, actions=None, reward=None, ending=None, forces=None, **kind):
    kinds = [Kind("a", 2, **NO_NOISE, start_angle=0.0, **kind), Kind("b", 1)]
    variables = {"fuel": FUEL, "signal": Variable(limits=[0, 3]), "theirs": Variable(kinds="b")}
    world = World(20.0, kinds, 0.01, forces=forces or {}, variables=variables, periodic=False)
    actions = actions or abprl.ActionSet({"rest": (0, 0), "swim": (4, 0)})
    agent = Agent(encoder or encoders.Blind(), actions, reward, ending)
    env = Env(world, {"a": agent}, replicas=2, interval=10)
    env.reset()
    return env


@pytest.mark.parametrize(
    ("key", "part"),
    [
        ("encoder.formula", encoders.Formula("sqrt(fuel - 0.7)", [0.1])),
        ("encoder.formula.1", encoders.Formula(["x", "sqrt(fuel - 0.7)"])),
        ("ending.formula", endings.Formula("floor(sqrt(fuel - 0.7))")),
    ],
)
def test_a_formula_that_turns_non_finite_is_named(key, part):
    env = env_with(**{key.partition(".")[0]: part})
    with pytest.raises(SimulationError, match=rf"{key}=.* not finite for particle 0 of 'a'"):
        env.step({"a": SWIM_OR_REST})


def test_a_particle_that_is_done_may_have_no_finite_observation():
    env = env_with(encoders.Formula("sqrt(fuel - 0.7)"), ending=endings.Formula("fuel < 0.7"))
    observations, _ = env.step({"a": SWIM_OR_REST})
    assert observations["a"][0].flatten().tolist() == pytest.approx([0, 0.3**0.5])


def test_the_four_parts_read_a_variable():
    env = env_with(
        encoders.Formula({"left": "fuel", "effort": lambda speed: speed**2}),
        reward=rewards.Formula("k * (fuel - previous_fuel)", {"k": 10}),
        ending=endings.Formula("fuel <= 0"),
    )
    env.measures["fuel"] = measures.Formula("fuel", over_particles="sum")
    assert env.agents["a"].encoder.features == ("left", "effort")
    found = [env.step({"a": SWIM_OR_REST}) for _ in range(4)]
    assert found[0][0]["a"][0].flatten().tolist() == pytest.approx([0.6, 16, 1, 0])
    assert [reward["a"][0, 0].item() for _, reward in found] == pytest.approx([-4, -4, -2, 0])
    assert env.view().done.tolist() == [[True, False]] * 2
    assert env.measure()["fuel"].tolist() == [1, 1]


def test_thresholds_make_states_and_a_changed_formula_takes_effect():
    encoder = encoders.Formula("fuel", thresholds=[0.5, 0.8])
    env = env_with(encoder)
    assert env.step({"a": SWIM_OR_REST})[0]["a"].tolist() == [[1, 2]] * 2
    encoder.formula = "previous_fuel - 1"
    assert env.observe()["a"].tolist() == [[0, 0]] * 2


def test_an_encoder_reads_the_flows_gradient():
    encoder = encoders.Formula(["flow_x_dy", "flow_left_dahead"])
    env = env_with(encoder, forces={"u": Flow(["2 * y", "3 * x"])})
    assert env.observe()["a"][0, 0].tolist() == [2, 3]


def test_a_particle_that_is_done_keeps_its_variables():
    env = env_with(
        ending=endings.Formula("fuel < 1"), forces={"age": External(rates={"signal": 1})}
    )
    for _ in range(3):
        env.advance({"a": SWIM_OR_REST})
    assert env.view().variables["signal"][0].tolist() == pytest.approx([0.1, 0.3])


def test_resetting_one_box_leaves_the_variables_and_speeds_of_the_other():
    env = env_with(encoders.Formula(["fuel", "speed"]))
    env.advance({"a": SWIM_OR_REST})
    assert env.reset(replicas=[1])["a"][:, 0].flatten().tolist() == pytest.approx([0.6, 4, 1, 0])


def test_a_sensed_force_knows_the_speed():
    env = env_with(forces={"lift": External(force=[0, "speed * fuel"])})
    env.advance({"a": SWIM_OR_REST})
    assert env.view().force[0, :, 1].tolist() == pytest.approx([2.4, 0])


def test_a_state_that_is_set_brings_its_variables():
    env = env_with()
    state = env.state.clone()
    state.variables["fuel"].fill_(0.5)
    env.set_state(state)
    env.advance({"a": SWIM_OR_REST})
    assert env.view().variables["fuel"][0].tolist() == pytest.approx([0.1, 0.5])
    state.variables["fuel"][0, 1] = math.nan
    with pytest.raises(SettingError, match=r"variables\['fuel'\]\[0, 1\]"):
        env.set_state(state)


@pytest.mark.parametrize(
    ("actions", "chosen", "signals"),
    [
        (WithVariables(Motility(1.0), {"signal": [0, 2, 3]}), [5, 1], [3, 2]),
        (WithVariables(Motility(1.0), {"signal": {"active": 1, "passive": 2}}), "names", [1, 2]),
        (Imprecise(WithVariables(Motility(1.0), {"signal": [1, 2]}), 0.1), [0, 3], [1, 2]),
        (WithVariables(ContinuousDrive(1.0), {"signal": [1, 3]}), [[0, 0.0], [0, 1.0]], [2, 3]),
    ],
)
def test_an_action_sets_a_variable_before_the_interval(actions, chosen, signals):
    forces = {"lift": External(force=[0, "signal"])}
    env = env_with(actions=actions, reward=rewards.Formula("previous_signal"), forces=forces)
    chosen = [*map(actions.names.index, ("active", "passive"))] if chosen == "names" else chosen
    _, earlier = env.step({"a": torch.tensor([chosen] * 2)})
    view = env.view()
    assert view.variables["signal"][0].tolist() == signals and not earlier["a"].any()
    assert (10 * view.travelled[0, :, 1]).tolist() == pytest.approx(signals, abs=1e-4)
    torch.testing.assert_close(repeat_without(view, None).travelled, view.travelled)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: env_with(reward=rewards.Formula("feul")), r"reward\.formula.*did you mean fuel"),
        (lambda: env_with(ending=endings.Formula("theirs")), "that 'a' has, unlike theirs"),
        (lambda: env_with(encoders.Formula("flow_x_dy")), "needs a flow"),
        (lambda: env_with(reward=rewards.Formula("concentration")), "needs the chemical"),
        (lambda: env_with(reward=rewards.Formula("fuel", {"fuel": 1})), "is a variable"),
        (lambda: encoders.Formula(["x", "y"], [0]), "with thresholds just one"),
        (lambda: encoders.Formula([]), "one formula or more"),
        (lambda: rewards.Formula(None), "formula=None"),
        (lambda: measures.Formula("x", over_particles="median"), "over_particles"),
        (lambda: env_with(actions=WithVariables(Motility(1), {"theirs": [1]})), "variable of 'a'"),
        (lambda: env_with(actions=WithVariables(Motility(1), {"signal": [4]})), r"\[0, 3\]"),
        (lambda: WithVariables(Motility(1), {"signal": {"active": 1}}), "for each of"),
        (lambda: WithVariables(Motility(1), {"signal": [1, 1]}), "different numbers"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()


@pytest.mark.parametrize(
    ("actions", "action"),
    [(Compass(1.0, torque=0.1), 1), (ContinuousDrive(1.0, 0.1, [-math.pi, math.pi]), [0.5])],
)
def test_a_steered_swimmer_heads_at_once_for_its_goal(actions, action):
    env = env_with(actions=actions, motion=Steered())
    env.advance({"a": torch.tensor([[action] * 2] * 2)})
    assert env.view().travelled[0, 0].tolist() == pytest.approx([-0.1, 0], abs=1e-6)


def test_a_picture_shows_ellipses_in_the_colours_of_a_variable():
    kind = Kind("a", 2, start=[(-4, 0), (4, 0)], start_angle=math.pi / 2, motion=Ellipsoid(4))
    world = World(16.0, [kind], variables={"c": Variable("x")})
    env = Env(world, {"a": Agent(encoders.Blind(), Motility())})
    env.reset()
    picture = env.render(colour="c")[80:].astype(int)
    for colour, is_left in (((13, 8, 135), True), ((252, 206, 37), False)):
        rows, columns = np.nonzero(abs(picture - colour).sum(-1) < 20)
        assert np.ptp(rows) / np.ptp(columns) == pytest.approx(4, rel=0.1)
        assert (columns.max() < 240) == is_left
    with pytest.raises(SettingError, match=r"colour='d'.*\(c\)"):
        env.render(colour="d")


SETTINGS = [
    "motion=inertial",
    "motion.mass=0.01",
    "+variables.fuel={start:'uniform(1,2)',rate:-speed,noise:0.5}",
    "reward=formula",
    "reward.formula='fuel - previous_fuel + velocity_x'",
    "+kinds.rods={count:2,motion:{_target_:abprl.motions.Ellipsoid}}",
]


def test_settings_give_each_kind_its_motion():
    world = build_env(tiny_config(*SETTINGS)).world
    assert [kind.motion for kind in world.kinds[:2]] == [Inertial(0.01), Ellipsoid()]
    assert world.variables == {"fuel": Variable("uniform(1,2)", "-speed", 0.5)}
    assert build_env(tiny_config("motion=steered")).world.kinds[0].rotational_diffusion == 0


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+variables.c.rate=-d", r"^variables\.c\.rate='-d'"),
        ("+variables.c.rat=1", r"no setting variables\.c\.rat \(did you mean rate"),
        ("+variables.c=1", r"^variables\.c=1"),
        ("+variables.x.start=1", "^variables='x'"),
        ("motion=inertial motion.mass=-1", r"^motion\.mass=-1"),
        ("motion=inertial motion.mass=1e-5", r"^env\.dt=.*mass 1e-05"),
        ("reward=formula reward.formula=c", r"^reward\.formula='c'"),
    ],
)
def test_a_refusal_names_the_key_that_was_typed(override, message):
    with pytest.raises(SettingError, match=message):
        build_env(load_config(override.split()))


def test_a_run_resumes_exactly_and_its_trajectory_holds_the_variables(tmp_path):
    gsd = pytest.importorskip("gsd.hoomd")
    run_training(tiny_config(*SETTINGS, episodes=3), tmp_path / "whole")
    run_training(tiny_config(*SETTINGS, episodes=2), tmp_path / "halves")
    resume_training(tmp_path / "halves", ["train.episodes=3"])
    assert_same_run(tmp_path / "halves", tmp_path / "whole")
    wishes = "warmup=0 duration=0.003 trajectory=true movie=true movie_frames=1 colour=fuel"
    words = [f"run={tmp_path / 'whole'}", *(f"evaluate.{one}" for one in wishes.split())]
    run_evaluation(load_evaluation(words), tmp_path / "seen")
    with gsd.open(tmp_path / "seen/trajectory.gsd") as frames:
        first, last = frames[0], frames[-1]
    fuel = first.log["particles/fuel"]
    assert 1 < fuel.min() < fuel.max() < 2 and (last.log["particles/fuel"] != fuel).all()
    np.testing.assert_allclose(
        last.particles.velocity[:, 0], last.log["particles/velocity_x"], 1e-6
    )
    assert first.particles.type_shapes[1]["a"] == pytest.approx(
        3 * first.particles.diameter[-1] / 2
    )
