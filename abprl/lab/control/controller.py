"""A trained policy, applied to the frames of a camera."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from abprl._support import checks, units
from abprl._support.warning import warn
from abprl.config.build import Settings, build_agent, build_world, deciding_kinds
from abprl.config.conversion import Scales, contact_diameter, given_values, scales_of
from abprl.env import Agent
from abprl.errors import BadValue, SettingError
from abprl.lab.control._camera import Camera, Frame, FrameError, as_frame
from abprl.lab.control._pacing import Pacing
from abprl.lab.control._scene import Scene, accepts, without
from abprl.lab.control._trails import Trails
from abprl.part import Part
from abprl.physics.noise import derive_seed
from abprl.policies import TablePolicy
from abprl.runs.stored import StoredRun
from abprl.tables import number_in
from abprl.view import View


class Motion(NamedTuple):
    """What an action asks for, in µm/s and rad/s. A positive rate turns anticlockwise."""

    speed: float
    turning_rate: float


class Controller:
    """Takes one camera frame at a time, and returns each particle's action.

    Particles may appear, vanish, change their order or be NaN. What a particle remembers follows
    its id. Nothing is sensed across the edges of the field of view. The delay and the errors that
    the training simulated are left out, because the real rig has its own.

    Args:
        run: A finished training.
        policy: "final" or "best".
        pixel_size: What one unit of x and y is, such as "0.35 um". By default it is 1 µm.
        centre: The (x, y) in the frame at which the task has its origin.
        y_down: Whether y points down in the picture. By default it is as the run's `lab.y_down`.
            Either way, an angle runs from the frame's x axis towards its y axis, and left means
            anticlockwise in the picture.
        angle_unit: "rad" or "deg". By default it is radians, and apparent degrees are refused.
        field_of_view: Its longer edge, such as "800 um", if that is larger than the task's box.
        frame_rate: Frames per second. Without this or their times, every frame is a decision.
        kinds: The ids of the particles of the task's other kinds, as in `{"predator": [7]}`.
            All other ids are of the main kind.
        fixed: Places for a kind that the camera does not report; see `place`. A pinned kind stays
            where the task has it, unless it is named here or in `kinds`.
        patience: For how many decisions a lost particle keeps its past.
        diameter: With `interval`, the scale of a run that was trained in simulation units, such as
            "6 um". Without them, such a run takes and gives simulation units.
        interval: The time between that run's decisions, such as "0.5 s".

    Attributes:
        agents: The parts of each kind that is steered.
        scales: The simulation's units, or None if it works in those.
        interval: The seconds between decisions, or None if that is not known.
        camera: How frames are read.
    """

    def __init__(
        self,
        run: StoredRun,
        *,
        policy: str = "final",
        pixel_size: str | None = None,
        centre: Sequence[float] = (0.0, 0.0),
        y_down: bool | None = None,
        angle_unit: str | None = None,
        field_of_view: str | float | None = None,
        frame_rate: float | None = None,
        kinds: Mapping[str, Collection[Hashable]] | None = None,
        fixed: Mapping[str, Any] | None = None,
        patience: int = 5,
        diameter: str | None = None,
        interval: str | None = None,
    ) -> None:
        config, kinds, fixed = run.settings, dict(kinds or {}), dict(fixed or {})
        self._world, self._main = build_world(config), run.kind
        self._patience = checks.count("patience", patience, minimum=0)
        self._kind_of = self._checked_kinds(kinds)
        deciding, stored = deciding_kinds(config), run.policies(policy)
        self.agents = {k: _real_agent(*deciding[k]) for k in (run.kind, *kinds) if k in deciding}
        self._policies = {kind: stored[kind] for kind in self.agents}
        parts = {kind: self._parts(kind) for kind in self.agents}
        steps, key = config["env"]["interval"], derive_seed(config["seed"], "controller")
        self._scene = Scene(self._world, parts, steps, key)

        self.scales = _scales(config, steps * self._world.dt, diameter, interval)
        self.interval = self.scales and steps * self._world.dt * self.scales.seconds
        self._pacing = Pacing(self.interval) if self.interval else None
        self.frame_rate = None if frame_rate is None else checks.positive("frame_rate", frame_rate)
        for name, given in (("pixel_size", pixel_size), ("frame_rate", frame_rate)):
            if given is not None and self.scales is None:
                raise _unscaled(name)

        self._fixed: dict[str, np.ndarray] = {}
        is_placed = any(part.absolute for own in parts.values() for part in own)
        for kind in self._world.kinds[1:]:
            if kind.name not in kinds and kind.name not in fixed:
                is_placed |= self._stand_in_for(kind.name, parts)
        self.camera = Camera(
            *self._unit_of_positions(pixel_size),
            centre=checks.point("centre", np.asarray(centre).tolist()),
            y_down=_y_down(config, y_down),
            angle_unit=angle_unit and checks.choice("angle_unit", angle_unit, ("rad", "deg")),
            edges=self._edges(field_of_view, pixel_size),
            diameter=self._world.kind(run.kind).diameter,
            is_placed=is_placed,
        )
        for name, places in fixed.items():
            self.place(name, places)
        self.reset()

    def __call__(
        self, ids: Any, positions: Any, angles: Any, time: float | None = None
    ) -> dict[Any, Any]:
        """The actions for one frame.

        Args:
            ids: A number or a name for each particle, [particles].
            positions: Their x and y, [particles, 2].
            angles: Their headings, [particles].
            time: When the frame was taken, in seconds. Until the next decision is due, the last
                actions are repeated.

        Returns:
            By id, in the frame's order, the action's name, or its `Motion` if actions are
            continuous. It is None for a particle that should be left alone: one that is NaN, is
            done, is of a kind that is not steered, or lacks the others that it senses.

        Raises:
            FrameError: The arrays do not fit together, or are plainly in another unit.
        """
        frame = as_frame(ids, positions, angles)
        seen = self._seen(frame)
        self.camera.check(seen.poses, is_first=not self._has_seen)
        passed = self._intervals_passed(time)
        self._has_seen |= bool(seen.ids)
        self._frames += 1
        if passed:
            with torch.no_grad():
                self._decide(Frame(seen.ids, self.camera.to_simulation(seen.poses)), passed)
        return dict.fromkeys(frame.ids) | {one: self._actions.get(one) for one in seen.ids}

    def motions(self) -> dict[Any, Motion]:
        """By id, the speed and the turning rate that the last decision asks for."""
        length, second = self.scales or (1.0, 1.0)
        found: dict[Any, Motion] = {}
        for ids, action, view in self._decided:
            speed, torque = self.agents[view.kind].actions.drive(action, view)
            rates = zip(
                (speed[0] * (length / second)).tolist(), (torque[0] / second).tolist(), strict=True
            )
            found |= {one: Motion(*pair) for one, pair in zip(ids, rates, strict=True)}
        return {one: motion for one, motion in found.items() if one in self._actions}

    def place(self, kind: str, places: Any) -> None:
        """From the next decision on, `kind` is sensed at `places`, though nothing is there.

        Args:
            kind: One of the task's other kinds, such as a goal.
            places: One (x, y) or (x, y, angle), or a list of them, in the frame's units and axes.
        """
        free = [name for name in self._world.slices if name not in self._kind_of.values()][1:]
        if kind not in free:
            allowed = f"another kind of this task that has no ids: {', '.join(free) or 'none'}"
            raise BadValue("fixed", kind, allowed)
        try:
            rows = np.atleast_2d(np.asarray(places, dtype=float))
        except (TypeError, ValueError):
            rows = np.empty((0, 0))
        if rows.shape[1:] not in ((2,), (3,)) or not np.isfinite(rows).all():
            raise BadValue(f"fixed.{kind}", places, "a place (x, y), or a list of them")
        self._fixed[kind] = self.camera.to_simulation(
            np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))
        )

    def reset(self) -> None:
        """Forget all particles, as for a new experiment."""
        self._trails = self._no_trails()
        self._actions: dict[Hashable, Any] = {}
        self._decided: list[tuple[list[Hashable], Tensor, View]] = []
        self._frames, self._decisions, self._has_seen = 0, 0, False
        if self._pacing:
            self._pacing.reset()

    def _seen(self, frame: Frame) -> Frame:
        """The rows without NaN. A particle that is not steered may lack its angle."""
        for row in np.flatnonzero(np.isnan(frame.poses[:, 2])):
            kind = self._kind_of.get(frame.ids[row], self._main)
            if kind not in self.agents and self._world.kind(kind).body is None:
                frame.poses[row, 2] = 0.0
        finite = np.isfinite(frame.poses).all(axis=1)
        rows = [row for row, one in enumerate(frame.ids) if finite[row] and _is_id(one)]
        return Frame([frame.ids[row] for row in rows], frame.poses[rows])

    def _intervals_passed(self, time: float | None) -> int:
        if time is None and self.frame_rate:
            time = self._frames / self.frame_rate
        if time is None:
            return 1
        if self._pacing is None:
            raise FrameError(str(_unscaled("time")))
        return self._pacing.intervals_passed(float(time))

    def _decide(self, frame: Frame, passed: int) -> None:
        kinds = [self._kind_of.get(one, self._main) for one in frame.ids]
        sensed = {}
        if passed - 1 > self._patience:  # Nobody has been seen for too long.
            self._trails = self._no_trails()
        for kind, trails in self._trails.items():
            if kind in self._fixed:
                trails.add(range(len(self._fixed[kind])), self._fixed[kind])
            else:
                own = [row for row, name in enumerate(kinds) if name == kind]
                trails.add([frame.ids[row] for row in own], frame.poses[own])
            # A swimmer may be back under a new id, and must not meet its own ghost. A target that
            # is lost for a moment is still sensed.
            longest = 0 if kind == self._main or kind in self._fixed else self._patience
            sensed[kind] = np.flatnonzero(trails.rows["unseen"] <= longest)
        self._decisions += passed
        rows = {kind: self._trails[kind].rows[chosen] for kind, chosen in sensed.items()}
        self._actions, self._decided = {}, []
        for kind, view in self._scene.views(rows, self._decisions - 1).items():
            self._decide_for(view, sensed[kind])
        if any(agent.actions.bounds for agent in self.agents.values()):
            self._actions |= {
                one: motion for one, motion in self.motions().items() if not self._actions[one]
            }

    def _decide_for(self, view: View, sensed: np.ndarray) -> None:
        agent, trails = self.agents[view.kind], self._trails[view.kind]
        policy, rows = self._policies[view.kind], trails.rows
        if isinstance(policy, TablePolicy) and policy.table.ndim == 2:
            # A particle keeps its own table when others leave.
            policy = TablePolicy(policy.table[rows["number"][sensed] % len(policy.table)])
        if agent.ending is not None:
            rows["done"][sensed] |= agent.ending(view)[0].numpy()
        action = policy(agent.encoder.observe(view), view)
        acts = (rows["unseen"][sensed] == 0) & ~rows["done"][sensed]
        acting, chosen = sensed[acts], action[0].numpy()[acts]
        rows["chosen"][acting] = chosen
        for row, index in zip(acting.tolist(), chosen.tolist(), strict=True):
            name = None if agent.actions.bounds else agent.actions.names[index]
            self._actions[trails.ids[row]] = name
        self._decided.append(([trails.ids[row] for row in sensed.tolist()], action, view))

    def _no_trails(self) -> dict[str, Trails]:
        trails = {}
        for kind in self._world.slices:
            bounds = self.agents[kind].actions.bounds if kind in self.agents else ()
            idle = np.zeros(len(bounds)) if bounds else np.array(-1, dtype=np.int64)
            trails[kind] = Trails(self._scene.history, idle, self._patience)
        return trails

    def _parts(self, kind: str) -> list[Part]:
        agent = self.agents[kind]
        used = (agent.encoder, agent.actions, agent.ending, self._policies[kind])
        return [part for part in used if isinstance(part, Part)]

    def _checked_kinds(self, kinds: Mapping[str, Collection[Hashable]]) -> dict[Hashable, str]:
        others = list(self._world.slices)[1:]
        kind_of: dict[Hashable, str] = {}
        for kind, ids in kinds.items():
            if kind not in others:
                allowed = f"another kind of this task: {', '.join(others) or 'it has none'}"
                raise BadValue("kinds", kind, allowed)
            if isinstance(ids, str) or not isinstance(ids, Collection) or not len(ids):
                raise BadValue(f"kinds.{kind}", ids, "a list of one or more ids")
            if twice := set(ids) & kind_of.keys():
                raise BadValue(f"kinds.{kind}", twice.pop(), "an id that no other kind has")
            kind_of |= dict.fromkeys(ids, kind)
        return kind_of

    def _stand_in_for(self, name: str, parts: Mapping[str, list[Part]]) -> bool:
        """Deal with a kind that the user has not named. Returns whether it keeps its place."""
        kind = self._world.kind(name)
        if kind.pinned and kind.start_points:
            self._fixed[name] = np.array([(*at, kind.start_angle or 0) for at in kind.start_points])
            return True
        advice = (
            f'Give its ids as kinds={{"{name}": [7]}}, or a place as fixed={{"{name}": (x, y)}}.'
            f" For abprl serve, these are --kind {name}=7 and --fixed {name}=X,Y."
        )
        if not all(accepts(own, without(self._world, name), k) for k, own in parts.items()):
            raise SettingError(f"The policy senses the kind {name!r}. {advice}")
        warn(f"The task's kind {name!r} counts as absent. {advice}")
        return False

    def _unit_of_positions(self, pixel_size: str | None) -> tuple[float, str]:
        if self.scales is None:
            return 1.0, "the simulation, since no diameter and interval are given"
        size = 1.0
        if pixel_size is not None:
            size = units.positive_quantity("pixel_size", pixel_size, units.PIXEL_SIZE)
        return size / self.scales.micrometres, f"{size:g} um"

    def _edges(self, field_of_view: str | float | None, pixel: str | None) -> tuple[float, float]:
        if field_of_view is None:
            return self._world.space.edges
        if self.scales is None:
            edge = checks.positive("field_of_view", number_in(str(field_of_view)) or field_of_view)
        else:
            edge = units.length("field_of_view", field_of_view, pixel) / self.scales.micrometres
        return edge, edge


def _is_id(one: Hashable) -> bool:
    """Trackers give None or NaN to a spot that they could not assign."""
    return one is not None and one == one


def _real_agent(prefix: str, settings: Settings) -> Agent:
    """Without what stood for the rig. The chemical is virtual, so its noise stays."""
    sensing = {"noise": (settings.get("sensing") or {}).get("noise", 0.0)}
    return build_agent(prefix, {**settings, "sensing": sensing, "actuation": {}, "reward": None})


def _scales(
    config: Settings, own_interval: float, diameter: str | None, interval: str | None
) -> Scales | None:
    scales = scales_of(config)
    if diameter is None and interval is None:
        return scales
    if scales is not None:
        raise SettingError("This run has its own diameter and interval, from its lab settings.")
    return Scales(
        units.positive_quantity("diameter", diameter, units.LENGTH) / contact_diameter(config),
        units.positive_quantity("interval", interval, units.TIME) / own_interval,
    )


def _unscaled(name: str) -> SettingError:
    return SettingError(
        f"{name} is refused: this run was trained in simulation units. Give the particles'"
        " diameter and the decision interval too, or train with values under lab."
    )


def _y_down(config: Settings, given: bool | None) -> bool:
    lab = given_values(config)
    trained = lab.get("y_down", False)
    if given is not None and checks.flag("y_down", given) != trained and "turning_rate" in lab:
        warn(
            f"lab.turning_rate was read with y pointing {'down' if trained else 'up'}. If it was"
            " measured with this camera, the policy expects particles that curve the other way:"
            f" train with lab.y_down={str(given).lower()}."
        )
    return trained if given is None else given
