"""A short test of a backend against the torch backend, on the device and in the world at hand.

Both draw the same random numbers, so they are compared particle by particle, with the noise on.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import torch
from torch import Tensor

from abprl.backends.base import Backend, Call
from abprl.errors import SimulationError
from abprl.physics.box.geometry import length, wrap
from abprl.physics.state import State
from abprl.physics.world import World

# In the integrator's steps. So few leave chaos no time to magnify rounding.
COMPARED_STEPS, WARMING_STEPS = 8, 1000
# As many replicas are taken as have so many particles.
COMPARED_PARTICLES = 4096
# The allowed error is a share of the usual move or turn, plus float32's rounding of a size.
TOLERANCE, ROUNDING = 1e-3, 1e-6
# Where a force jumps, rounding may put one particle in so many on the other side of the jump.
PARTICLES_PER_OUTLIER = 1000


def _lasting(call: Call, world: World, integrator_steps: int) -> Call:
    return call._replace(steps=max(1, int(integrator_steps * world.step / world.dt)))


def shortened(call: Call, world: World, integrator_steps: int) -> Call:
    return min(call, _lasting(call, world, integrator_steps), key=lambda one: one.steps)


def result(call: Call, backend: Backend) -> State:
    """What the backend makes of a copy of the state."""
    state = call.state.clone()
    backend._advance(state, *call[1:])
    return state


class NoReference(Exception):
    """The torch backend refuses the state, so there is nothing to compare with."""


def disagreement(tested: Backend, plain: Backend, call: Call) -> str | None:
    """How `tested` departs from `plain` in a few steps like those of `call`, if it does."""
    world = plain.world
    call = call.of(slice(math.ceil(COMPARED_PARTICLES / world.particles)))
    for start in _starts(tested, call):
        trial = shortened(call._replace(state=start), world, COMPARED_STEPS)
        try:
            expected = result(trial, plain)
        except SimulationError:
            continue
        return difference(world, start, result(trial, tested), expected)
    raise NoReference


def difference(world: World, start: State, found: State, expected: State) -> str | None:
    """How two ends of a short run from `start` differ beyond rounding; None if they do not."""
    if not torch.equal(found.captures, expected.captures):
        return "the captures differ"
    is_prey = world.per_particle("is_prey", start.angle.device)
    respawned = is_prey & (expected.captures != start.captures)
    move = length(expected.travelled - start.travelled)
    turn = wrap(expected.angle - start.angle, math.tau) * ~respawned
    size = max(float(world.ranges.max()), *(kind.diameter for kind in world.kinds))
    compared: tuple[tuple[str, Tensor, Tensor, Tensor | float], ...] = (
        ("way", length(found.travelled - expected.travelled), move, size),
        ("position", length(world.space.separation(found.position, expected.position)), move, size),
        ("angle", wrap(found.angle - expected.angle, math.tau).abs(), turn, 1.0),
        *(
            (name, (found.variables[name] - end).abs(), end - start.variables[name], 1 + end.abs())
            for name, end in expected.variables.items()
        ),
    )
    for name, error, usual, unit in compared:
        wrong = ~(error <= TOLERANCE * usual.square().mean().sqrt() + ROUNDING * unit)
        if wrong.sum() > wrong.numel() // PARTICLES_PER_OUTLIER or (wrong & respawned).any():
            return (
                f"the {name} of {int(wrong.sum())} of {wrong.numel()} particles differs, by up to"
                f" {error.max().item():.2g}"
            )
    return None


def _starts(tested: Backend, call: Call) -> Iterator[State]:
    """States to compare from, the most searching first. In a fresh one, nothing touches."""
    world, warm = tested.world, None
    with suppress(SimulationError):  # It may be the run's own fault; the last state will tell.
        warm = result(_lasting(call, world, WARMING_STEPS), tested)
    prey = [kind for kind in world.kinds if kind.is_prey]
    if warm is not None and prey and world.predators:
        staged = warm.clone()
        victim, hunter = (world.slices[kinds[0].name].start for kinds in (prey, world.predators))
        staged.position[:, victim] = warm.position[:, hunter]
        yield staged
    if warm is not None:
        yield warm
    yield call.state
