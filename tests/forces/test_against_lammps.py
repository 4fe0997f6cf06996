"""Mean energies against LAMMPS's own Brownian dynamics. Needs the extra "benchmark"."""

import math

import numpy as np
import pytest
import torch
from simulate import Simulation
from support import SIGMAS

from abprl import Kind, World
from abprl.forces import Pair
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
