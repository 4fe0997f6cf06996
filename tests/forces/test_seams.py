"""A term that jumps at a periodic edge gets a warning, and an innocent one gets none."""

import re
from importlib import resources
from itertools import count

import pytest

from abprl import Kind, World
from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.forces import External, Flow
from abprl.physics.box.surroundings import Surroundings

# Each warning is given once in a process, so each term gets a new name.
NAMES = (f"term{number}" for number in count())
OFF_CENTRE = External("0.5 * ((x - 8)**2 + y**2)")


@pytest.fixture
def warning(capsys):
    def of(term, pinned=False, **settings):
        World(25.0, [Kind("free", 2, pinned=pinned)], forces={next(NAMES): term}, **settings)
        return capsys.readouterr().err

    return of


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (OFF_CENTRE, "x = ±12.5: its force by 25 and its energy by 200"),
        (External("(y - t)**2"), "y = ±12.5: its force"),
        (External("sin(x)"), "x = ±12.5: its energy by 0.133"),
        (External("tanh(y)"), "y = ±12.5: its energy by 2"),
        (External("x * cos(angle)"), "x = ±12.5: its torque"),
        (External(force=[0, "x"]), "x = ±12.5: its force by 25"),
        (Flow(["y", 0]), "y = ±12.5: its flow by 25"),
    ],
)
def test_a_jump_is_named_with_its_term_and_edge(warning, term, words):
    assert re.fullmatch(f"warning: forces.term\\d+ jumps at .* {words}.*\n", warning(term))


@pytest.mark.parametrize(
    "term",
    [
        External("3 * y"),
        External("3 * y - exp(-(x - 2)**2 - (y - 1)**2)"),
        External("sin(2 * pi * x / edge_x + 1) - x"),
        External("x**2 + y**2"),
        External(force=["-x", "-y"]),
        External("((x + 4.5) % edge_x - 12.5)**2"),
        External("((x + 2.5) % 5)**2"),
        External("-exp(-((x - 4)**2 + y**2) / 8)"),
        Flow(["1 - (2 * y / edge_y)**2", 0]),
    ],
    ids=repr,
)
def test_a_term_that_fits_the_box_gets_no_warning(warning, term):
    assert not warning(term)


@pytest.mark.parametrize(
    "settings",
    [
        {"periodic": (False, True)},
        {"surroundings": Surroundings(wall=10.0)},
        {"surroundings": Surroundings(segments=[(12.5, -12.5, 12.5, 12.5)])},
        {"pinned": True},
    ],
)
def test_an_edge_that_nobody_can_cross_gets_no_warning(warning, settings):
    assert not warning(OFF_CENTRE, **settings)


def test_the_settings_warn_once(capsys):
    overrides = ["task=flocking", "forces=trap", "forces.trap.energy='k * ((x - 8)**2 + y**2)'"]
    for _ in range(2):
        build_env(load_config([*overrides, "backend=torch"]))
    assert capsys.readouterr().err.count("forces.trap jumps at the periodic edge x") == 1


def test_of_the_ready_made_terms_only_shear_needs_walls(capsys):
    files = (resources.files("abprl.conf") / "forces").iterdir()
    names = [file.name.removesuffix(".yaml") for file in files if "grid" not in file.name]
    overrides = [f"forces=[{','.join(names)}]", "env.dt=1e-5", "env.box=26", "backend=torch"]
    build_env(load_config(["task=flocking", *overrides]))
    assert re.findall(r"forces\.(\w+) jumps", capsys.readouterr().err) == ["shear"]
