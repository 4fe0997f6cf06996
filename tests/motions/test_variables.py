"""Variables in the physics: how they start, change, are limited, and what is refused."""

import math
import pickle

import pytest
import torch
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation, assert_same_bits
from support import assert_mean

from abprl import External, Flow, Kind, Pair, Variable, World
from abprl.backends import Conditions
from abprl.errors import BadValue, SimulationError
from abprl.motions import Inertial
from abprl.physics._step.compose import step_of

STILL = Kind("a", 2, **NO_NOISE, start=[(0, 1), (1, 1)], start_angle=0.0)


def world_with(kinds=(STILL,), dt=0.01, forces=None, **variables):
    return World(20.0, kinds, dt, forces=forces or {}, variables=variables, periodic=False)


def test_a_start_is_a_number_a_formula_or_a_draw():
    world = world_with(
        [Kind("a", 4000), Kind("b", 1)],
        plain=Variable(2.5),
        placed=Variable(lambda x, plain, k: k * x + plain, parameters={"k": 2}),
        even=Variable("uniform(1, 3)", kinds="a"),
        bell=Variable("normal(1, 2) + normal()"),
        cut=Variable("normal()", limits=[0, None]),
    )
    state = Simulation(world, "torch").snapshot()
    values = {name: one[:, :-1] for name, one in state.variables.items()}
    torch.testing.assert_close(state.variables["placed"], 2 * state.position[..., 0] + 2.5)
    assert_mean((values["even"] - 2) ** 2, 1 / 3)
    assert_mean((values["bell"] - 1) ** 2, 5.0)
    assert_mean((values["bell"] - 1) * (values["even"] - 2), 0.0)
    assert_mean(values["cut"] == 0, 0.5)
    assert state.variables["even"][0, -1] == 0


def test_rate_and_noise_give_an_ornstein_uhlenbeck_process(backend):
    relaxing = Variable(3.0, "-k * c", 2.0, {"k": 2.0}, kinds="a")
    world = world_with([Kind("a", 4000), Kind("b", 1)], c=relaxing, d=Variable(noise=1.0))
    end = Simulation(world, backend).run(20)
    c, kept = end.variables["c"][:, :-1], 1 - 2.0 * world.dt
    assert_mean(c, 3 * kept**20)
    assert_mean((c - 3 * kept**20) ** 2, 4 * world.dt * (1 - kept**40) / (1 - kept**2))
    for other in (end.variables["d"], *end.travelled.unbind(-1)):
        assert_mean((c - c.mean()) * other[:, :-1], 0.0)
    assert end.variables["c"][0, -1] == 0


def test_small_changes_of_a_large_value_add_up(backend):
    steps = {"cpu": 100_000, "torch": 200}.get(backend, 10)
    world = world_with(dt=1e-6, fuel=Variable(1000.1, "-speed"))
    end = Simulation(world, backend).run(steps, speed=3.0)
    assert (1000.1 - end.variables["fuel"]).flatten().tolist() == pytest.approx(
        [3e-6 * steps] * 2, rel=1e-4
    )


def test_a_variable_stops_exactly_at_its_limits(backend):
    world = world_with(fuel=Variable(0.2, "-speed", limits=[0.1, 0.3]))
    simulation = Simulation(world, backend)
    assert simulation.run(10, speed=[2.0, -2.0]).variables["fuel"].tolist() == [[0.1, 0.3]]
    left = simulation.run(2, speed=[-2.0, 2.0]).variables["fuel"]
    assert left[0].tolist() == pytest.approx([0.14, 0.26])


def test_every_sort_of_term_reads_variables_and_adds_to_rates(backend):
    forces = {
        "push": External(force=["c", 0], rates={"d": "k"}, parameters={"k": 100}),
        "lift": Flow([0, "c"], rates={"d": "10 * y"}),
        "talk": Pair(rates={"d": lambda other_c, other_speed: other_c * other_speed}, cutoff=2),
    }
    world = world_with(forces=forces, c=Variable("1 + x"), d=Variable())
    end = Simulation(world, backend).run(1, speed=[0.5, 0.25])
    assert (end.travelled[0] / world.dt).flatten().tolist() == pytest.approx([1.5, 1, 2.25, 2])
    assert (end.variables["d"][0] / world.dt).tolist() == pytest.approx([110.5, 110.5])


def test_a_particle_that_is_not_present_adds_to_no_rate(backend):
    world = world_with(forces={"talk": Pair(rates={"c": 1}, cutoff=2)}, c=Variable())
    present = Conditions(torch.tensor([[True, True], [True, False]]))
    end = Simulation(world, backend, replicas=2).run(1, conditions=present)
    assert end.variables["c"].flatten().tolist() == pytest.approx([0.01, 0.01, 0, 0])


def test_formulas_read_the_flows_gradient_in_both_frames(backend):
    names = ["flow_x_dy", "flow_y_dx", "flow_ahead", "flow_left_dahead", "flow_ahead_dleft"]
    kind = Kind("a", 1, **NO_NOISE, start=(1, 2), start_angle=math.pi / 2)
    forces = {"u": Flow(["y**2", "3 * x"]), "lazy": External("flow_x + ey")}
    world = world_with([kind], 1e-3, forces, **{f"v{n}": Variable(0, n) for n in names})
    simulation = Simulation(world, backend)
    assert simulation.backend.effects(simulation.state).force.flatten().tolist() == [0, -4]
    found = [value.item() / world.dt for value in simulation.run(1).variables.values()]
    assert found == pytest.approx([4, 3, 3, -4, -3], abs=1e-5)


def test_a_caught_particle_starts_its_variables_afresh(backend):
    prey = Kind("prey", 500, **NO_NOISE, motion=Inertial(0.1))
    variables = {
        "age": Variable(0, 1),
        "home": Variable("x + ex"),
        "luck": Variable("uniform(2, 3)"),
    }
    simulation = Simulation(world_with([prey, FIXED_PREDATOR], **variables), backend)
    before = simulation.run(2, speed=[1.0] * 500 + [0.0])
    simulation.state.position[:, :400] = 0.0
    end = simulation.run(1)
    caught = end.captures > before.captures
    caught[:, -1] = False
    assert caught[:, :400].all()
    assert torch.equal(end.variables["age"] == 0, caught)
    assert torch.equal((end.variables["luck"] - before.variables["luck"]).abs() > 1e-9, caught)
    assert (end.variables["velocity_x"][caught] == 0).all()
    home = end.position[..., 0] + end.angle.cos()
    torch.testing.assert_close(end.variables["home"][caught], home[caught], rtol=0, atol=1e-5)
    assert_mean(end.variables["luck"][caught], 2.5)


def test_variables_have_the_same_bits_on_any_number_of_threads():
    hunter = Kind("hunter", 2, capture_radius=1.0)
    variables = {"c": Variable("normal()", "-c", 1.0)}
    world = world_with([Kind("prey", 700, motion=Inertial(0.1)), hunter], 1e-3, **variables)
    one, two = (Simulation(world, threads=n).run(400, 5.0) for n in (1, 2))
    assert one.captures.any()
    assert_same_bits(one, two)


def test_a_sweep_over_numbers_has_one_step():
    def step(number):
        kind = Kind("a", 3, diffusion=number, motion=Inertial(number))
        variable = Variable(number, "k * c", number, {"k": number}, [-number, 9])
        return step_of(world_with([kind], c=variable))[0]

    assert step(0.5) == step(2.0)


def test_a_world_with_variables_can_be_pickled_and_compared():
    world = world_with([Kind("a", 3, motion=Inertial(1))], c=Variable("uniform(0, 1)", "-c", 1))
    step_of(world)
    copy = pickle.loads(pickle.dumps(world))
    assert copy == world and hash(copy) == hash(world) and step_of(copy)[0] == step_of(world)[0]
    assert world != world_with(world.kinds, c=Variable("uniform(0, 1)", "-c", 2))


def test_a_state_without_variables_holds_only_tensors():
    state = Simulation(world_with(), "torch").state
    assert_same_bits(type(state)(*(tensor.clone() for tensor in vars(state).values())), state)


def test_a_name_is_read_as_python_reads_it(backend):
    forces = {"feed": External(rates={"ϕ": "µ"})}
    variables = {"ϕ": Variable(), "µ": Variable(2)}
    end = Simulation(world_with(forces=forces, **variables), backend).run(1)
    assert end.variables["ϕ"][0].tolist() == pytest.approx([0.02, 0.02])


@pytest.mark.parametrize("name", ["speed", "ex", "diffusion", "flow_x"])
def test_a_parameter_or_a_default_may_have_the_name_of_something_that_formulas_read(name):
    function = eval(f"lambda x, {name}=3.0: -{name} * x")
    forces = {"a": External(f"-{name} * x", parameters={name: 2.0}), "b": External(function)}
    simulation = Simulation(world_with(forces=forces), "torch")
    assert simulation.backend.effects(simulation.state).force[0, 0].tolist() == [5.0, 0.0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: world_with(x=Variable()), "variables='x'.*read that name already"),
        (lambda: world_with(other_c=Variable()), "variables='other_c'"),
        (lambda: world_with(**{"a b": Variable()}), "variables='a b'.*a word"),
        (lambda: world_with(c=3.0), "variables.c=3.0.*a Variable"),
        (
            lambda: world_with([Kind("a", 1, motion=Inertial())], velocity_x=Variable()),
            "velocity_x.*motion uses that name",
        ),
        (
            lambda: world_with(forces={"f": External("c * x", parameters={"c": 1})}, c=Variable()),
            r"forces\.f\.parameters\.c.*is a variable",
        ),
        (
            lambda: world_with(fuel=Variable(rate="-feul")),
            r"variables\.fuel\.rate.*did you mean fuel",
        ),
        (
            lambda: world_with(forces={"f": External("other_c")}, c=Variable()),
            r"forces\.f\.energy.*but has other_c",
        ),
        (lambda: world_with(forces={"f": Flow(["flow_y", 0])}), r"forces\.f\.velocity.*flow_y"),
        (lambda: world_with(forces={"f": External(rates={"c": 1})}), r"forces\.f\.rates\.c"),
        (lambda: world_with(c=Variable("d"), d=Variable(1)), r"c\.start.*declared before.* d"),
        (lambda: world_with(c=Variable(kinds="b")), r"variables\.c\.kinds"),
        (lambda: Variable(rate="uniform(0, 1)"), "rate=.*uniform"),
        (lambda: Variable(2, limits=[0, 1]), "start=2.*within the limits"),
        (lambda: Variable(limits=[1, 0]), "limits="),
        (lambda: Variable(limits=0), "limits="),
        (lambda: Variable(math.nan), "start=nan"),
        (lambda: Variable(parameters={"k": 1}), r"parameters\.k.*used"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(BadValue, match=message):
        make()


@pytest.mark.parametrize(
    ("rate", "steps", "message"),
    [
        ("log(c - 2)", 1, "The variable c is not finite"),
        ("1e4 * c**3", 9, "The variable c is not finite"),
        ("-90 * c", 1, "The variable c changes too fast .* Lower env.dt to 0.0027"),
    ],
)
def test_a_variable_that_the_step_cannot_follow_is_named(backend, rate, steps, message):
    with pytest.raises(SimulationError, match=message):
        Simulation(world_with(b=Variable(), c=Variable(1, rate)), backend).run(steps)


def test_a_start_that_is_not_finite_is_named():
    with pytest.raises(SimulationError, match="start of the variable c is not finite"):
        Simulation(world_with(c=Variable("1 / x")), "torch")


def test_a_state_must_have_the_worlds_variables():
    simulation = Simulation(world_with(c=Variable()), "torch")
    simulation.state = Simulation(world_with(), "torch").state
    with pytest.raises(BadValue, match=r"state\.variables"):
        simulation.run(1)
