"""What forces, variables, motions and walls cost, each beside the same system without them."""

import random
from dataclasses import replace
from itertools import product

import torch

from abprl.backends import make_backend
from abprl.benchmark.sections import medians, use_one_core
from abprl.benchmark.systems import GAS, System, dense, time_abprl
from abprl.forces import External, Pair
from abprl.motions import Ellipsoid, Inertial, OrnsteinUhlenbeck, Steered, Variable
from abprl.physics._placing.starts import start_state
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles import wca
from abprl.physics.world import Kind, World
from abprl.tables import Row

FREE = System("160 free", 160, 50.0, solid=False)
MAZE_CELLS, MAZE_SEGMENTS = 14, 200


def _maze(box: float) -> Surroundings:
    """A random choice of the sides of a grid's cells."""
    sides = random.Random(0).sample(list(product(*[range(MAZE_CELLS)] * 2, (0, 1))), MAZE_SEGMENTS)
    corners = ((x, y, x + along, y + 1 - along) for x, y, along in sides)
    return Surroundings(segments=[[(n / MAZE_CELLS - 0.5) * box for n in one] for one in corners])


def _with_own_wca(world: World) -> World:
    def energy(r: float, epsilon: float) -> float:
        return 4 * epsilon * (r**-12 - r**-6)

    term = Pair(energy, cutoff=wca.CUTOFF, parameters={"epsilon": world.epsilon})
    return replace(world, kinds=[replace(world.kinds[0], solid=False)], forces={"wca": term})


def costs() -> list[Row]:
    use_one_core()
    free = World(FREE.box, [Kind("swimmers", FREE.particles)])
    trap = External("0.5 * k * (x**2 + y**2)", parameters={"k": 2.0})
    cases = [
        (f"a copy of {one.name}", one, one.world, _with_own_wca(one.world))
        for one in (GAS, dense(10_000))
    ]
    cases.append(("a trap", FREE, free, replace(free, forces={"trap": trap})))
    noisy = {"fuel": Variable(1.0, "-k * fuel", 1.0, {"k": 1.0})}
    cases.append(("a variable with noise", FREE, free, replace(free, variables=noisy)))
    for motion in (Inertial(), OrnsteinUhlenbeck(), Ellipsoid(), Steered()):
        moved = replace(free, kinds=[Kind("swimmers", FREE.particles, motion=motion)])
        cases.append((type(motion).__name__, FREE, free, moved))
    for dt in (1.5e-5, 1e-4, 1e-3):
        plain = replace(free, dt=dt)
        cases.append(
            (f"a maze, dt={dt:g}", FREE, plain, replace(plain, surroundings=_maze(FREE.box)))
        )
    rows: list[Row] = []
    for name, system, plain, own in cases:
        state = system.settled_state() if system.solid else start_state(own, torch.arange(1))
        if not system.solid:  # Swimmers take a while to gather at the walls.
            speed = torch.full_like(state.angle, system.speed)
            make_backend(own, threads=1).advance(state, speed, 0 * speed, round(1 / own.dt))
        steps = system.steps_for(1e7)
        worlds = {"with": own, "without, or built in": plain}
        states = state, replace(state, variables={})
        timers = {
            key: time_abprl(system, start, steps, world=one)
            for (key, one), start in zip(worlds.items(), states, strict=True)
        }
        times = medians(timers, repeats=9)
        rows.append(
            {"system": name, **times, "ratio": times["with"] / times["without, or built in"]}
        )
    return rows
