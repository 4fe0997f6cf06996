"""Who feels a term, what it may depend on, and when it stops a run."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from simulate import FIXED_PREDATOR, NO_NOISE, Simulation, assert_same_bits

from abprl import Kind, Surroundings, World
from abprl._support import compiling
from abprl.backends import Conditions, make_backend
from abprl.errors import SettingError, SimulationError
from abprl.forces import External, Flow, GridFlow, GridPotential, Pair
from abprl.physics.box.geometry import length, unit_vector
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.particles import wca


def in_a_row(term, backend, conditions=None):
    """The velocity along x of a, b and c, which stand at x = 0, 1 and 3."""
    starts = {"a": 0, "b": 1, "c": 3}
    kinds = [Kind(name, 1, start=(x, 0), **NO_NOISE) for name, x in starts.items()]
    world = World(20.0, kinds, dt=1e-3, forces={"term": term})
    end = Simulation(world, backend).run(1, conditions=conditions)
    return pytest.approx((end.travelled[0, :, 0] / 1e-3).tolist(), abs=1e-5)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, [4, 1, -5]),
        ({"cutoff": 2.5}, [1, 1, -2]),
        ({"kinds": ["a", "c"]}, [3, 0, -3]),
        ({"kinds": [["a", "b"], ["c", "b"]]}, [1, 1, -2]),
        ({"kinds": ["a"], "sources": ["b", "c"]}, [4, 0, 0]),
        ({"sources": ["c"]}, [3, 2, 0]),
    ],
)
def test_a_pair_term_acts_between_the_chosen_kinds(backend, chosen, expected):
    assert expected == in_a_row(Pair("r**2 / 2", **{"cutoff": 5} | chosen), backend)


def test_forces_without_an_energy(backend):
    assert in_a_row(Pair(force="2 * r", cutoff=2.5), backend) == [-2, -2, 4]
    assert in_a_row(Pair(force=["abs(dx)", 0], cutoff=2.5), backend) == [1, 3, 2]
    assert in_a_row(External(force=["x + 1", 0], kinds=["a", "c"]), backend) == [1, 0, 4]


def test_a_particle_that_is_not_present_is_not_felt(backend):
    without_b = Conditions(present=torch.tensor([[True, False, True]]))
    assert in_a_row(Pair("r**2 / 2", cutoff=5), backend, without_b) == [3, 0, -3]


def test_time_runs_on_through_calls_and_warm_ups(backend):
    forces = {"ramp": External(force=["t", 0])}
    world = World(50.0, [Kind("free", 1, **NO_NOISE)], dt=1e-2, forces=forces)
    simulation = Simulation(world, backend)
    simulation.state.earlier_steps += 100
    simulation.run(60)
    expected = sum(1e-4 * step for step in range(100, 200))
    assert simulation.run(40).travelled[0, 0, 0].item() == pytest.approx(expected, rel=1e-5)


def mixed_world():
    kinds = [
        Kind("small", 60, solid=True, mobility=1.5, **NO_NOISE),
        Kind("large", 3, solid=True, diameter=3.0, mobility=0.4, **NO_NOISE),
        Kind("posts", 2, solid=True, pinned=True, start=[(5, 0), (5.5, 0)]),
        Kind("ghosts", 30, **NO_NOISE),
    ]
    forces = {
        "bowl": External("0.3 * x**2 + sin(y - 3 * t) * cos(angle)", kinds=["small", "ghosts"]),
        "swirl": Flow(["-y", "x"]),
        "align": Pair(torque="sin(other_angle - angle) * (2 - r)", cutoff=2.0),
        "dipole": Pair(
            "(3 * sigma - r)**2 * (dx * cos(angle) + dy * sin(angle))",
            cutoff="3 * sigma",
            kinds=["ghosts"],
            sources=["small", "large"],
        ),
    }
    walls = Surroundings(obstacles=[(-4, 2, 1.5)], segments=[(0, -6, 2, -1)])
    return World(
        (16, 12), kinds, dt=2e-5, periodic=(True, False), surroundings=walls, forces=forces
    )


def test_backends_agree_step_for_step_with_everything_at_once():
    world = mixed_world()
    compiled, plain = Simulation(world, "cpu"), Simulation(world, "torch")
    speed = 40.0 * ~world.per_particle("pinned")
    for steps in (1, 600):
        ours, theirs = compiled.run(steps, speed, 5.0), plain.run(steps, speed, 5.0)
        assert length(world.space.separation(ours.position, theirs.position)).max() < 2e-4
        assert (unit_vector(ours.angle) - unit_vector(theirs.angle)).abs().max() < 1e-4
    assert ours.position[0, world.slices["posts"]].tolist() == [[5, 0], [5.5, 0]]
    assert len(find_pairs(ours.position[:, :60], world.space, wca.CUTOFF).first) > 4


def test_threads_change_no_bit_with_forces_and_walls():
    walls = Surroundings(wall=9.0, obstacles=[(4, 0, 2)], segments=[(-5, -5, -5, 5)])
    forces = {"trap": External("x**2 * (1 + sin(9 * t))")}
    world = World(
        20.0, [Kind("prey", 700), FIXED_PREDATOR], 1e-3, surroundings=walls, forces=forces
    )
    assert_same_bits(*(Simulation(world, threads=n).run(1500, 20.0) for n in (1, 5)))


def test_a_copy_of_wca_moves_particles_as_the_built_in_one_does():
    def energy(r, epsilon):
        return 4 * epsilon * (r**-12 - r**-6)

    built_in = World(12.0, [Kind("solid", 60, solid=True, **NO_NOISE)])
    term = Pair(energy, cutoff=wca.CUTOFF, parameters={"epsilon": 100})
    copied = World(12.0, [Kind("solid", 60, **NO_NOISE)], forces={"wca": term})
    first, second = Simulation(built_in), Simulation(copied)
    second.put(first.state.position)
    ends = (one.run(1000, 40.0).travelled for one in (first, second))
    torch.testing.assert_close(*ends, rtol=0, atol=1e-4)


def test_a_new_parameter_compiles_nothing_and_a_new_function_takes_effect():
    def velocity(energy, k):
        forces = {"term": External(energy, parameters={"k": k})}
        world = World(9.0 + k, [Kind("a", 1, start=(1, 0), **NO_NOISE)], 1e-3 * k, forces=forces)
        return Simulation(world).run(1).travelled[0, 0, 0].item() / world.dt

    assert velocity(lambda x, k: k * x**2, 1.0) == pytest.approx(-2)
    spent = compiling.seconds()
    assert velocity("k * x**2", 3.0) == pytest.approx(-6)
    assert compiling.seconds() == spent
    assert velocity(lambda x, k: k * x**3, 3.0) == pytest.approx(-9)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (External("sqrt(x)"), "is not finite at x=-"),
        (External("log(x)"), "is not finite at x=-"),
        (External(torque="1 / (t - t)"), "is not finite"),
        (External(force=["where(t > 0.0045, 1e9, 0)", 0]), "is too stiff .* t=0.005"),
        (External("200 * x**2"), "is too stiff .* env.dt to 0.00062"),
        (External("5000 * x**2"), "is too stiff"),
        (External(torque="-3000 * sin(angle)"), "is too stiff"),
        (Flow(["-400 * y", "400 * x"]), "is too stiff"),
        (Pair("-50 / r**4", cutoff=3), "is too stiff"),
        (Pair(torque="900 * sin(other_angle - angle)", cutoff=3), "is too stiff"),
    ],
)
def test_a_term_that_the_step_cannot_follow_is_named(backend, term, words):
    forces = {"mild": External("x"), "culprit": term}
    world = World(10.0, [Kind("free", 40)], dt=1e-3, forces=forces)
    with pytest.raises(SimulationError, match=f"^forces.culprit {words}"):
        Simulation(world, backend).run(8)


def test_kinks_and_jumps_are_not_stiff(backend):
    forces = {"vee": External("5 * abs(x) + 5 * sqrt(x**2 + y**2)")}
    world = World(1.0, [Kind("free", 20, **NO_NOISE)], dt=1e-3, forces=forces)
    assert length(Simulation(world, backend).run(200).position).max() < 0.02


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (Pair("r", cutoff=5.1), r"forces.term.cutoff=5.1 .* half a periodic edge \(5\)"),
        (Pair("r", cutoff="sigma - 2"), "forces.term.cutoff=-1.0"),
        (Pair("r**-12", cutoff=2), "dt=0.01 .* forces.term, which is too stiff"),
        (External("x", kinds=["fre"]), "forces.term.kinds='fre' .* mean free"),
        ("x**2", "an External, a Pair or a Flow"),
    ],
)
def test_a_term_that_does_not_suit_the_world_is_refused(term, words):
    with pytest.raises(SettingError, match=words):
        World(10.0, [Kind("free", 2)], dt=1e-2, forces={"term": term})


def test_particles_start_outside_each_others_cores(backend):
    term = Pair("4 * (r**-12 - r**-6)", cutoff=2.5)
    world = World(12.0, [Kind("gas", 80)], dt=1e-4, forces={"lennard_jones": term})
    assert not len(find_pairs(Simulation(world, backend).run(50).position, 12.0, 0.8).first)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_grid_stands_in_for_the_formula_that_it_samples(backend, periodic, tmp_path):
    x, y = np.meshgrid((np.arange(120) + 0.5) / 10 - 6, (np.arange(64) + 0.5) / 8 - 4)
    wave, text = np.sin(x * math.pi / 6) * np.sin(y * math.pi / 4), "sin(x * pi/6) * sin(y * pi/4)"
    if not periodic:
        wave, text = x * x / 20 + x * y / 10, "(x * x / 20 + x * y / 10)"
    np.save(tmp_path / "land.npy", wave)
    sampled = {
        "land": GridPotential(tmp_path / "land.npy", scale=2.0),
        "flow": GridFlow(np.stack((wave, -2 * wave), -1)),
    }
    exact = {"land": External(f"2 * {text}"), "flow": Flow([text, f"-2 * {text}"])}
    world = World((12, 8), [Kind("free", 500, start_angle=0, **NO_NOISE)], 1e-3, periodic=periodic)
    ours, theirs = (Simulation(replace(world, forces=f), backend).run(1) for f in (sampled, exact))
    # The slope of a Catmull-Rom cubic errs by about (wavenumber times spacing)² / 6 = 0.16%.
    torch.testing.assert_close(ours.travelled, theirs.travelled, rtol=0, atol=3e-6)
    torch.testing.assert_close(ours.angle, theirs.angle, rtol=0, atol=3e-6)


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (None, "No such file"),
        (np.zeros(9), r"\[rows, columns\]"),
        (np.full((4, 4), np.nan), "row 0, column 0"),
        (np.array([{}], dtype=object), "no plain array"),
    ],
)
def test_a_bad_grid_is_refused(samples, words, tmp_path):
    if samples is not None:
        np.save(tmp_path / "land.npy", samples)
    with pytest.raises(SettingError, match=words):
        GridPotential(tmp_path / "land.npy")


def test_a_subclass_of_surroundings_runs_on_torch_and_is_refused_elsewhere():
    class Wind(Surroundings):
        def flow(self, position, box):
            return torch.ones_like(position), 0 * position[..., 0]

    world = World(9.0, [Kind("free", 1, **NO_NOISE)], 0.01, surroundings=Wind(flow_speed=1.0))
    assert Simulation(world, "torch").run(10).travelled[0, 0].tolist() == pytest.approx([0.1, 0.1])
    with pytest.raises(SettingError, match="Wind has its own flow"):
        make_backend(world, "cpu")
