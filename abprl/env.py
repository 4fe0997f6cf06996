"""The loop's plumbing: observe, turn actions into motion, advance one interval, reward."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl import _inputs as inputs
from abprl._support import checks
from abprl._support.settings import Adjustable, Setting
from abprl.actions import ActionSet
from abprl.backends import Conditions, checked_device, make_backend
from abprl.encoders import Encoder, Memory
from abprl.endings import Ending
from abprl.errors import BadValue, SettingError, SimulationError
from abprl.measures import SUMMARIES, Measure, standard_measures
from abprl.part import Part
from abprl.physics import noise
from abprl.physics._placing.starts import check_starts, start_state
from abprl.physics.state import State
from abprl.physics.world import World
from abprl.rewards import Reward
from abprl.view import NEVER, START, Course, Drive, View, _Outset

ByKind = dict[str, Tensor]
Moment = tuple[State, Course, _Outset]
PARTICLES_DRAWN_AHEAD = 2000
_AT_REST = _Outset()


@dataclass(frozen=True)
class Agent:
    """How one kind of particle senses, acts and is rewarded, and when a particle is done.

    A scripted kind needs no reward. Without an ending, every particle goes on to the time limit.
    """

    encoder: Encoder
    actions: ActionSet
    reward: Reward | None = None
    ending: Ending | None = None

    def conditions(self, world: World, interval: int) -> dict[str, Any]:
        """All that gives this kind's observations and actions, and so its policy, their meaning."""
        return self.encoder.dependency_values(world, interval) | self.actions.dependency_values(
            world, interval
        )


def _any_seed(key: str, seed: Any) -> Any:
    """Any label serves as a seed, but 3.0 is the same one as 3."""
    return int(seed) if isinstance(seed, float) and seed.is_integer() else seed


class Env(Adjustable):
    """Independent boxes in which each kind listed in `agents` decides every `interval` steps.

    Kinds without an agent are passive. The first agent is the `main` one: measures and headline
    figures are about it. Observations, actions and rewards are dicts keyed by kind, of tensors
    shaped [replicas, particles of that kind, ...].

    The parts, `agents`, `measures` and `interval` may be changed between steps, and are checked
    again before the next. A new `seed` or number of `replicas` holds from the next `reset`.

    Args:
        world: The box, the kinds of particle and the forces.
        agents: By kind, how it senses, acts and is rewarded.
        replicas: The number of independent boxes.
        interval: The number of time steps (`world.dt`) from one decision to the next.
        seed: All starts and all noise derive from it.
        measures: By name, figures to report beside the standard ones.
        backend: The name of what advances the particles; "auto" chooses one for the device.
        device: Where the tensors are.
        threads: How many the CPU backend may use; None is one for each available core.
    """

    decisions: int = 20
    """The length of an episode for those who are given none; a run's or a task's own, if any."""

    replicas = Setting(checks.count)
    interval = Setting(checks.count)
    seed = Setting(partial(checks.count, minimum=0), later=_any_seed)
    device = Setting(lambda _, device: checked_device(device))

    def __init__(
        self,
        world: World,
        agents: Mapping[str, Agent],
        replicas: int = 1,
        interval: int = 10_000,
        seed: int = 0,
        measures: Mapping[str, Measure] | None = None,
        backend: str = "auto",
        device: torch.device | str = "cpu",
        threads: int | None = None,
    ) -> None:
        if not agents:
            raise BadValue("agents", agents, "one or more kinds with their Agent")
        self.agents, self.main = dict(agents), next(iter(agents))
        self.replicas = replicas
        self.interval = interval
        self.seed = seed
        self.device = device
        self.measures = standard_measures(world, self.main) | dict(measures or {})
        check_starts(world)
        self._check_parts(world)
        self.backend = make_backend(self._paced(world), backend, self.device, threads)
        self._moments: deque[dict[str, View]] = deque()
        self._known_actions: dict[str, tuple[tuple[str, ...], bool]] = {}
        self._prepare()

    @property
    def world(self) -> World:
        return self.backend.world

    @property
    def state(self) -> State:
        """The present state. Stepping makes a new one, so this one can be kept."""
        return self.view().state

    def view(self, kind: str | None = None) -> View:
        self._follow_changes()
        if not self._moments:
            raise SimulationError("The environment has no state yet: call reset() first.")
        return self._moments[-1][kind or self.main]

    def reset(
        self,
        start: int | str = 0,
        replicas: Sequence[int] | None = None,
        streams: Sequence[int] | None = None,
    ) -> ByKind:
        """Begin an episode in all boxes, or only in the listed `replicas`; returns observations.

        A box's start and all its noise follow from the seed, the label `start` and its stream,
        which is its own index unless `streams` gives one per box. Equal ones give equal boxes.
        """
        self._follow_changes()
        chosen = list(range(self.replicas) if replicas is None else replicas)
        if not chosen or len(set(chosen) & set(range(self.replicas))) < len(chosen):
            raise BadValue("replicas", replicas, f"distinct indices below {self.replicas}")
        if streams is not None and len(streams) != len(chosen):
            raise BadValue("streams", streams, f"{len(chosen)} numbers, one for each box")
        fresh = self._fresh(start, tuple(map(int, chosen if streams is None else streams)))
        moments = [(fresh, START, _AT_REST)]
        if replicas is not None:
            self.view()
            index = torch.tensor(chosen, device=self.device)
            moments = [
                (
                    state.with_replicas(index, fresh),
                    self._restarted(course, index),
                    _Outset(None if speed is None else speed.index_fill(0, index, 0.0)),
                )
                for state, course, (speed, _) in self._kept()
            ]
        self._retell(moments)
        return self.observe()

    def set_state(self, state: State) -> ByKind:
        """Carry on from a copy of `state`, with no history and nobody done; returns observations.

        Positions are wrapped into the box. A refused state leaves the present one as it is.
        """
        self._follow_changes()
        like = self.state if self._moments else self._fresh(0, tuple(range(self.replicas)))
        state = inputs.checked_state(state, like, self.world.space)
        self._moments.clear()
        self._enter(state)
        return self.observe()

    def restart_clock(self) -> None:
        """Count time, distance and captures from now. Parts can still look back beyond it."""
        now = self.state

        def restarted(state: State) -> State:
            return replace(
                state,
                travelled=state.travelled - now.travelled,
                captures=state.captures - now.captures,
                step=state.step - now.step,
                earlier_steps=now.earlier_steps + now.step,
            )

        self._retell([(restarted(moment[0]), *moment[1:]) for moment in self._kept()])

    def advance(self, actions: Mapping[str, Tensor]) -> None:
        """Hold the actions for an interval. Those of particles that are done have no effect.

        Args:
            actions: By kind, indices into its `actions.names`, [replicas, particles]. Continuous
                actions are [replicas, particles, components], and are clipped to ±1.
        """
        before = self.view()
        state, ended_at = before.state.clone(), before.course.ended_at
        inputs.require_kinds(actions, self.agents)
        taken: ByKind = {}
        drives = [
            self._drive(kind.name, actions[kind.name], taken)
            if kind.name in self.agents
            else (self._at_rest[kind.name],) * 2
            for kind in self.world.kinds
        ]
        speed, torque = drives[0]
        if len(drives) > 1:
            speed, torque = [torch.cat(column, 1) for column in zip(*drives, strict=True)]
        done = None if ended_at is None else ended_at != NEVER
        if done is not None:
            speed, torque = speed.masked_fill(done, 0), torque.masked_fill(done, 0)
        drive = Drive(speed, torque, self.interval, self._conditions(taken, done))
        outset = _Outset(speed, self._set_variables(state, taken))
        try:
            further = [drive.conditions] if drive.conditions else []
            self.backend.advance(state, speed, torque, self.interval, *further)
        except SimulationError:
            for kind in self.agents:
                self._require_valid(kind, actions[kind].cpu())
            raise
        if done is not None:
            state = _held(state, before.state, done)
        self._enter(state, Course(taken, ended_at, drive), outset)
        if self._ending_kinds:
            self._note_endings()

    def step(self, actions: Mapping[str, Tensor]) -> tuple[ByKind, ByKind]:
        """`advance`, then the new observations and the rewards."""
        self.advance(actions)
        return self.observe(), self.rewards()

    def observe(self) -> ByKind:
        return {kind: agent.encoder.observe(self.view(kind)) for kind, agent in self.agents.items()}

    def rewards(self) -> ByKind:
        """For the last interval; 0 for a particle that was done before it."""
        rewards = {
            kind: agent.reward(self.view(kind))
            for kind, agent in self.agents.items()
            if agent.reward is not None
        }
        for kind in self._ending_kinds:
            if kind in rewards:
                rewards[kind] = rewards[kind].where(self.view(kind).active, 0.0)
        return rewards

    def measure(self) -> dict[str, Tensor]:
        """Each measure's present value, [replicas]."""
        return {name: measure(self.view()) for name, measure in self.measures.items()}

    def render(self, replica: int = 0, pixels: int = 480, colour: str | None = None) -> np.ndarray:
        """A picture of one box, as in a movie: RGB bytes, [height, `pixels`, 3].

        With a `colour`, the variable of that name colours the particles.
        """
        from abprl.drawing.camera import shared_camera  # Matplotlib is slow to import.

        view, actions = self.view(), self.agents[self.main].actions
        with shared_camera(
            self.world, self.main, actions.names, pixels, actions.bounds, colour
        ) as camera:
            return camera.picture(view.state, view.action, replica, view.course.ended_at)

    def conditions(self) -> dict[str, Any]:
        """The value of all that any part depends on; see `Part.depends_on`."""
        parts = [part for kind in self.agents for part in self._parts(kind)]
        found = (part.dependency_values(self.world, self.interval) for part in parts)
        return {name: value for conditions in found for name, value in conditions.items()}

    def _drive(self, kind: str, given: Tensor, taken: ByKind) -> tuple[Tensor, Tensor]:
        """The speed and torque of `kind`. Its action, as the parts get it, goes into `taken`."""
        action_set, view = self.agents[kind].actions, self._moments[-1][kind]
        shape = (self.replicas, view.members.stop - view.members.start)
        view.interval = self.interval * self.world.dt
        if action_set.bounds:
            components = len(action_set.bounds)
            taken[kind] = inputs.checked_components(kind, given, (*shape, components), self.device)
            if self._on_host:
                inputs.require_finite_actions(kind, given)
            return action_set.drive(taken[kind], view)
        action = inputs.checked_actions(kind, given, shape, self.device)
        if self._on_host:
            inputs.require_known_actions(kind, action, action_set.names)
            # The caller may fill the same tensor again before a part looks back at it.
            taken[kind] = action.clone() if self._history else action
            return action_set.drive(action, view)
        # Reading the actions would make a GPU wait. An unknown one gets NaN instead, which the
        # backend's own check finds; only then does `advance` look for the cause.
        known = taken[kind] = action.clamp(0, len(action_set.names) - 1)
        speed, torque = action_set.drive(known, view)
        unknown = known != action
        return speed.masked_fill(unknown, torch.nan), torque.masked_fill(unknown, torch.nan)

    def _require_valid(self, kind: str, action: Tensor) -> None:
        if self.agents[kind].actions.bounds:
            inputs.require_finite_actions(kind, action)
        else:
            inputs.require_known_actions(kind, action.long(), self.agents[kind].actions.names)

    def _set_variables(self, state: State, actions: ByKind) -> dict[str, Tensor]:
        """Give `state` the values that the actions set, and return copies of those variables."""
        changed = set()
        for kind, agent in self.agents.items():
            view = self._moments[-1][kind]
            for name, values in agent.actions.variable_values(actions[kind], view).items():
                key = f"{type(agent.actions).__name__}.variable_values"
                limits = self.world._names.limits_of(name, kind, key)
                own = state.variables[name][:, view.members]
                own.copy_(own.where(view.done, values.clamp(*limits)))
                changed.add(name)
        return {name: state.variables[name].clone() for name in changed}

    def _conditions(self, actions: ByKind, done: Tensor | None) -> Conditions | None:
        scale = None
        for kind, agent in self.agents.items():
            view = self._moments[-1][kind]
            if (own := agent.actions.diffusion_scale(actions[kind], view)) is not None:
                scale = torch.ones_like(view.state.position) if scale is None else scale
                scale[:, view.members] = own
        if done is not None and (self.world.pair_terms or self.world.predators):
            return Conditions(~done, scale)
        return None if scale is None else Conditions(diffusion_scale=scale)

    def _note_endings(self) -> None:
        views = self._moments[-1]
        state, course = views[self.main].state, views[self.main].course
        named = torch.zeros_like(state.captures, dtype=torch.bool)
        for kind, ending in self._ending_kinds.items():
            named[:, views[kind].members] = ending(views[kind])
        ended_at = torch.where(named, state.clock[:, None], NEVER)
        if course.ended_at is not None:
            ended_at = ended_at.minimum(course.ended_at)
        for view in views.values():
            view.course = course._replace(ended_at=ended_at)

    def _restarted(self, course: Course, replicas: Tensor) -> Course:
        """`course`, but at an episode's start in the listed `replicas`."""
        actions = {}
        for kind, action in course.actions.items():
            idle = self.agents[kind].actions.idle(self.view(kind))
            actions[kind] = action.index_copy(0, replicas, idle[replicas])
        ended_at = course.ended_at
        return Course(
            actions, None if ended_at is None else ended_at.index_fill(0, replicas, NEVER)
        )

    def _change_setting(self, name: str, value: Any) -> None:
        if name == "backend" and isinstance(value, str):
            raise self._refused(name, "only the constructor takes a backend's name")
        replicas = self.replicas
        super()._change_setting(name, value)
        if self.replicas != replicas:
            self._moments.clear()

    def _set_up(self) -> tuple[Any, ...]:
        """All that `_check_parts` and `_prepare` rest on, in a form that is quick to compare."""
        own = (self.backend, self.device, self.main, self.replicas)
        return Part.assignments_so_far(), own, self.agents, self.measures

    def _follow_changes(self) -> None:
        if self._prepared_for != self._set_up():
            self._check_parts(self.world)
            if self._paced(self.world) is not self.world:
                raise SettingError(
                    "The long step was chosen for slower swimmers. For this speed, make a new Env."
                )
            self._prepare()

    def _paced(self, world: World) -> World:
        return world.paced({kind: agent.actions.top_speed for kind, agent in self.agents.items()})

    def _check_parts(self, world: World) -> None:
        if self.main not in self.agents:
            raise BadValue(
                "agents", list(self.agents), f"given for the main kind {self.main!r} too"
            )
        for name, measure in self.measures.items():
            checks.choice(f"measures.{name}.summarised_by", measure.summarised_by, SUMMARIES)
        for kind, agent in self.agents.items():
            for part in self._parts(kind):
                part.check(world, kind)
            world.check_drive(kind, agent.actions.top_speed, agent.actions.top_torque)
            for part in agent.encoder.with_inner_parts():
                if isinstance(part, Memory):
                    part.require_fit(agent.actions)
            if agent.ending is not None and world.kind(kind).body is not None:
                raise SettingError(
                    f"The kind {kind!r} is made of rigid bodies, whose beads cannot be done one by"
                    " one. Give the ending to the swimmers."
                )

    def _prepare(self) -> None:
        self._on_host = self.device.type == "cpu"
        self._at_rest = {
            kind.name: torch.zeros(
                self.replicas, kind.count, dtype=torch.float64, device=self.device
            )
            for kind in self.world.kinds
            if kind.name not in self.agents
        }
        self._history = max(part.history for kind in self.agents for part in self._parts(kind))
        self._ending_kinds = {k: one.ending for k, one in self.agents.items() if one.ending}
        self._drawn: dict[tuple[int, int | str, tuple[int, ...]], State] = {}
        self._prepared_for = (*self._set_up()[:-2], dict(self.agents), dict(self.measures))
        # The actions of an action set that has been replaced mean nothing to the new one.
        known = {k: (one.actions.names, bool(one.actions.bounds)) for k, one in self.agents.items()}
        same = [kind for kind in known if known[kind] == self._known_actions.get(kind)]
        self._known_actions = known
        self._retell(
            [
                (
                    state,
                    course._replace(actions={k: a for k, a in course.actions.items() if k in same}),
                    outset,
                )
                for state, course, outset in self._kept()
            ]
        )

    def _kept(self) -> list[Moment]:
        views = (views[self.main] for views in self._moments)
        return [(view.state, view.course, view._outset) for view in views]

    def _retell(self, moments: Sequence[Moment]) -> None:
        """Make `moments` all that has happened; the last is the present."""
        self._moments = deque(maxlen=self._history + 1)
        for moment in moments:
            self._enter(*moment)

    def _fresh(self, start: int | str, streams: tuple[int, ...]) -> State:
        """Small boxes cost as much to fill singly as by the dozen, so coming episodes' starts
        are drawn along with this one. Replicas are independent, so that changes none of them."""
        if (self.seed, start, streams) not in self._drawn:
            starts: Sequence[int | str] = [start]
            if isinstance(start, int) and start > 0:
                ahead = PARTICLES_DRAWN_AHEAD // (len(streams) * self.world.particles)
                starts = range(start, start + 1 + min(ahead, 15))
            keys = [noise.derive_seed(self.seed, "box", s, box) for s in starts for box in streams]
            drawn = start_state(self.world, torch.tensor(keys, device=self.device))
            labels = ((self.seed, one, streams) for one in starts)
            self._drawn = dict(zip(labels, drawn.split(len(streams)), strict=True))
        return self._drawn.pop((self.seed, start, streams))

    def _parts(self, kind: str) -> list[Part]:
        agent = self.agents[kind]
        parts = [agent.encoder, agent.actions, agent.reward, agent.ending]
        measures = self.measures.values() if kind == self.main else ()
        return [part for part in (*parts, *measures) if part is not None]

    def _enter(self, state: State, course: Course = START, outset: _Outset = _AT_REST) -> None:
        duration = self.interval * self.world.dt
        views = {
            kind: View(self.backend, state, kind, duration, self._history) for kind in self.agents
        }
        for kind, view in views.items():
            view.previous = self._moments[-1][kind] if self._moments else None
            view.course, view._outset = course, outset
        self._moments.append(views)
        for view in self._moments[0].values():
            view.previous = None


def _held(state: State, before: State, done: Tensor) -> State:
    """`state`, but with the particles that are `done` where they were `before`."""
    return replace(
        state,
        position=before.position.where(done[..., None], state.position),
        angle=before.angle.where(done, state.angle),
        travelled=before.travelled.where(done[..., None], state.travelled),
        variables={n: before.variables[n].where(done, now) for n, now in state.variables.items()},
    )
