"""The same dynamics in LAMMPS. It has no predator, so it does less work on that system."""

import ctypes
import sys
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from abprl._support.extras import require
from abprl.benchmark.systems import System, seconds
from abprl.physics.particles import wca
from abprl.physics.state import State
from abprl.physics.world import World

SKINS = (0.3, 0.6)
# Checking the list only every tenth step can miss a contact, which favours LAMMPS.
CHECK_EVERY = 10


def _new_lammps() -> Any:
    # The mpich wheel puts its library where the loader does not look.
    for library in Path(sys.prefix, "lib").glob("libmpi.so.12"):
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    lammps = require("lammps", "benchmark")
    return lammps.lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])


def lammps_for(
    world: World,
    state: State,
    speed: float,
    commands: Sequence[str],
    noise: str = "gaussian",
    seed: int = 1,
) -> Any:
    """LAMMPS with the first box of `state`, less its predators, and its pairs set by `commands`."""
    kinds = [kind for kind in world.kinds if not kind.is_predator]
    count, half = sum(kind.count for kind in kinds), world.box / 2
    lammps = _new_lammps()
    lammps.commands_string(f"""
        units lj
        dimension 2
        atom_style hybrid dipole sphere
        atom_modify sort {1000 if count > 1000 else 0} 2.0
        region box block {-half} {half} {-half} {half} -0.1 0.1
        create_box {len(kinds)} box
        mass * 1.0
    """)
    position = np.pad(state.position[0, :count].numpy(), ((0, 0), (0, 1)))
    types = world.spread(range(1, len(world.kinds) + 1))[:count].tolist()
    lammps.create_atoms(count, None, types, position.ravel().tolist())
    lammps.command("set type * dipole 1 0 0")
    angle = state.angle[0].numpy()[lammps.numpy.extract_atom("id")[:count] - 1]
    lammps.numpy.extract_atom("mu")[:count, :2] = np.stack((np.cos(angle), np.sin(angle)), -1)
    lammps.commands_list(list(commands))
    for number, kind in enumerate(kinds, start=1):
        heat, kind_seed = kind.thermal_energy, seed * len(kinds) + number
        frictions = f"gamma_t {1 / kind.mobility} gamma_r {heat / kind.rotational_diffusion}"
        lammps.commands_string(f"""
            group kind{number} type {number}
            fix move{number} kind{number} brownian/sphere {heat} {kind_seed} rng {noise} {frictions}
            fix swim{number} kind{number} propel/self dipole {speed / kind.mobility}
        """)
    lammps.commands_string(f"""
        fix flat all enforce2d
        timestep {world.dt}
        thermo_style custom step
        run 0 post no
    """)
    return lammps


def prepared(system: System, state: State, noise: str, skin: float, search: str) -> Any:
    """A LAMMPS instance that is ready for `run N pre no post no`."""
    commands = ["neigh_modify every 1000 delay 0 check no"]
    if system.solid:
        commands = [
            f"pair_style lj/cut {wca.CUTOFF}",
            f"pair_coeff * * {system.world.epsilon} 1.0",
            f"neighbor {skin} {search}",
            f"neigh_modify every {CHECK_EVERY} delay 0 check yes",
        ]
    return lammps_for(system.world, state, system.speed, commands, noise)


def time_lammps(system: System, state: State, steps: int, noise: str) -> Callable[[], float]:
    """Like `time_abprl`, with the quickest of several neighbour settings."""

    def measure(skin: float, search: str) -> float:
        lammps = prepared(system, state, noise, skin, search)
        taken = seconds(lambda: lammps.command(f"run {steps} pre no post no"))
        lammps.close()
        return 1e9 * taken / (steps * system.particles)

    searches = ("bin", "nsq") if system.particles <= 1000 else ("bin",)
    settings = list(product(SKINS, searches)) if system.solid else [(0.0, "bin")]
    best = min(settings, key=lambda setting: measure(*setting))
    return lambda: measure(*best)
