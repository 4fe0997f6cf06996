"""Formula text and torch functions give the graph that torch itself would evaluate."""

import math
import pickle
import random

import numpy as np
import pytest
import torch
from simulate import NO_NOISE, Simulation

from abprl import Kind, World
from abprl._graph.expressions import torch_program
from abprl._graph.functions import FUNCTIONS
from abprl.errors import SettingError
from abprl.forces import External, Flow, Pair

# Each is valid Python too, over x and y in (-3, 3).
FORMULAS = [
    "x * y - x / (4 + y) + (-x) + (+y)",
    "x**3 + (4 + x)**-2 + (4 + x)**2.5 + (4 + x)**-0.5 + (4 + y)**0.37 + 2**x + (4 + x)**y",
    "x**k + pow(y, k + 1)",
    "sqrt(4 + x) + rsqrt(4 + y) + hypot(x, y) + square(x) + reciprocal(4 + x)",
    "exp(x) + exp2(y) + expm1(x) + exp(-40 * y * y)",
    "log(4 + x) + log2(4 + y) + log10(4 + x) + log1p(3 + y)",
    "sin(5 * x) * cos(y) + tan(x / 3)",
    "asin(x / 4) + acos(y / 4) + atan(3 * x) + atan2(y, x) * x",
    "sinh(x) + cosh(y) + tanh(x * y) + asinh(3 * x) + acosh(5 + y) + atanh(x / 4)",
    "erf(2 * x) + erfc(y) + sigmoid(4 * x) + softplus(10 * y) + relu(x)",
    "abs(x) * sign(y) + minimum(x, y) + maximum(x * x, y)",
    "clamp(x, -1.0, 2.0) + clamp(y, max=0.5) + clip(x * y, min=0.0)",
    "x * (floor(y) + ceil(x) + round(y) + trunc(x)) + x % 0.7 + fmod(y, 0.7)",
    "where((x < 1) & (y >= 0) | ~(x <= y), x * x, sin(y)) + (x > 0) * y + x * (x != y)",
]
TORCH = {name: getattr(torch, name, None) for name in FUNCTIONS}
TORCH["softplus"] = torch.nn.functional.softplus
POINTS = 6 * torch.rand(200, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) - 3


def as_function(text):
    return eval(f"lambda x, y, k: {text}", TORCH)


def by_autograd(text):
    points = POINTS.clone().requires_grad_()
    energy = as_function(text)(*points.T, torch.tensor(3.0))
    return energy.detach(), -torch.autograd.grad(energy.sum(), points)[0]


@pytest.mark.parametrize("text", FORMULAS)
@pytest.mark.parametrize("form", ["text", "function"])
def test_energy_and_gradient_equal_torch_and_autograd(text, form):
    parameters = {"k": 3.0} if "k" in text or form == "function" else {}
    law = External(text if form == "text" else as_function(text), parameters=parameters).law
    values = {"x": POINTS[:, 0], "y": POINTS[:, 1], "k": torch.tensor(3.0).double()}
    energy, *force = torch_program((law.energy, law.force_x, law.force_y))(values.get)
    torch.testing.assert_close(
        (energy, torch.stack(torch.broadcast_tensors(*force), -1)), by_autograd(text)
    )


@pytest.mark.parametrize("text", FORMULAS)
def test_each_backend_runs_every_operation(text, backend):
    """The torque carries the formula's value, and the move its gradient."""
    term = External(text, torque=text, parameters={"k": 3.0} if "k" in text else {})
    world = World(8.0, [Kind("free", 200, **NO_NOISE)], dt=1e-5, forces={"all": term})
    end = Simulation(world, backend).put(POINTS, 0.0).run(1)
    energy, force = by_autograd(text)
    torch.testing.assert_close(end.travelled[0] / 1e-5, force, rtol=3e-5, atol=1e-4)
    # An angle is held to 1.5e-9.
    torch.testing.assert_close(end.angle[0] / 1e-5, energy, rtol=3e-5, atol=3e-4)


def test_spellings_mean_the_same():
    expected = External("where((0 < x) & (x < 1), x**2, -pi * y)").law
    for text in ("x^2 if 0 < x < 1 else −π·y", "where(0 < x and x < 1,\n x², -pi*y)"):
        assert External(text).law == expected


def test_a_function_may_use_methods_tensors_defaults_and_stack():
    def force(x, y, k, offset=np.float64(0.5)):  # noqa: B008
        return torch.stack((offset * x.abs().pow(2), torch.tensor(2.0) * k - y.double()), dim=-1)

    text = External(force=["0.5 * abs(x)**2", "2 * k - y"], parameters={"k": 1})
    assert External(force=force, parameters={"k": 1}) == text


def test_a_branch_that_is_not_taken_and_the_tip_of_a_cone_give_no_nan(backend):
    term = External("where(x > 1, sqrt(x - 1), 0) + sqrt(x**2 + y**2)")
    world = World(8.0, [Kind("free", 1, start=(0, 0), **NO_NOISE)], forces={"cone": term})
    assert Simulation(world, backend).run(3).position.tolist() == [[[0, 0]]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"energy": "kk * x", "parameters": {"k": 1}}, "has kk .did you mean k"),
        ({"energy": "r**2"}, "names x, y, angle, t"),
        ({"energy": "gamma(x)"}, "gamma is not one"),
        ({"energy": "__import__('os').getcwd()"}, "plain names"),
        ({"energy": "x.real"}, "unlike x.real"),
        ({"energy": "'text'"}, "made of numbers"),
        ({"energy": "0,5 * x"}, "Write 0.5"),
        ({"energy": "2 x"}, "a formula such as"),
        ({"energy": "x # + y"}, "without comments"),
        ({"energy": "sin(x, y)"}, "usual arguments for sin"),
        ({"energy": "+".join("x" * 5000)}, "shorter"),
        ({"energy": "x", "parameters": {"k": 1}}, "parameters.k=1.0 .* used by"),
        ({"energy": "x", "parameters": {"x": 1}}, "parameters.x"),
        ({"energy": "k", "parameters": {"k": math.nan}}, "parameters.k=nan"),
        ({"force": "x"}, "two formulas"),
        ({"energy": ["x", "y"]}, "a single formula"),
        ({}, "needs energy or force or torque"),
        ({"energy": lambda x: x if x > 0 else -x}, "torch.where"),
        ({"energy": lambda x: math.sin(x)}, "torch's functions"),
        ({"energy": lambda x: x - x.mean()}, "mean is not one"),
        ({"energy": lambda x: torch.randn_like(x)}, "randn_like is not one"),
        ({"energy": lambda x: torch.max(x, 0)}, "clamp"),
        ({"energy": lambda x: x * torch.ones(3)}, "single numbers"),
        ({"energy": lambda position: position}, "has position"),
    ],
)
def test_what_cannot_be_run_is_refused(arguments, words):
    with pytest.raises(SettingError, match=words):
        World(8.0, [Kind("free", 1)], forces={"term": External(**arguments)})


def test_a_term_cannot_change_and_survives_pickling():
    term = Pair("k * r", cutoff="2 * sigma", parameters={"k": 1.0}, kinds=[["a", "b"]])
    with pytest.raises(TypeError):
        term.parameters["k"] = 2.0
    with pytest.raises(AttributeError, match="cannot change"):
        term.kinds = ["a"]
    assert pickle.loads(pickle.dumps(term)) == term != Flow([0, 1])


def test_a_subclass_may_define_its_formulas_as_methods():
    class Bowl(External):
        def energy(self, x, k):
            return k * x**2

    assert Bowl(parameters={"k": 2}).law == External("k * x**2", parameters={"k": 2}).law


def test_a_sum_of_a_thousand_wells_can_be_traced():
    centres = [random.Random(n).random() for n in range(1000)]
    law = External(lambda x: sum((x - centre) ** 2 for centre in centres)).law
    (force,) = torch_program([law.force_x])({"x": torch.zeros(())}.get)
    assert force.item() == pytest.approx(2 * sum(centres))
