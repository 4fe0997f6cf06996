"""A function gives what torch gives or is refused, and text is read as a paper means it."""

import math
import random
import warnings
from functools import partial

import numpy as np
import pytest
import torch
from simulate import NO_NOISE, Simulation

from abprl import Kind, World
from abprl.errors import SettingError
from abprl.forces import External, Pair


def force_of(term, *places):
    """Along x, on the first of some particles with heading 1, at the time 0.25."""
    kinds = [Kind("free", len(places), **NO_NOISE)]
    world = World(20.0, kinds, 1e-4, forces={"own": term}, periodic=False)
    simulation = Simulation(world, "torch").put(places, 1.0)
    simulation.state.step += 2500
    return simulation.backend.effects(simulation.state).force[0, 0, 0].item()


def aliased(x, y):
    total = x * x
    same = total
    same += x
    return total


def copied(x, y):
    total = x * x
    other = total.clone()
    other *= y
    x -= 2
    return total + other + x


def narrowed(x, y):
    inside = x > 0
    same = inside
    same &= y > 0
    return 1.0 * inside


@pytest.mark.parametrize(
    "function",
    [
        aliased,
        copied,
        narrowed,
        lambda x, y: torch.tensor(3.0).where(x > 0, 2 * x),
        lambda x, y: torch.tensor(3.0).where(condition=x > 0, other=y),
        lambda x, y: x.where(y > 0, 2.0),
        lambda x, y: 1.0 * ((x > 0) + (y > 0)),
        lambda x, y: 1.0 * ((x > 0) * (y > 0) + (x > 1).clone() + torch.tensor(False)),
        lambda x, y: 1.0 * (torch.where(x > 0, y > 0, y < 1) + torch.maximum(x > 0, y > 0)),
        lambda x, y: (x > 0).double() + (y > 0) + sum([x > 0, y > 0]),
        # Domains, jumps, overflows and torch's own float32 are no reason for a refusal.
        lambda x, y: torch.where(x > 40, torch.log(x - 40), y) + torch.sqrt(9 - x * x),
        lambda x, y: torch.where(x < 3, x, float("nan")) + x.floor() + y % 0.7,
        lambda x, y: 1 / (1 + torch.exp(50 * x)) + torch.cosh(30 * y).log(),
        lambda x, y: 0.1 * (x > 0) - 0.1 + torch.sin(3 * y.float()),
    ],
)
def test_a_function_gives_what_torch_gives(function):
    term = External(force=[function, 0])
    for place in ((1.0, 1.0), (1.5, -0.5), (-1.0, 2.0), (-2.0, -1.0)):
        expected = function(*torch.tensor(place, dtype=torch.float64)).item()
        assert force_of(term, place) == pytest.approx(expected, abs=1e-6)


def test_the_gradient_follows_a_change_in_place():
    assert force_of(External(aliased), (1, 0)) == -3


def test_what_only_torch_itself_cannot_run_is_allowed():
    assert force_of(External(force=lambda x: (3 - (x > 0), 0)), (1, 0)) == 2


def through_a_view(x):
    same = x.double()
    same += 1
    return x


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: torch.randn(()) + 0 * x, "random"),
        (lambda x: x + 1e-9 * np.random.rand(), "random"),
        (lambda x: x * random.choice([-1, 1]), "random"),
        (lambda x: 1 - (x > 0) + np.random.default_rng().normal(), "random"),
        (through_a_view, r"torch gives .* \+="),
        (lambda x: x * ~(x > 0).to(torch.int64), "torch gives"),
        (lambda x: x * torch.full_like(x, 2.5, dtype=torch.int64), "torch gives"),
        (lambda x: x if torch.is_tensor(x) else -x, "torch gives"),
    ],
)
def test_a_function_that_would_give_something_else_is_refused(function, words):
    with pytest.raises(SettingError, match=words):
        External(function)


def test_the_check_uses_up_none_of_the_users_random_numbers():
    def drawing(x):
        return x + 0 * (torch.rand(()).item() + np.random.rand() + random.random())

    def draws_after(action):
        torch.manual_seed(0), np.random.seed(0), random.seed(0)
        action()
        return torch.rand(()).item(), np.random.rand(), random.random()

    assert draws_after(lambda: External(drawing)) == draws_after(lambda: drawing(0))


def gauss(r, sigma):
    return torch.exp(-(r**2) / (2 * sigma**2))


@pytest.mark.parametrize("energy", [gauss, lambda r, **others: gauss(r, others["sigma"])])
def test_a_value_that_partial_has_bound_is_kept(energy):
    term = Pair(partial(energy, sigma=3.0), cutoff=9)
    assert force_of(term, (1, 0), (0, 0)) == pytest.approx(math.exp(-1 / 18) / 9)


@pytest.mark.parametrize(
    ("energy", "force", "words"),
    [
        (lambda x, angle=0.5: -angle * x, 0.5, "angle=0.5.* The default is used"),
        (lambda x, t=2: -t * x, 2, "t=2.* The default is used"),
        (lambda x, angle=0: -angle * x, 1, "angle=0.* The variable is used"),
        (lambda x=1.0: -3 * x, 3, "x=1.0.* The variable is used"),
    ],
)
def test_a_default_with_the_name_of_a_variable_is_announced(energy, force, words):
    with pytest.warns(UserWarning, match=words):
        assert force_of(External(energy), (1, 0)) == force


def test_a_stopgap_gives_way_to_a_parameter_or_the_time():
    with warnings.catch_warnings(action="error"):
        term = External(lambda x, k=1.0, t=0, angle=None: -k * t * angle * x, parameters={"k": 8})
    assert force_of(term, (1, 0)) == pytest.approx(2)


@pytest.mark.parametrize("name", ["\N{MICRO SIGN}", "ϵ", "ϕ", "ℓ", "κ", "π", "Dᵗ"])
def test_names_are_compared_as_python_does(name):
    for energy in (f"-{name} * x", eval(f"lambda x, {name}: -{name} * x")):
        assert force_of(External(energy, parameters={name: 2.0}), (1, 0)) == 2


@pytest.mark.parametrize("names", [["ϕ", "φ"], ["𝑥"]])
def test_a_name_that_python_takes_for_another_is_refused(names):
    with pytest.raises(SettingError, match=f"parameters.{names[-1]}"):
        External(" + ".join(names), parameters=dict.fromkeys(names, 1.0))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10²³ / 1e23", 1),
        ("x¹² - x⁶", 4032),
        ("-x⁻²", -0.25),
        ("x²^3 + 2^x³", 64 + 256),
        ("(x + 1)⁽ˣ⁺¹⁾ + 3ˣ", 27 + 9),
        ("sin²(x) + cos(x)²", 1),
        ("heaviside(x) + 4 * heaviside(y) + heaviside(y, 8) + heaviside(-x)", 1 + 2 + 8),
        ("(x > 0) + (x > 1) + 49 // 49", 3),
    ],
)
def test_text_means_what_it_would_in_a_paper(text, value):
    assert force_of(External(force=[text, 0]), (2, 0)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sin⁻¹(x)", "unlike sin"),
        ("x¹·⁵", "a formula such as"),
        ("x⁰.⁵", "a formula such as"),
        ("clamp_min(x)", r"clamp_min\(x, min\)"),
    ],
)
def test_text_without_one_clear_meaning_is_refused(text, words):
    with pytest.raises(SettingError, match=words):
        External(text)
