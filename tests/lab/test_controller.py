"""A policy applied to camera frames."""

import math

import numpy as np
import pytest
import torch

from abprl.errors import SettingError
from abprl.lab.control._camera import FrameError
from abprl.lab.control.controller import Controller
from abprl.policies import TablePolicy
from abprl.scoring import decide

RISING = ("task=run_and_tumble", "learner=scripted", "learner.policy=[tumble,run]")
CHASE = ("task=evade_steering", "predator=chasing", "learner=scripted")
CHASE += ("learner.policy=[turn_left,turn_right]",)
AWAY, TOWARD, ON_THE_LEFT, ON_THE_RIGHT = "active", "passive", "spin_right", "spin_left"


@pytest.mark.parametrize(
    "overrides",
    [
        "task=chemotaxis learner=ppo encoder=continuous memory.observations=2 memory.actions=2",
        *(
            pytest.param(overrides, marks=pytest.mark.slow)
            for overrides in (
                "task=reach_target learner.tables=per_particle learner.initial_value=0",
                "task=evade_distance predator=learning learner=ppo",
                "task=navigate_flow learner=ppo",
            )
        ),
        "task=cohesion learner=ppo encoder.thresholds=null actions=continuous memory.actions=1",
    ],
)
def test_it_senses_and_decides_as_the_simulation_does(overrides, trained, monkeypatch):
    run = trained(*overrides.split(), "env.periodic=false")
    env, policies, random = run.env(), run.policies(), np.random.default_rng(0)
    kinds = {"predator": [8]} if "predator" in env.agents else {}
    controller, seen = Controller(run, kinds=kinds), []
    encoder = controller.agents[run.kind].encoder
    observe = encoder.observe
    monkeypatch.setitem(vars(encoder), "observe", lambda v: seen.append(observe(v)) or seen[-1])
    for _ in range(5):
        order = random.permutation(8 + len(kinds))
        given = controller(order, env.state.position[0, order], env.state.angle[0, order])
        assert list(given) == order.tolist()
        assert torch.allclose(seen[-1], env.observe()[run.kind], atol=1e-4)
        actions = decide(env, policies)
        env.advance(actions)
        drive = env.view().drive
        for one, motion in controller.motions().items():
            assert np.allclose(motion, (drive.speed[0, one], drive.torque[0, one]), atol=1e-3)
        for kind, agent in env.agents.items():
            for one, index in enumerate(actions[kind][0].tolist(), env.world.slices[kind].start):
                is_continuous = bool(agent.actions.bounds)
                wanted = controller.motions()[one] if is_continuous else agent.actions.names[index]
                assert given[one] == wanted


@pytest.mark.parametrize(
    ("overrides", "unseen"),
    [
        ("encoder=formula encoder.formula=fuel+x +variables.fuel.start=1", "fuel"),
        ("encoder=formula encoder.formula=velocity_x motion=inertial", "velocity_x"),
        ("encoder=formula encoder.formula=speed", "speed"),
    ],
)
def test_a_policy_that_reads_what_no_camera_shows_is_refused(overrides, unseen, trained):
    with pytest.raises(SettingError, match=f"uses {unseen}, which a camera does not show"):
        Controller(trained("task=evade_steering", "learner=ppo", *overrides.split()))


def test_variables_and_motions_that_the_policy_does_not_read_are_no_obstacle(trained):
    rule = ("task=chemotaxis", "learner=scripted", "learner.policy=[turn_right,turn_left]")
    run = trained(*rule, "motion=inertial", "+variables.fuel.start=1")
    actions = Controller(run)([0, 1], [[9, 0], [-9, 0]], [math.pi / 2] * 2)
    assert actions == {0: "turn_left", 1: "turn_right"}


def test_units_and_axes(fleeing):
    ids, places = ["a", "b", "c"], np.array([[60.0, 0], [60, 0.1], [0, 60]])
    angles, wanted = np.array([0, math.pi / 2, 0]), {"a": AWAY, "b": ON_THE_LEFT, "c": ON_THE_RIGHT}
    plain = Controller(fleeing)
    assert plain(ids, places, angles) == wanted
    assert plain.motions()["a"] == pytest.approx((2, 0))
    assert plain.motions()["c"] == pytest.approx((0, 13.3 / 60))
    camera = Controller(
        fleeing, pixel_size="500 nm", centre=(320, 240), y_down=True, angle_unit="deg"
    )
    assert camera(ids, places * (2, -2) + (320, 240), -np.degrees(angles)) == wanted


def test_nothing_is_sensed_across_the_edge(trained):
    run = trained("task=chemotaxis", "learner=scripted", "learner.policy=[turn_right,turn_left]")
    actions = Controller(run)([0, 1], [[9, 0], [-9, 0]], [math.pi / 2] * 2)
    assert actions == {0: "turn_left", 1: "turn_right"}
    assert Controller(run)([0], [[9, 0]], [0]) == {0: None}


def test_history_follows_the_id_through_losses(trained):
    controller = Controller(trained(*RISING), patience=1)

    def frame(**distances):
        places = [[distance, 0] for distance in distances.values()]
        return controller(list(distances), places, [0] * len(places))

    assert frame(a=10, b=5) == {"a": "tumble", "b": "tumble"}
    assert frame(c=1, b=6, a=9) == {"c": "tumble", "b": "tumble", "a": "run"}
    assert frame(a=math.nan, c=0.5) == {"a": None, "c": "run"}
    assert frame(a=8) == {"a": "run"}
    assert frame(b=1, a=7) == {"b": "tumble", "a": "run"}
    assert frame() == {}
    controller.reset()
    assert frame(a=6) == {"a": "tumble"}


def test_a_particle_keeps_its_own_table(fleeing, monkeypatch):
    tables = TablePolicy(torch.tensor([[0] * 4, [1] * 4]))
    monkeypatch.setattr(fleeing, "policies", lambda _: {"prey": tables})
    controller = Controller(fleeing)
    assert controller([9, 4], [[9, 0], [0, 9]], [0, 0]) == {4: "passive", 9: "active"}
    assert controller([9], [[9, 0]], [0]) == {9: "active"}


def test_the_rigs_delay_and_noise_are_not_added_again(trained):
    rig = ["sensing.delay=2", "sensing.position_noise=30", "actuation.misses=1"]
    controller = Controller(trained(*RISING, *rig))
    controller([0], [[9, 0]], [0])
    for distance in (8, 7, 6, 5):
        assert controller([0], [[distance, 0]], [0]) == {0: "run"}
        assert controller.motions()[0].speed == 20


def test_other_kinds_are_tracked_or_placed(trained):
    run = trained(*CHASE)
    with pytest.raises(SettingError, match="senses the kind 'predator'"):
        Controller(run)
    tracked = Controller(run, kinds={"predator": [7]}, patience=1)
    assert tracked([1], [[5, 0]], [0]) == {1: None}
    assert tracked([1, 7], [[5, 0], [0, 5]], [0, 0]) == {1: "turn_right", 7: "turn_right"}
    assert tracked([1], [[5, 0]], [0]) == {1: "turn_right"}
    assert tracked([1], [[5, 0]], [0]) == {1: None}
    placed = Controller(run, fixed={"predator": (0, 5)})
    assert placed([1], [[5, 0]], [0]) == {1: "turn_right"}
    placed.place("predator", [(0, 30), (0, -5)])
    assert placed([1], [[5, 0]], [0]) == {1: "turn_left"}
    for bad in ({"kinds": {"prey": [1]}}, {"kinds": {"predator": 7}}, {"fixed": {"predator": "x"}}):
        with pytest.raises(SettingError, match="is refused"):
            Controller(run, **bad)


def test_a_body_is_given_by_its_centre_and_angle(trained):
    rod = ["+kinds.rod.body={shape:rod,size:10}", "env.solid=false", "encoder.target=rod"]
    run = trained(*rod, "env.box=40", "learner=scripted", "learner.policy=[turn_right,turn_left]")
    controller, swimmer = Controller(run, kinds={"rod": ["rod"]}), [4, 1]
    for angle, wanted in ((0, "turn_right"), (0.8, "turn_left")):
        actions = controller([0, "rod"], [swimmer, [0, 0]], [0, angle])
        assert actions == {0: wanted, "rod": None}


def test_a_particle_that_has_arrived_is_left_alone(trained):
    arrival = "ending={_target_:abprl.endings.Arrived,target:source}"
    controller = Controller(trained(*RISING, arrival))
    actions = [controller([0], [[x, 0]], [0])[0] for x in (5, 3, 0.5, 3)]
    assert actions == ["tumble", "run", None, None]


@pytest.mark.parametrize(("rate", "every"), [(1 / 1.2, 1), (2.5, 3), (0.2, 1)])
def test_it_decides_once_an_interval_at_any_frame_rate(rate, every, fleeing, capsys):
    timed, paced = Controller(fleeing), Controller(fleeing, frame_rate=rate)
    wanted, jitter = [AWAY, ON_THE_LEFT, TOWARD, ON_THE_RIGHT], np.random.default_rng(0)
    for frame in range(24):
        picture = ([1], [[60, 0]], [frame % 4 * math.pi / 2])
        held = {1: wanted[frame // every * every % 4]}
        assert paced(*picture) == held
        assert timed(*picture, time=(frame + jitter.uniform(-0.1, 0.1)) / rate) == held
    assert capsys.readouterr().err.count("trained to decide every 1.2 s") == 2 * (rate == 0.2)


def test_slow_frames_keep_the_past_and_a_long_pause_ends_it(trained):
    controller = Controller(trained(*RISING), diameter="1 um", interval="1 s", patience=2)
    frames = ((9, 0), (8, 3), (7, 7), (6, 8))
    actions = [controller([0], [[x, 0]], [0], time)[0] for x, time in frames]
    assert actions == ["tumble", "run", "tumble", "run"]


def test_plainly_wrong_frames_are_refused_and_change_nothing(fleeing):
    random, controller = np.random.default_rng(0), Controller(fleeing)
    ids, places, angles = range(20), random.uniform(-150, 150, (20, 2)), random.uniform(0, 6, 20)
    for frame, message in (
        ((ids, 1e3 * places, angles), "spread over"),
        ((ids, 1e-6 * places, angles), "within one diameter"),
        ((ids, places + 150, angles), "Give the centre"),
        ((ids, places, np.degrees(angles)), "angle unit"),
        ((ids, places.T, angles), "must have the shape"),
        (([3] * 20, places, angles), "3 comes twice"),
        ((ids, "x", angles), "numbers"),
        ((ids, places, angles, math.nan), "time"),
    ):
        with pytest.raises(FrameError, match=message):
            controller(*frame)
    places[0] = 1e9
    assert None not in controller(ids, places, angles).values()
    assert Controller(fleeing, field_of_view="3 mm")(ids, 10 * places, angles)


def test_a_field_of_view_in_pixels_takes_their_size(fleeing):
    in_pixels = Controller(fleeing, pixel_size="0.5 um/pixel", field_of_view="2000 px")
    assert in_pixels.camera.edges == Controller(fleeing, field_of_view="1 mm").camera.edges


def test_a_run_in_simulation_units_takes_micrometres_only_with_a_scale(trained, fleeing):
    run, random = trained(*RISING), np.random.default_rng(0)
    frame = (range(20), 6 * random.uniform(-25, 25, (20, 2)), np.zeros(20))
    with pytest.raises(FrameError, match="units of the simulation"):
        Controller(run)(*frame)
    with pytest.raises(SettingError, match="trained in simulation units"):
        Controller(run, pixel_size="1 um")
    with pytest.raises(SettingError, match="its own diameter"):
        Controller(fleeing, diameter="6 um", interval="1 s")
    scaled = Controller(run, diameter="6 um", interval="4 s")
    scaled(*frame)
    scaled(frame[0], frame[1] / 2, frame[2])
    assert scaled.motions()[0].speed == pytest.approx(20 * 0.1 * 6 / 4)
