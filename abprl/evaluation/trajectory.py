"""The first box as a GSD file in HOOMD-blue's schema, written frame by frame."""

import math
from collections import defaultdict
from pathlib import Path
from types import ModuleType

import numpy as np

from abprl._support import extras
from abprl.drawing.scene import _length
from abprl.drawing.scene import diameter as diameter  # a released import path
from abprl.env import ByKind, Env
from abprl.evaluation.rollout import Recorder


def gsd_schema() -> ModuleType:
    return extras.require("gsd.hoomd", "trajectory")


class Trajectory(Recorder):
    """`position + image * box` is each particle's path without the jumps of respawning, to
    within half a box for one that was caught; `log/particles/travelled` is that path exactly."""

    def __init__(self, env: Env, decisions: int, moments: int, path: Path) -> None:
        super().__init__(env, decisions, moments)
        self._schema = gsd_schema()
        self._file = self._schema.open(path, "w")
        kinds = env.world.kinds
        self._type = np.repeat(np.arange(len(kinds)), [kind.count for kind in kinds])
        self._diameter = np.array([diameter(kind) for kind in kinds])[self._type]
        self._origin = np.zeros((env.world.particles, 2))

    def begin(self, actions: ByKind) -> None:
        state = self.env.state
        self._origin = (state.position[0] - state.travelled[0]).numpy(force=True)
        self.record(actions)

    def record(self, actions: ByKind) -> None:
        world, state = self.env.world, self.env.state
        travelled, angle = (one[0].numpy(force=True) for one in (state.travelled, state.angle))
        edges, wraps = np.array(world.space.edges, np.float32), np.array(world.space.wraps)
        position = state.position[0].numpy(force=True).astype(np.float32)
        # The cast can round a position up onto the edge, which the schema excludes.
        inside = np.where(wraps, position - edges, np.nextafter(edges / 2, np.float32(0)))
        position = np.where(position >= edges / 2, inside, position)
        image = np.rint((self._origin + travelled - position) / edges) * wraps
        zero = np.zeros(world.particles)

        frame = self._schema.Frame()
        frame.configuration.step = int(state.step[0])
        frame.configuration.dimensions = 2
        frame.configuration.box = [*edges, 0, 0, 0, 0]
        particles = frame.particles
        particles.N = world.particles
        # gsd reads the names as UTF-8, but can encode only ASCII itself.
        names = (kind.name for kind in world.kinds)
        particles.types = [name if name.isascii() else name.encode() for name in names]
        particles.typeid, particles.diameter = self._type, self._diameter
        if world.bodies:
            is_bead = world.spread([kind.body is not None for kind in world.kinds])
            particles.body = np.where(is_bead, world.owners(), -1)
        particles.position = np.column_stack((position, zero))
        particles.image = np.column_stack((image, zero))
        particles.orientation = np.column_stack((np.cos(angle / 2), zero, zero, np.sin(angle / 2)))
        # A sphere's, of unit mass. Readers divide by it.
        particles.moment_inertia = np.outer(self._diameter**2 / 10, np.ones(3))
        frame.log = {
            "time": np.array([frame.configuration.step * world.dt]),
            "dt": np.array([world.dt]),
            **self._actions(actions),
            "particles/reward": self._per_particle(self.env.rewards(), np.float32(math.nan)),
            "particles/captures": state.captures[0].numpy(force=True).astype(np.uint32),
            "particles/travelled": travelled,
            "walls/periodic": wraps.astype(np.uint8),
        }
        values = {name: one[0].numpy(force=True) for name, one in state.variables.items()}
        for name, own in values.items():
            is_taken = f"particles/{name}" in frame.log
            frame.log[f"particles/{'variable_' * is_taken}{name}"] = own
        if {"velocity_x", "velocity_y"} <= values.keys():
            particles.velocity = np.column_stack((values["velocity_x"], values["velocity_y"], zero))
        if any(_length(kind) != diameter(kind) for kind in world.kinds):
            halves = ((_length(kind) / 2, diameter(kind) / 2) for kind in world.kinds)
            particles.type_shapes = [
                {"type": "Ellipsoid", "a": a, "b": b, "c": b} for a, b in halves
            ]
        for name in ("circles", "segments"):
            if walls := getattr(world.space, name):
                frame.log[f"walls/{name}"] = np.array(walls)
        self._file.append(frame)
        self._file.flush()

    def _actions(self, actions: ByKind) -> dict[str, np.ndarray]:
        """Discrete actions as indices, and each continuous component in its own unit."""
        env = self.env
        indices: ByKind = {}
        components: defaultdict[str, ByKind] = defaultdict(dict)
        done = {kind: env.view(kind).done for kind in actions}
        for kind, action in actions.items():
            action_set = env.agents[kind].actions
            if not action_set.bounds:
                indices[kind] = action.masked_fill(done[kind], -1)
                continue
            values = action_set.values(action).masked_fill(done[kind][..., None], math.nan)
            for name, column in zip(action_set.names, values.unbind(-1), strict=True):
                components[name][kind] = column
        log = {"particles/action": self._per_particle(indices, np.int32(-1))}
        for name, by_kind in components.items():
            log[f"particles/action_{name}"] = self._per_particle(by_kind, np.float32(math.nan))
        if any(agent.ending for agent in env.agents.values()):
            log["particles/done"] = self._per_particle(done, np.uint8(0))
        return log

    def _per_particle(self, by_kind: ByKind, missing: np.generic) -> np.ndarray:
        values = np.full(self.env.world.particles, missing)
        for kind, own in by_kind.items():
            values[self.env.world.slices[kind]] = own[0].numpy(force=True)
        return values

    def close(self) -> None:
        self._file.close()
