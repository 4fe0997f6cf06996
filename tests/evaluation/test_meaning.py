"""A policy or a figure means the same wherever it is used, whatever things are called."""

import pytest
import torch

import abprl.view
from abprl import ActionSet, Agent, Env, Kind, Trainer, World, score_policies
from abprl.actions import Motility, RunAndTumble
from abprl.encoders import Blind, Combined, DistanceRings, GridCell, Imperfect, Side, VisionCones
from abprl.errors import SettingError
from abprl.evaluation.evaluation_run import default_interval, in_words
from abprl.evaluation.observables import RadialProfile, Scalars
from abprl.evaluation.rollout import restart_clock, roll_out
from abprl.learners import Tabular
from abprl.measures import CaptureRate, ClimbSpeed, MeanDistance, PolarOrder
from abprl.physics.box.surroundings import Surroundings
from abprl.policies import TablePolicy
from abprl.rewards import Climb

PREY = ("task=evade_motility", "env.integrator=long", "env.particles=10")
TUMBLING = (*PREY, "actions=run_and_tumble", "policy=[run,tumble]")
SWIM = TablePolicy(torch.ones(100, dtype=torch.int64))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def make_env(main="a", other="b", count=5, measures=None, wall=None, interval=5, **parts):
    kinds = [Kind(main, count), Kind(other, 2, emits=True)]
    world = World(20.0, kinds, dt=1e-3, surroundings=Surroundings(wall=wall))
    agent = Agent(**{"encoder": Blind(), "actions": Motility()} | parts)
    env = Env(world, {main: agent}, 2, interval, measures=measures, backend="torch")
    env.reset()
    return env


def test_a_tumble_lasts_as_long_as_in_training_unless_told_otherwise(evaluate, capsys):
    assert evaluate(*TUMBLING)[1]["interval"] == 10_000
    assert "warning" not in capsys.readouterr().err
    assert evaluate(*TUMBLING, "evaluate.interval=1000")[1]["interval"] == 1000
    assert "time between decisions was 0.15 and is 0.015" in capsys.readouterr().err


def test_rings_that_change_under_a_trained_policy_are_pointed_out(evaluate, trained, capsys):
    evaluate(f"run={trained}", "env.box=80")
    assert "width was" not in capsys.readouterr().err
    evaluate(f"run={trained}", "env.box=80", "encoder=rings")
    assert "width was 5.65685 and is 11.3137" in capsys.readouterr().err


class Ticking(Blind):
    depends_on = ("interval",)


class Jittery(ActionSet):
    """It declares nothing."""

    def drive(self, action, view):
        return view.uniform("jitter"), torch.zeros_like(view.angle)


@pytest.mark.parametrize(
    ("parts", "interval"),
    [
        ({}, 100),
        ({"actions": RunAndTumble()}, 500),
        ({"actions": Jittery({"a": (1, 0), "b": (1, 0)})}, 500),
        ({"encoder": Imperfect(Combined(side=Side(), own=Ticking()))}, 500),
        ({"encoder": Combined(inner=Imperfect(Side(), noise=1e-3))}, 500),
    ],
)
def test_any_part_at_any_depth_can_keep_the_interval(parts, interval):
    config = {"env": {"kind": "a"}, "kinds": {}}
    assert default_interval(config, make_env(interval=500, **parts), {"a": SWIM}) == interval


def test_wrappers_pass_on_what_their_parts_depend_on():
    class Scaled(Blind):
        depends_on = ("box", "cue")

    rings = {name: DistanceRings(width=width, target="b") for name, width in (("x", 1), ("y", 2))}
    env = make_env(encoder=Imperfect(Combined(own=Scaled(), **rings), delay=1))
    found = Trainer(make_env(reward=Climb(), encoder=env.agents["a"].encoder), {"a": Tabular})
    conditions = found.learners["a"].problem.conditions
    assert sorted(conditions.values()) == [0.005, 1, env.world.surroundings.cue, 2, 20]
    assert Imperfect(GridCell(20.0)).absolute


def test_arrivals_are_counted_and_not_averaged(evaluate):
    _, summary = evaluate(
        "task=reach_target", "policy=baseline", "evaluate.duration=2", "env.particles=20"
    )
    assert summary["arrivals"] == summary["end_arrivals"] > 0


def test_how_a_measure_is_summed_up_does_not_depend_on_its_name():
    env = make_env(measures={"capture_rate": PolarOrder(), "up": ClimbSpeed()})
    scalars = Scalars(env, 6, 6)
    roll_out(env, {"a": SWIM}, 6, [scalars])
    series, averages = scalars.series(), scalars.averages()
    assert averages["capture_rate"] == pytest.approx(series["capture_rate"].mean(1))
    assert averages["up"] == pytest.approx(series["up"][:, -1])
    with pytest.raises(SettingError, match="one of mean, last"):
        make_env(measures={"x": type("Odd", (CaptureRate,), {"summarised_by": "sum"})()})


def test_parts_still_look_back_after_the_warm_up():
    env = make_env(encoder=Imperfect(GridCell(20.0, 10), delay=30), reward=Climb())
    roll_out(env, {"a": SWIM}, 30)
    before = env.observe(), env.rewards()
    restart_clock(env)
    torch.testing.assert_close((env.observe(), env.rewards()), before)
    assert not env.state.step.any() and not env.state.travelled.any()


@pytest.mark.parametrize("pairs", [2**20, 20])
def test_the_nearest_of_ones_own_kind_is_another_particle(pairs, monkeypatch):
    monkeypatch.setattr(abprl.view, "PAIRS_PER_BATCH", pairs)
    view = make_env().view()
    apart = view.position[:, None] - view.position[:, :, None]
    distances = ((apart + 10) % 20 - 10).norm(dim=-1).sort().values
    torch.testing.assert_close(view.distance_to("a"), distances[..., 1])
    assert (make_env(measures={"gap": MeanDistance("a")}).measure()["gap"] > 0).all()
    with pytest.raises(SettingError, match="no nearest other"):
        make_env(count=1).view().distance_to("a")


@pytest.mark.parametrize(
    ("name", "encoder"), [("gradient", Side()), ("cue", Side("cue")), ("own", VisionCones())]
)
def test_a_word_that_is_also_a_kinds_name_is_refused_where_it_is_ambiguous(name, encoder):
    with pytest.raises(SettingError, match="a kind has that name"):
        make_env(other=name, encoder=encoder)
    make_env(other=name, encoder=DistanceRings(target=name))
    make_env(main=name, encoder=encoder)


def test_a_kind_called_centre_is_counted_whole():
    densities = []
    for name in ("a", "centre"):
        profile = RadialProfile(make_env(main=name, wall=9.0), 1, 1, 1.0)
        profile.record({})
        densities.append(profile.density().tolist())
    assert densities[0] == densities[1]


@pytest.mark.parametrize("name", ["reward", "mean_reward", "reward_stderr", "action_share/active"])
def test_a_measure_cannot_hide_a_figure(name):
    env = make_env(reward=Climb(), measures={name: PolarOrder()})
    with pytest.raises(SettingError, match="name of another figure"):
        Trainer(env, {"a": Tabular})
    with pytest.raises(SettingError, match="name of another figure"):
        score_policies(env, {"a": SWIM}, 2, 1)


def test_a_measure_and_a_learners_figure_of_one_name_are_both_logged():
    env = make_env(reward=Climb(), measures={"epsilon": PolarOrder()})
    metrics = Trainer(env, {"a": Tabular}, 1).run_episode()
    assert metrics["learner/epsilon"] == 1 > metrics["epsilon"]


@pytest.mark.parametrize("name", ["density", "time", "end_capture_rate"])
def test_a_measure_cannot_hide_an_evaluations_figure(evaluate, name, capsys, tmp_path):
    with pytest.raises(SystemExit):
        evaluate(*TUMBLING, f"+measures.{name}._target_=abprl.measures.PolarOrder")
    assert "name of another figure" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_measure_is_printed_whatever_it_is_called(evaluate):
    _, summary = evaluate(*TUMBLING, "+measures.end_to_end._target_=abprl.measures.PolarOrder")
    names = [line.split()[0] for line in in_words(summary).splitlines() if line[0] == " "]
    shares = ["action_share/run", "action_share/tumble"]
    assert names == ["reward", "capture_rate", "end_to_end", *shares, "greedy_reward"]
