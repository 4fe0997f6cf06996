"""Worlds that between them use every part of the kernels."""

import numpy as np

from abprl.forces import External, Flow, GridPotential, Pair
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.world import Kind, World

HUNTERS = Kind("hunters", 2, capture_radius=1.5)
WALLS = Surroundings(obstacles=[(-4, 2, 1.5)], segments=[(0, -5, 2, -1)])
FORCES = {
    "bowl": External(
        "k * x**2 + tanh(y - 3 * t) * cos(angle)", parameters={"k": 0.3}, kinds="prey"
    ),
    "swirl": Flow(["-0.1 * y", "0.1 * x"]),
    "align": Pair(torque="sin(other_angle - angle) * (2 - r)", cutoff=2.0, sources="prey"),
}


def free(count, integrator="euler", **settings):
    kinds = [Kind("prey", count), HUNTERS]
    return World(12.0, kinds, 2e-3, integrator, long_dt=4e-3, **settings)


def solid(count, integrator="euler", **settings):
    box = (2.2 * count) ** 0.5
    dt = 3e-5 if integrator == "euler" else 1e-3
    return World(box, [Kind("solid", count, solid=True)], dt, integrator, **settings)


def everything(count, integrator="long", **settings):
    """Prey return to a disc, among posts of another size, walls and forces."""
    width = max(14.0, count / 3)
    kinds = [
        Kind(
            "prey",
            count,
            solid=True,
            mobility=1.2,
            start={"radius": 5.5} if count < 30 else "random",
        ),
        HUNTERS,
        Kind("posts", 2, solid=True, pinned=True, diameter=2.0, start=[(5, 4), (-6, -4)]),
    ]
    dt = 3e-5 if integrator == "euler" else 5e-4
    settings = {"periodic": (True, False), "surroundings": WALLS, "forces": FORCES} | settings
    return World((width, 12.0), kinds, dt, integrator, **settings)


def landscape(count):
    samples = np.sin(np.arange(16) * np.pi / 8) * np.cos(np.arange(12) * np.pi / 6)[:, None]
    return World(12.0, [Kind("free", count)], 1e-3, forces={"land": GridPotential(samples)})
