"""Mean energies against LAMMPS's own dynamics. Needs the extra "benchmark"."""

import math

import numpy as np
import pytest
import torch
from simulate import Simulation
from support import SIGMAS

from abprl import Kind, World
from abprl.forces import Pair
from abprl.motions import Inertial
from abprl.physics.particles import wca
from abprl.statistics import Estimate

pytest.importorskip("lammps")
from abprl.benchmark.lammps_peer import lammps_for

pytestmark = pytest.mark.slow
SPEED, WARMUP, SAMPLES, STEPS, BOXES = 8.0, 10, 60, 500, 16
SYSTEMS = {
    "Lennard-Jones": (
        World(
            14.0,
            [Kind("gas", 70)],
            dt=2e-4,
            forces={"lj": Pair("4 * 1.5 * (r**-12 - r**-6)", cutoff=2.5)},
        ),
        ["pair_style lj/cut 2.5", "pair_coeff * * 1.5 1.0"],
    ),
    "a mixture of 1:3": (
        World(
            16.0,
            [
                Kind("small", 60, solid=True),
                Kind("large", 6, 1 / 3, 0.1, solid=True, diameter=3.0, mobility=1 / 3),
            ],
            dt=1e-4,
            epsilon=2.0,
        ),
        [
            "pair_style lj/cut 1.0",
            "pair_modify shift yes",
            *(
                f"pair_coeff {types} 2.0 {s} {s * wca.CUTOFF}"
                for types, s in (("1 1", 1), ("1 2", 2), ("2 2", 3))
            ),
        ],
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_swimmers_have_the_energy_that_they_have_in_lammps(name):
    world, pair_commands = SYSTEMS[name]
    simulation, ours, theirs = Simulation(world, replicas=BOXES), [], []
    for seed, state in enumerate(simulation.snapshot().split(1), start=1):
        lammps = lammps_for(world, state, SPEED, [*pair_commands, "neighbor 0.4 bin"], seed=seed)
        lammps.commands_string("thermo_style custom step pe\nthermo_modify norm yes")
        energies = []
        for _ in range(WARMUP + SAMPLES):
            lammps.command(f"run {STEPS} post no")
            energies.append(lammps.get_thermo("pe"))
        theirs.append(np.mean(energies[WARMUP:]))
        lammps.close()
    for _ in range(WARMUP + SAMPLES):
        simulation.run(STEPS, SPEED)
        ours.append(simulation.backend.effects(simulation.state).energy.mean(1))
    ours, theirs = Estimate.of(torch.stack(ours[WARMUP:]).mean(0)), Estimate.of(theirs)
    print(f"{name}: abprl {ours}, LAMMPS {theirs}")
    error = math.hypot(ours.stderr, theirs.stderr)
    assert abs(ours.mean - theirs.mean) <= SIGMAS * error and error < 0.03 * abs(theirs.mean)


def test_inertial_swimmers_collide_as_they_do_in_lammps():
    """LAMMPS's Langevin dynamics would give the heading inertia too, so it is turned from here."""
    mass, rotation, steps, turns = 0.2, 2.0, 10, 50
    kind = Kind("gas", 80, rotational_diffusion=rotation, solid=True, motion=Inertial(mass))
    world = World(14.0, [kind], dt=5e-4, epsilon=10.0)
    simulation, ours, theirs = Simulation(world, replicas=BOXES), [], []
    pair_commands = [f"pair_style lj/cut {wca.CUTOFF}", "pair_modify shift yes"]
    for seed, state in enumerate(simulation.snapshot().split(1), start=1):
        lammps = lammps_for(world, state, SPEED, [*pair_commands, "pair_coeff * * 10.0 1.0"])
        lammps.commands_string(f"""
            unfix move1
            unfix flat
            set type 1 mass {mass}
            fix move all nve
            fix heat all langevin 1.0 1.0 {mass} {seed}
            fix flat all enforce2d
            thermo_style custom step pe ke
            thermo_modify norm yes
            run 0 post no
        """)
        random, samples = np.random.default_rng(seed), []
        for _ in range((WARMUP + SAMPLES) * turns):
            dipole = lammps.numpy.extract_atom("mu")[: kind.count]
            angle = np.arctan2(dipole[:, 1], dipole[:, 0])
            angle += random.normal(0, math.sqrt(2 * rotation * steps * world.dt), kind.count)
            dipole[:, :2] = np.stack((np.cos(angle), np.sin(angle)), -1)
            lammps.command(f"run {steps} pre no post no")
            samples.append([lammps.get_thermo(name) for name in ("pe", "ke")])
        theirs.append(np.mean(samples[WARMUP * turns :], axis=0))
        lammps.close()
    for _ in range((WARMUP + SAMPLES) * 5):
        squares = sum(
            one**2 for one in simulation.run(steps * turns // 5, SPEED).variables.values()
        )
        energies = simulation.backend.effects(simulation.state).energy, mass / 2 * squares
        ours.append(torch.stack(energies, -1).mean(1))
    for own, other in zip(
        torch.stack(ours[5 * WARMUP :]).mean(0).T, np.transpose(theirs), strict=True
    ):
        own, other = Estimate.of(own), Estimate.of(other)
        print(f"abprl {own}, LAMMPS {other}")
        error = math.hypot(own.stderr, other.stderr)
        assert abs(own.mean - other.mean) <= SIGMAS * error and error < 0.02 * other.mean
