"""The same dynamics as a JAX scan in float32.

It is spared some work: it counts captures without respawning, and its neighbour list is made
beforehand, outside the timing, and serves for one short scan.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abprl._support.extras import require
from abprl.benchmark.systems import PREDATOR, System, seconds
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.particles import wca
from abprl.physics.state import State

STEPS_PER_LIST, SKIN = 100, 0.6


def _partners(system: System, state: State) -> np.ndarray:
    """[particles, most neighbours], padded with each particle's own index."""
    pairs = find_pairs(state.position, system.box, wca.CUTOFF + SKIN)
    first, order = (tensor.numpy() for tensor in pairs.first.sort(stable=True))
    slot = np.arange(len(first)) - np.searchsorted(first, first)
    partners = np.repeat(np.arange(system.particles)[:, None], slot.max(initial=0) + 1, axis=1)
    partners[first, slot] = pairs.second.numpy()[order]
    return partners


def time_jax(system: System, state: State, steps: int) -> Callable[[], float]:
    """Like `time_abprl`, with the quicker of two ways to draw the noise."""
    jax = require("jax", "benchmark")
    jnp, world, count = jax.numpy, system.world, system.particles
    kind, box, dt = world.kinds[0], world.box, world.dt
    partners = jnp.asarray(_partners(system, state)) if system.solid else None
    length = min(steps, STEPS_PER_LIST) if system.solid else steps

    def step(carry: Any, normals: Any) -> Any:
        position, angle, caught = carry
        velocity = system.speed * jnp.stack((jnp.cos(angle), jnp.sin(angle)))
        if system.solid:
            away = position[:, :, None] - position[:, partners]
            away -= box * jnp.round(away / box)
            square = (away**2).sum(0)
            touching = (square > 0) & (square < wca.CUTOFF**2)
            push = jnp.where(touching, wca.force_over_distance(square, world.epsilon), 0.0)
            velocity += (push * away).sum(-1)
        position += velocity * dt + math.sqrt(2 * kind.diffusion * dt) * normals[:2]
        position -= box * jnp.round(position / box)
        angle += math.sqrt(2 * kind.rotational_diffusion * dt) * normals[2]
        if not system.solid:
            caught += (position**2).sum(0) < PREDATOR.capture_radius**2
        return (position, angle, caught), None

    position, angle = state.position[0, :count].T.numpy(), state.angle[0, :count].numpy()
    start = jnp.asarray(position), jnp.asarray(angle), jnp.zeros(count, int)
    keys = list(jax.random.split(jax.random.key(0), steps // length))

    def noise_first(key: Any, start: Any) -> Any:
        return jax.lax.scan(step, start, jax.random.normal(key, (length, 3, count)))

    def noise_each_step(key: Any, start: Any) -> Any:
        def draw_and_step(carry: Any, key: Any) -> Any:
            return step(carry, jax.random.normal(key, (3, count)))

        return jax.lax.scan(draw_and_step, start, jax.random.split(key, length))

    def measure(scan: Any) -> float:
        taken = seconds(lambda: [jax.block_until_ready(scan(key, start)) for key in keys])
        return 1e9 * taken / (len(keys) * length * count)

    scans = [
        jax.jit(scan).lower(keys[0], start).compile() for scan in (noise_first, noise_each_step)
    ]
    best = min(scans, key=measure)
    return lambda: measure(best)
