"""Views of real particles, for parts that were written for simulated ones."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from abprl._quantities import FormulaPart
from abprl.actions import WithVariables
from abprl.backends import Backend
from abprl.errors import SettingError, SimulationError
from abprl.part import Part
from abprl.physics.state import State
from abprl.physics.world import Kind, World
from abprl.view import NEVER, Course, View

# A kind cannot be empty, so one that is absent has one particle this far away.
FAR_AWAY = 1e7
WORLDS_KEPT = 256


class _SensesOnly(Backend):
    """Gives the chemical and the forces. The real particles move by themselves."""

    # The mesh needs all particles to be inside the box.
    mesh_above = sys.maxsize

    def _advance(self, *_: Any, **__: Any) -> None:
        raise SimulationError("A part that simulates ahead cannot be used on real particles.")


def accepts(parts: Iterable[Part], world: World, kind: str) -> bool:
    """Whether these parts of `kind` find all that they need in `world`."""
    try:
        for part in parts:
            part.check(world, kind)
    except SettingError:
        return False
    return True


def without(world: World, kind: str) -> World:
    forces = {name: term for name, term in world.forces.items() if kind not in term.named_kinds()}
    return replace(world, kinds=[one for one in world.kinds if one.name != kind], forces=forces)


def _require_visible(world: World, kind: str, parts: Iterable[Part]) -> None:
    """Refuse parts that need more of a particle than a camera shows."""
    unseen = {"speed", *world._names.variables[1:]}
    for part in (inner for one in parts for inner in one.with_inner_parts()):
        names = {*part.variables} if isinstance(part, WithVariables) else set()
        if isinstance(part, FormulaPart):
            names |= unseen.intersection(part._reads)
        if names:
            raise SettingError(
                f"The {type(part).__name__} of {kind!r} uses {', '.join(sorted(names))}, which a"
                " camera does not show. Train a policy that needs only positions and headings."
            )


class Scene:
    """The world of a training without its periodic images, for any numbers of particles.

    Args:
        world: That of the training.
        parts: By deciding kind, the parts that will read the views.
        interval: The time steps from one decision to the next.
        key: From which the parts' random numbers derive.
    """

    def __init__(
        self, world: World, parts: Mapping[str, list[Part]], interval: int, key: int
    ) -> None:
        self._world, self._parts, self._interval = world, parts, interval
        for kind, own in parts.items():
            _require_visible(world, kind, own)
        self._key = torch.tensor([key])
        self.history = max(part.history for own in parts.values() for part in own)
        self._backend = lru_cache(WORLDS_KEPT)(self._make_backend)

    def views(self, rows: Mapping[str, np.ndarray], decision: int) -> dict[str, View]:
        """The present view of each deciding kind that has enough around it to sense.

        Args:
            rows: For every kind, the `Trails.rows` of the particles that are sensed.
            decision: How many decisions came before this one.
        """
        backend, able = self._backend(tuple(len(rows[kind.name]) for kind in self._world.kinds))
        beads = [self._beads(kind, rows[kind.name]) for kind in self._world.kinds]
        columns = zip(*beads, strict=True)
        poses, first, done = (torch.from_numpy(np.concatenate(one))[None] for one in columns)
        ended_at = torch.where(done, -1, NEVER) if done.any() else None
        views: dict[str, View] = {}
        for back in reversed(range(self.history + 1)):
            position = poses[:, :, back, :2].contiguous()
            state = State(
                position=position,
                angle=poses[:, :, back, 2].contiguous(),
                travelled=position - first,
                captures=torch.zeros_like(done, dtype=torch.int64),
                key=self._key,
                step=torch.tensor([max(decision - back, 0) * self._interval]),
            )
            actions = {k: torch.from_numpy(rows[k]["actions"][None, :, back].copy()) for k in able}
            for kind in able:
                view = View(backend, state, kind, self._interval * self._world.dt, self.history)
                view.previous, view.course = views.get(kind), Course(actions, ended_at)
                views[kind] = view
        return views

    def _make_backend(self, counts: tuple[int, ...]) -> tuple[Backend, list[str]]:
        seen = dict(zip(self._world.slices, counts, strict=True))
        kinds = [
            replace(
                kind, count=max(seen[kind.name], 1) * (kind.count // kind.objects), start="random"
            )
            for kind in self._world.kinds
        ]
        whole = at_hand = replace(self._world, kinds=kinds, periodic=False)
        for absent in (name for name, count in seen.items() if not count and any(counts)):
            at_hand = without(at_hand, absent)
        able = [k for k, parts in self._parts.items() if seen[k] and accepts(parts, at_hand, k)]
        return _SensesOnly(whole, torch.device("cpu")), able

    def _beads(self, kind: Kind, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The poses, first positions and endings of a kind's particles, or of its bodies' beads."""
        if not len(rows):
            rows = np.zeros(1, rows.dtype)
            rows["poses"][..., :2] = rows["first_position"] = FAR_AWAY
        if kind.body is None:
            return rows["poses"], rows["first_position"], rows["done"]
        beads = np.tile(kind.body.beads @ (1, 1j), len(rows))
        rows = rows.repeat(len(kind.body.beads))
        arms = beads[:, None] * np.exp(1j * rows["poses"][..., 2])
        poses = rows["poses"] + np.stack((arms.real, arms.imag, 0 * arms.real), axis=-1)
        return poses, rows["first_position"], rows["done"]
