"""The systems that every program is timed on, from the same starting state."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch

from abprl.backends import make_backend
from abprl.physics._placing.starts import start_state
from abprl.physics.state import State
from abprl.physics.world import Kind, World

PREDATOR = Kind("predator", 1, capture_radius=1.66, pinned=True, start=(0.0, 0.0))
SETTLING_STEPS = 3000
# One decision interval. A cluster whose swimmers point inwards outlasts it.
LONGEST_RUN = 10_000


@dataclass(frozen=True)
class System:
    name: str
    particles: int
    box: float
    speed: float = 20.0
    solid: bool = True
    start: str = "random"
    replicas: int = 1

    @property
    def world(self) -> World:
        swimmers = Kind("swimmers", self.particles, solid=self.solid, emits=True, start=self.start)
        return World(self.box, [swimmers] if self.solid else [swimmers, PREDATOR])

    def steps_for(self, particle_steps: float) -> int:
        return max(5, min(LONGEST_RUN, round(particle_steps / self.particles / self.replicas)))

    def settled_state(self) -> State:
        """The start after a short run, so that particles are in contact as they will be."""
        state = start_state(self.world, torch.arange(self.replicas))
        if self.start == "cluster":
            state.angle = torch.atan2(-state.position[..., 1], -state.position[..., 0])
        speed = torch.full_like(state.angle, self.speed)
        make_backend(self.world, threads=1).advance(state, speed, 0 * speed, SETTLING_STEPS)
        return state


def dense(particles: int) -> System:
    return System(f"WCA, N={particles:,}, density 0.5", particles, math.sqrt(particles / 0.5))


PREY = System("150 free, with the predator", 150, 50.0, solid=False)
GAS = System("WCA, N=50, gas", 50, 20.0)
SYSTEMS = (
    PREY,
    GAS,
    System("WCA, N=50, clustered", 50, 20.0, start="cluster"),
    System("WCA, N=255, gas", 255, 70.0, speed=60.0),
    System("WCA, N=255, collapsed", 255, 70.0, speed=60.0, start="cluster"),
    dense(10_000),
    dense(100_000),
)


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def time_abprl(
    system: System,
    state: State,
    steps: int,
    backend: str = "cpu",
    threads: int = 1,
    world: World | None = None,
) -> Callable[[], float]:
    """A function that runs `steps` from `state` and returns nanoseconds per particle-step.

    `world` replaces the system's own.
    """
    engine = make_backend(world or system.world, backend, threads=threads)
    speed = torch.full_like(state.angle, system.speed)
    torque = torch.zeros_like(speed)

    def measure() -> float:
        copy = state.clone()
        taken = seconds(lambda: engine.advance(copy, speed, torque, steps))
        return 1e9 * taken / (steps * system.particles * system.replicas)

    return measure
