"""What is finite in mathematics comes out finite and accurate on every backend, or is named."""

import math
import random

import pytest
import torch
from simulate import NO_NOISE, Simulation

from abprl import Kind, World
from abprl._graph.expressions import in_order
from abprl._graph.functions import FUNCTIONS
from abprl.errors import SimulationError
from abprl.forces import External, Flow, Pair

# So short a step shows the velocity at the start, whatever its size.
DT, BOX = 1e-12, 64.0
TORCH = {name: getattr(torch, name, None) for name in FUNCTIONS}
TORCH["softplus"] = torch.nn.functional.softplus


def velocities(cases, backend):
    """For each (term, points), how fast the term moves particles there. All share one world."""
    kinds = [Kind(f"k{n}", len(points), **NO_NOISE) for n, (_, points) in enumerate(cases)]
    forces = {f"f{n}": term(kinds=f"k{n}") for n, (term, _) in enumerate(cases)}
    world = World(BOX, kinds, DT, forces=forces, periodic=False)
    points = torch.cat([torch.as_tensor(points, dtype=torch.float64) for _, points in cases])
    end = Simulation(world, backend).put(points, 1.0).run(1)
    return (end.travelled[0] / DT).split([kind.count for kind in kinds])


def external(*formulas, **settings):
    return lambda kinds: External(*formulas, **settings, kinds=kinds)


def gradient(function, at):
    at = at.clone().requires_grad_()
    return torch.autograd.grad(function(at).sum(), at)[0]


SMOOTH = """sqrt rsqrt square reciprocal exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos
    atan sinh cosh tanh asinh acosh atanh erf erfc sigmoid softplus"""
# Autograd loses the tails of these, even in float64.
SLOPES = {
    "tanh": lambda u: u.cosh() ** -2,
    "sigmoid": lambda u: u.sigmoid() * (-u).sigmoid(),
    "expm1": torch.exp,
}


def test_each_function_has_a_small_relative_error_in_value_and_slope(backend):
    """The argument u = x 2^floor(y) runs from 2e-10 to 4e9, with either sign."""
    sizes = torch.arange(64, 128, 21, dtype=torch.float64) / 64
    points = torch.cartesian_prod(torch.cat((sizes, -sizes)), torch.arange(-31.5, 32).double())
    scale = points[:, 1].floor().exp2()
    u, cases, expected = points[:, 0] * scale, [], []
    for name in SMOOTH.split():
        slope_of = SLOPES.get(name, lambda u, f=TORCH[name]: gradient(f, u))
        exact = torch.stack((-slope_of(u) * scale, TORCH[name](u)), -1)
        nearby = torch.stack((-slope_of(u * (1 + 1e-9)) * scale, TORCH[name](u * (1 + 1e-9))), -1)
        # No method can undo the rounding of u itself, which is up to 3e-6 here.
        allowed = 1e-5 * exact.abs() + 3e3 * (nearby - exact).abs() + 1e-24
        kept = ((exact.abs() < 1e6) & (allowed < 1e-2 * exact.abs() + 2e-24)).all(-1)
        text = f"{name}(x * exp2(floor(y)))"
        cases.append((external(text, [0, text]), points[kept]))
        expected.append((name, u[kept], exact[kept], allowed[kept]))
    for found, (name, at, exact, allowed) in zip(velocities(cases, backend), expected, strict=True):
        wrong = ~((found - exact).abs() <= allowed).all(-1)
        assert len(at) > 50 and not wrong.any(), (name, at[wrong], found[wrong], exact[wrong])


def logistic_slope(a):
    return 0.25 / math.cosh(a / 2) ** 2 if abs(a) < 700 else 0.0


# Energies, each with its force along the x axis.
STEEP = {
    "-5 / (1 + exp((hypot(x, y) - 5) / 0.2))": lambda x: (
        -25 * logistic_slope((abs(x) - 5) / 0.2) * ((x > 0) - (x < 0))
    ),
    "1 / (1 + exp(100 * x))": lambda x: 100 * logistic_slope(100 * x),
    "exp(8 * x) / (1 + exp(8 * x))": lambda x: -8 * logistic_slope(8 * x),
    "1 / (1 + 10**(4 * x))": lambda x: 4 * math.log(10) * logistic_slope(4 * math.log(10) * x),
    "1 / cosh(8 * x)**2": lambda x: 16 * math.tanh(8 * x) / math.cosh(8 * x) ** 2,
    "sinh(8 * x) / cosh(8 * x)": lambda x: -8 / math.cosh(8 * x) ** 2,
    "log(cosh(40 * x))": lambda x: -40 * math.tanh(40 * x),
    "log(1 + exp(40 * x))": lambda x: -20 - 20 * math.tanh(20 * x),
    "softplus(x, 40, 1e9)": lambda x: -0.5 - 0.5 * math.tanh(20 * x),
    "log(sigmoid(40 * x))": lambda x: -20 + 20 * math.tanh(20 * x),
    "-log(exp(-(x - 1)**2) + exp(-(x + 1)**2))": lambda x: 2 * math.tanh(2 * x) - 2 * x,
    "atan(exp(8 * x))": lambda x: -4 / math.cosh(8 * x),
    "exp(-exp(8 * x))": lambda x: 8 * math.exp(8 * x - math.exp(8 * x)),
    "exp(4 * x) / sqrt(1 + exp(8 * x))": lambda x: (
        -4 * math.exp(4 * x) / (1 + math.exp(8 * x)) ** 1.5
    ),
    "1 / (1 + (x / 5)**100)": lambda x: 20 * (x / 5) ** 99 / (1 + (x / 5) ** 100) ** 2,
    "exp(-(x / 5)**60)": lambda x: 12 * (x / 5) ** 59 * math.exp(-((x / 5) ** 60)),
    "(x**2 + y**2)**0.75": lambda x: -1.5 * math.copysign(abs(x) ** 0.5, x),
    "relu(x)**0.7": lambda x: -0.7 * x**-0.3 if x > 0 else 0.0,
    "abs(x)**(2 + y)": lambda x: -2 * x,
}


def test_steep_walls_and_the_tips_of_powers_give_the_force_of_mathematics(backend):
    places = [-25, -12, -5, -0.25, 0, 0.03125, 1, 4.875, 5, 12, 25]
    cases = [(external(text), [(x, 0) for x in places]) for text in STEEP]
    for found, (text, force) in zip(velocities(cases, backend), STEEP.items(), strict=True):
        assert found.isfinite().all(), text
        expected = pytest.approx([force(x) for x in places], rel=1e-4, abs=5e-6)
        assert found[:, 0].tolist() == expected, text


def test_forces_at_single_points(backend):
    scaled = torch.special.erfcx(torch.tensor([4.0, 20.0])).tolist()
    rows = [
        ("exp(x**2) * erfc(x)", {}, 4, scaled[0]),
        ("exp(x**2) * erfc(x)", {}, 20, scaled[1]),
        ("expm1(k * x) / k", {"k": 1e-8}, 1, 1),
        ("sin(k * x) / k", {"k": 1e-10}, 1, 1),
        ("1 / (1 + k * exp(40 * x))", {"k": 0}, 25, 1),
        ("(41 * x) // k + (41 * x) % k + fmod(-41 * x, k)", {"k": 41}, 1, 1),
        ("round(k * x)", {"k": 0.49999997}, 1, 0),
    ]
    cases = [(external(force=[text, 0], parameters=k), [(x, 0)]) for text, k, x, _ in rows]
    found = [one[0, 0].item() for one in velocities(cases, backend)]
    assert found == pytest.approx([row[-1] for row in rows], rel=5e-5)


def test_a_parameter_hides_whatever_else_a_backend_knows_by_its_name(backend):
    names = """angle other_angle r dx dy sigma compliance other_compliance dt skin pi exp kind used
        squared parameters places cutoff closest longest_move x_per_word tl v0"""
    parameters = {name: n + 2.0 for n, name in enumerate(names.split())}
    cases = [
        (lambda kinds, n=n, v=v: Flow([n, f"{n} * x"], {n: v}, kinds), [(2, 0)])
        for n, v in parameters.items()
    ]
    found = torch.cat(velocities(cases, backend))
    assert found.tolist() == [pytest.approx([v, 2 * v], rel=1e-6) for v in parameters.values()]

    own = {n: v for n, v in parameters.items() if n not in names.split()[:8]} | {
        "x": 1,
        "y": 2,
        "t": 3,
    }
    push = Pair(force=[" + ".join(own), 0], cutoff=2, parameters=own)
    world = World(BOX, [Kind("two", 2, **NO_NOISE)], DT, forces={"push": push})
    end = Simulation(world, backend).put([(5, 5), (5, 6)]).run(1)
    assert (end.travelled[0, :, 0] / DT).tolist() == pytest.approx([sum(own.values())] * 2)


@pytest.mark.parametrize("force", ["k**5 / (x * k**5)", "(x + k - k - x) * 1e6"])
def test_a_term_that_float32_cannot_hold_is_named(backend, force):
    forces = {"mild": External("x"), "wild": External(force=[force, 0], parameters={"k": 1e9})}
    world = World(BOX, [Kind("one", 1, **NO_NOISE)], 1e-3, forces=forces, periodic=False)
    simulation = Simulation(world, backend).put([(1.0, 0.0)])
    if backend == "torch":
        assert simulation.run(1).position.isfinite().all()
    else:
        with pytest.raises(SimulationError, match=r"forces.wild cannot be computed in float32"):
            simulation.run(1)


def test_a_nan_inside_an_exponential_is_not_lost(backend):
    with pytest.raises(SimulationError, match=r"forces.f0 is not finite"):
        velocities([(external(force=["1 / (1 + exp(sqrt(x)))", 0]), [(-1, 0)])], backend)


@pytest.mark.parametrize(
    ("term", "operations"),
    [
        (Pair("4 * ((sigma / r)**12 - (sigma / r)**6)", cutoff=2), 12),
        (Pair("sigma / r * exp(-3 * (r - sigma))", cutoff=2), 22),
        (Pair("(1 - exp(-3 * (r - sigma)))**2", cutoff=2), 17),
        (External("0.5 * (x**2 + y**2) + (hypot(x, y) - 6)**2"), 19),
        (External("exp(-(x - 1)**2 - y**2) + x * exp(-x**2) + sin(x) * cos(y)"), 30),
    ],
)
def test_common_terms_pay_nothing_for_the_care_that_others_need(term, operations):
    assert sum(bool(node.operands) for node in in_order(term.law[:-1])) <= operations


# Each is defined everywhere. {0} and {1} stand for further expressions.
FORMS = (
    *("{0} + {1}", "{0} - {1}", "{0} * {1}", "{0} / (1 + square({1}))", "-{0}", "{0}**2", "{0}**3"),
    *("(1 + abs({0}))**0.3", "(2 + sin({0}))**tanh({1})", "hypot({0}, 2 + cos({1}))"),
    *("sqrt(1 + {0}**2)", "log(2 + cos({0}))", "log1p({0}**2)", "exp(-{0}**2)", "expm1(sin({0}))"),
    *(
        "1 / (1 + exp({0}))",
        "1 / cosh({0})",
        "sinh(cos({0}))",
        "tan(sin({0}))",
        "acosh(2 + {0}**2)",
    ),
    *(
        "asin(tanh({0}) / 2)",
        "acos(sin({0}) / 2)",
        "atanh(cos({0}) / 2)",
        "atan2({0}, 3 + sin({1}))",
    ),
    *(
        f"{name}({{0}})"
        for name in [
            "sin",
            "cos",
            "tanh",
            "atan",
            "asinh",
            "erf",
            "erfc",
            "sigmoid",
            "softplus",
            "relu",
        ]
    ),
    *("minimum({0}, {1} + 0.1)", "maximum({0}, {1} + 0.1)", "clamp({0}, -0.7, 1.3)"),
    *("where(x < y, {0}, {1})", "(x > 0.3) * {0}", "floor(y) * {0}", "(x % 0.7) * {0}"),
)


def random_expression(draw, depth):
    if not depth:
        return f"({draw.uniform(-2, 2):.2f} * {draw.choice('xy')} + {draw.uniform(-1, 1):.2f})"
    inner = (random_expression(draw, depth - 1) for _ in range(2))
    return f"({draw.choice(FORMS).format(*inner)})"


def value_and_force(function, points):
    slope = gradient(lambda at: function(*at.T), points)
    return torch.cat((function(*points.T)[:, None], -slope), -1)


def check_random_expressions(backend, seed):
    """Half are given as text and half as functions, each once as an energy and once as a force."""
    draw = random.Random(seed)
    points = torch.tensor([[draw.uniform(-3, 3) for _ in "xy"] for _ in range(16)]).double()
    texts = [random_expression(draw, depth=3) for _ in range(20)]
    functions = [eval(f"lambda x, y: {text}", TORCH) for text in texts]
    given = [*texts[:10], *functions[10:]]
    terms = [term for one in given for term in (external(one), external(force=[one, 0]))]
    found = velocities([(term, points) for term in terms], backend)
    for text, function, force, value in zip(texts, functions, found[::2], found[1::2], strict=True):
        exact = value_and_force(function, points)
        # A fast phase, as in sin(x**3), magnifies the rounding of what it is made from.
        magnified = (value_and_force(function, points * (1 + 1e-9)) - exact).abs() / 1e-9
        scale = 1 + exact.abs().amax(0) + magnified.amax(0)
        error = (torch.cat((value[:, :1], force), -1) - exact).abs()
        assert (error < (1e-12 if backend == "torch" else 3e-6) * scale).all(), text


def test_random_expressions_and_their_gradients_equal_torch(backend):
    check_random_expressions(backend, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 11))
def test_more_random_expressions(backend, seed):
    check_random_expressions(backend, seed)
