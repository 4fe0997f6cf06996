"""A simulated rig, on which the way from tracks to control can be tried without a laboratory."""

import socket
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from abprl._support import checks, units
from abprl.config.build import Settings, build_env
from abprl.config.conversion import given_values, scales_of
from abprl.encoders import Blind
from abprl.env import Agent, Env
from abprl.errors import SettingError, SimulationError
from abprl.lab.control._protocol import DOUBLE, IDLE, NO_ACTION, SWIM, codes_for, frame_bytes
from abprl.physics.box.surroundings import Surroundings
from abprl.runs.storage import write_atomically
from abprl.statistics import Estimate
from abprl.tables import as_csv

SECONDS_TO_ANSWER = 30.0


class SimulatedMicroscope:
    """A sample of one steered kind, under a camera that takes a picture at each decision.

    The camera reports the particles in any order, in pixels from a corner of the picture. It has
    the noise, the delay and the y axis that the settings give under `lab`. A lost particle rests if
    it has a passive action, and otherwise goes on with its last one.

    Args:
        settings: The true values, as from `load_config`. The delay is a whole number of decisions.
        pixel_size: Such as "0.5 um".
        lost: The probability that a particle is lost in a frame. Half of these are left out, and
            the others are NaN.
        codes: As for `abprl serve`.

    Attributes:
        centre: The middle of the picture, in pixels.
    """

    def __init__(
        self,
        settings: Settings,
        pixel_size: str = "1 um",
        lost: float = 0.0,
        codes: Mapping[str, float] | None = None,
    ) -> None:
        scales, self._env = scales_of(settings), build_env(settings, replicas=1)
        self._sensing, self._decisions = settings["sensing"], settings["train"]["decisions"]
        self._agent = self._env.agents[self._env.main]
        if scales is None or self._sensing["lag"]:
            raise SettingError(
                "A simulated microscope needs values under lab, with a delay of whole decisions."
            )
        if len(self._env.agents) > 1 or self._agent.actions.bounds:
            raise SettingError("A simulated microscope steers one kind, with discrete actions.")
        self._pixels = scales.micrometres / units.positive_quantity(
            "pixel_size", pixel_size, units.PIXEL_SIZE
        )
        self._period = self._env.interval * self._env.world.dt * scales.seconds
        self._mirror = -1 if given_values(settings).get("y_down") else 1
        self._lost = checks.fraction("lost", lost)
        self._random = np.random.default_rng(settings["seed"])
        names = self._agent.actions.names
        known = codes_for(names, codes)
        self._by_code = {known[name]: names.index(name) for name in known if name != NO_ACTION}
        self.centre = tuple(edge / 2 * self._pixels for edge in self._env.world.space.edges)

    def record(self, file: Path | str, frames: int = 300, code: float = SWIM) -> None:
        """Write the tracks of particles that all follow one command, far from anything else."""
        if code not in self._by_code:
            raise SettingError(f"These particles have no action with the code {code:g}.")
        env, world = self._env, self._env.world
        kinds = [replace(world.kind(env.main), solid=False, start="random")]
        free = replace(world, kinds=kinds, periodic=True, surroundings=Surroundings(), forces={})
        agents = {env.main: Agent(Blind(), self._agent.actions)}
        env = Env(free, agents, interval=env.interval, seed=env.seed)
        env.reset("tracks")
        start = env.view().position
        table: list[tuple[object, ...]] = [("frame", "time (s)", "id", "x", "y", "angle")]
        for frame in range(checks.count("frames", frames)):
            rows = self._picture(start + env.view().travelled, env.view().angle)
            table += [
                (frame, round(frame * self._period, 9), int(one), x, y, angle)
                for x, y, angle, one in rows[np.isfinite(rows).all(axis=1)].tolist()
            ]
            env.advance({env.main: torch.full(start.shape[:2], self._by_code[code])})
        write_atomically(Path(file), as_csv(table, digits=8))

    def experiment(self, address: tuple[str, int], episodes: int = 10) -> Estimate:
        """Let the server at `address` steer fresh episodes, each over a new connection.

        Returns:
            The reward, in simulation units, to be compared with a run's `greedy_reward`.
        """
        rewards = []
        for episode in range(checks.count("episodes", episodes, minimum=2)):
            self._env.reset("experiment", streams=[episode])
            with socket.create_connection(address, SECONDS_TO_ANSWER) as connection:
                rewards.append(self._episode(connection))
        return Estimate.of(rewards)

    def _episode(self, connection: socket.socket) -> float:
        env, count = self._env, self._env.view().angle.shape[1]
        action = np.full(count, self._by_code.get(IDLE, self._by_code.get(SWIM, 0)))
        on_the_way, rewards = deque([np.full(count, IDLE)] * self._sensing["delay"]), []
        for _ in range(self._decisions):
            rows = self._picture(env.view().position, env.view().angle)
            connection.sendall(frame_bytes(rows))
            ids, codes = _receive(connection, 2 * len(rows)).reshape(2, -1)
            on_the_way.append(np.full(count, float(IDLE)))
            on_the_way[-1][ids.astype(int)] = codes
            arrived = on_the_way.popleft()
            for code, index in self._by_code.items():
                action[arrived == code] = index
            env.advance({env.main: torch.tensor(action[None])})
            rewards.append(env.rewards()[env.main].mean().item())
        return rewards[-1] if self._agent.ending is None else sum(rewards)

    def _picture(self, position: torch.Tensor, angle: torch.Tensor) -> np.ndarray:
        """Rows of x, y, angle and id."""
        random, count, sensing = self._random, angle.shape[1], self._sensing
        places = position[0].numpy() + random.normal(0, sensing["position_noise"], (count, 2))
        angles = angle[0].numpy() + random.normal(0, sensing["angle_noise"], count)
        places = places * (self._pixels, self._mirror * self._pixels) + self.centre
        rows = np.column_stack((places, self._mirror * angles % (2 * np.pi), np.arange(count)))
        fortune = random.random(count)
        rows[fortune < self._lost, :3] = np.nan
        return random.permutation(rows[fortune >= self._lost / 2])


def _receive(connection: socket.socket, doubles: int) -> np.ndarray:
    received = b""
    while len(received) < DOUBLE * doubles:
        if not (news := connection.recv(DOUBLE * doubles - len(received))):
            raise SimulationError("The server closed the connection before it had answered.")
        received += news
    return np.frombuffer(received)
