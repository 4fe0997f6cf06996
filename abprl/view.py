"""One moment of the simulation, as one kind of particle meets it."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from abprl._graph.formulas import as_python_reads
from abprl._support import checks
from abprl.backends import Backend, Conditions
from abprl.errors import SettingError
from abprl.physics import noise
from abprl.physics.box import geometry
from abprl.physics.box.neighbours import Pairs, find_pairs
from abprl.physics.box.space import Space
from abprl.physics.fields.chemical import Field
from abprl.physics.interactions import Effects, Moment
from abprl.physics.particles.rigid_motion import Bodies, Pose
from abprl.physics.state import State

PAIRS_PER_BATCH = 2**20
NEVER = torch.iinfo(torch.int64).max


class Drive(NamedTuple):
    """The arguments with which the backend advanced all particles through one interval."""

    speed: Tensor
    torque: Tensor
    steps: int
    conditions: Conditions | None


class Course(NamedTuple):
    """What is known of an episode at one moment, beyond the state.

    Attributes:
        actions: By kind, those that led here. Empty at an episode's start.
        ended_at: [replicas, particles of all kinds], the `State.clock` at which each was done,
            or `NEVER`. None if no ending has been asked yet.
        drive: What the actions came to. None at an episode's start, in any of the boxes.
    """

    actions: Mapping[str, Tensor] = {}
    ended_at: Tensor | None = None
    drive: Drive | None = None

    def gone(self, state: State) -> Tensor | None:
        """Which particles were done before the interval that led to `state`; None for none."""
        return None if self.ended_at is None else self.ended_at < state.clock[:, None]


START = Course()


class _Outset(NamedTuple):
    """What the actions of all kinds made of the last interval's start. It outlasts a reset of
    other boxes, which the `Drive` does not. Without a speed, all particles rest."""

    speed: Tensor | None = None
    variables: Mapping[str, Tensor] = {}


class View:
    """What encoders, rewards, action sets and measures read.

    Tensors are [replicas, particles of this kind, ...]. Each is computed once a decision and
    shared between the parts, so never change one in place. In an `opaque` space, neighbours and
    nearest particles are only those that no segment or obstacle hides.

    Attributes:
        state: All particles of all kinds.
        kind: The name of the kind that looks, and `members` its slice of the particle axis.
        interval: The time from one decision to the next.
        history: How many decisions back `earlier` may look.
        course: The last actions and the endings so far, of all kinds.
        drew_noise: Whether anybody has asked this view for random numbers.
    """

    def __init__(
        self, backend: Backend, state: State, kind: str, interval: float, history: int = 0
    ) -> None:
        self.backend, self.world, self.state = backend, backend.world, state
        self.kind, self.interval, self.history = kind, interval, history
        self.members = self.world.slices[kind]
        self.previous: View | None = None
        self.course = START
        self.drew_noise = False
        self._outset = _Outset()
        self._effects: dict[str | None, Effects] = {}
        self._nearest: dict[str, Tensor] = {}
        self._sightings: dict[str, tuple[Tensor, Tensor]] = {}
        self._neighbours: dict[tuple[str, float], Pairs] = {}

    @property
    def space(self) -> Space:
        """Ask it for separations and open places: it knows the box, its walls and what wraps."""
        return self.world.space

    @property
    def position(self) -> Tensor:
        return self._own(self.state.position)

    @property
    def angle(self) -> Tensor:
        return self._own(self.state.angle)

    @property
    def travelled(self) -> Tensor:
        """The displacement since the episode began: unwrapped, without respawning's jumps."""
        return self._own(self.state.travelled)

    @property
    def captures(self) -> Tensor:
        """Captures made (predators) or suffered (the others) since the episode began."""
        return self._own(self.state.captures)

    @property
    def variables(self) -> dict[str, Tensor]:
        """The world's variables and those of its motions, by name."""
        return {name: self._own(values) for name, values in self.state.variables.items()}

    def read(self, name: str) -> Tensor:
        """What a name in a formula stands for, such as "fuel", "speed" or "flow_x_dy"."""
        if name in self.state.variables:
            return self._own(self.state.variables[name])
        meanings = self.world._names.own
        graph = meanings[checks.choice("name", as_python_reads(name), meanings)]
        moment = Moment.of(self.state, self.world)._replace(speed=self._outset.speed)
        return self._own(self.backend.interactions.evaluate([graph], moment)[0])

    @property
    def drive(self) -> Drive | None:
        """What led from the last decision to this one; None at an episode's start."""
        return self.course.drive

    @drive.setter
    def drive(self, drive: Drive | None) -> None:
        self.course = self.course._replace(drive=drive)

    @property
    def action(self) -> Tensor | None:
        """The action that led here, or None at an episode's start.

        A box that was reset alone has `ActionSet.idle`.
        """
        return self.course.actions.get(self.kind)

    @property
    def done(self) -> Tensor:
        """Whether each particle's episode has ended, now or earlier."""
        return self._ended_at != NEVER

    @property
    def active(self) -> Tensor:
        """Whether each particle took part in the last interval: it was not done before it."""
        return self._ended_at >= self.state.clock[:, None]

    @property
    def active_time(self) -> Tensor:
        """The time from the episode's start until each particle was done, or else until now."""
        state = self.state
        steps = self._ended_at.minimum(state.clock[:, None]) - state.earlier_steps[:, None]
        return steps.clamp(min=0).double() * self.world.dt

    @property
    def _ended_at(self) -> Tensor:
        if self.course.ended_at is None:
            return torch.full_like(self.captures, NEVER)
        return self.course.ended_at[:, self.members]

    @cached_property
    def heading(self) -> Tensor:
        return geometry.unit_vector(self.angle)

    @cached_property
    def field(self) -> Field:
        """The chemical's `concentration` and `gradient`, from all other emitting particles."""
        return self.backend.chemical_field(self.state.position, self.members)

    def effects(self, force: str | None = None) -> Effects:
        """The force, torque, flow, rotation and energy that all terms cause at each particle, or
        that one entry of `forces` does. Hard discs (solid, with long steps) add nothing."""
        if force not in self._effects:
            gone = self.course.gone(self.state)
            present = None if gone is None else ~gone
            everyone = self.backend.effects(self.state, force, present, self._outset.speed)
            self._effects[force] = Effects(*(one[:, self.members] for one in everyone))
        return self._effects[force]

    @property
    def force(self) -> Tensor:
        """The total force on each particle."""
        return self.effects().force

    @property
    def energy(self) -> Tensor:
        """Each particle's external energy, and half the energy of each pair that it is in."""
        return self.effects().energy

    @property
    def flow(self) -> Tensor:
        """The fluid's velocity at each particle."""
        return self.effects().flow

    def pose(self, kind: str) -> Pose:
        """The centre, the angle and the beads' arms of each rigid body of `kind`."""
        if self.world.kind(kind).body is None:
            raise SettingError(f"The kind {kind!r} has no body, and so no pose.")
        return Bodies(self.world, kind).pose(self.state.position, self.state.angle)

    def to_nearest(self, kind: str) -> Tensor:
        """The minimum-image vector to the nearest particle of `kind`, other than itself.

        It is zero for a particle that `sees` none.
        """
        if kind not in self._nearest:
            toward = self._find_nearest(kind)
            if self.space.opaque:
                toward = toward.where(self.sees(kind)[..., None], 0.0)
            self._nearest[kind] = toward
        return self._nearest[kind]

    def distance_to(self, kind: str) -> Tensor:
        """The length of `to_nearest`, or `space.farthest` for a particle that `sees` none."""
        distance = geometry.length(self.to_nearest(kind))
        if not self.space.opaque:
            return distance
        return distance.where(self.sees(kind), self.space.farthest)

    def sees(self, kind: str) -> Tensor:
        """Whether each particle has one of `kind` in sight. Only an `opaque` space hides any."""
        if not self.space.opaque:
            return torch.ones_like(self.angle, dtype=torch.bool)
        return self._sighting(kind)[1]

    def direction(self, target: str) -> Tensor:
        """A vector, of any length, along one of `part.DIRECTIONS` or to the nearest of a kind."""
        if target == "gradient":
            return self.field.gradient
        if target == "cue":
            return geometry.unit_vector(torch.full_like(self.angle, self.world.surroundings.cue))
        if target in ("local_force", "local_flow"):
            return (self.force if target == "local_force" else self.flow).contiguous()
        return self.to_nearest(target)

    def body_direction(self, target: str) -> Tensor:
        """`direction` as its components (ahead, to the left) of each particle."""
        turned = self.backend.in_body_frame(self.direction(target), self.state.angle, self.members)
        # Turning a zero gives it signs, from which atan2 would make a bearing.
        return turned + 0.0 if self.space.opaque else turned

    def neighbours(self, reach: float, kind: str | None = None) -> Pairs:
        """Each particle paired with every other of `kind` (None: its own) closer than `reach`.

        `first` indexes this kind's flattened [replicas * particles] axis, `second` that of `kind`.
        Parts that ask for the same kind and reach share one search.
        """
        key = (kind or self.kind, reach)
        if key not in self._neighbours:
            pairs = self._find_neighbours(*key)
            if (gone := self._gone(key[0])) is not None:
                pairs = _without(pairs, gone.flatten()[pairs.second])
            if self.space.opaque:
                origins = self.position.flatten(0, 1)[pairs.first]
                pairs = _without(pairs, self.space.obstructs(origins, pairs.separation))
            self._neighbours[key] = pairs
        return self._neighbours[key]

    def sum_over(self, pairs: Pairs, values: Tensor) -> Tensor:
        """Each particle's sum of `values` [pairs, ...] over its `neighbours`."""
        sums = values.new_zeros(self.angle.numel(), *values.shape[1:])
        return sums.index_add_(0, pairs.first, values).unflatten(0, self.angle.shape)

    def neighbour_count(self, reach: float, kind: str | None = None) -> Tensor:
        pairs = self.neighbours(reach, kind)
        return self.sum_over(pairs, torch.ones_like(pairs.first))

    def earlier(self, decisions: int = 1) -> "View":
        """The view that many decisions ago, or the episode's first if it is not yet that old."""
        if decisions > self.history:
            raise SettingError(
                f"A part looks {decisions} decision(s) back: set `history = {decisions}` on it."
            )
        view = self
        for _ in range(decisions):
            view = view.previous or view
        return view

    def streams(self, purpose: str) -> Tensor:
        """A random key per particle, the same whenever this moment and purpose are asked for."""
        self.drew_noise = True
        return self.state.streams(purpose)[:, self.members]

    def uniform(self, purpose: str) -> Tensor:
        return noise.uniform(self.streams(purpose))

    def normal(self, purpose: str) -> Tensor:
        return noise.normal(self.streams(purpose))

    def _own(self, values: Tensor) -> Tensor:
        """This kind's part of `values` [replicas, particles of all kinds, ...]."""
        return values if len(self.world.kinds) == 1 else values[:, self.members]

    def _gone(self, kind: str) -> Tensor | None:
        gone = self.course.gone(self.state)
        return None if gone is None else gone[:, self.world.slices[kind]]

    def _find_nearest(self, kind: str) -> Tensor:
        if self.world.kind(kind).count == 1 and kind != self.kind and not self.space.opaque:
            theirs = self.world.slices[kind]
            return self.backend.separations(self.state.position, self.members, theirs.start)
        return self._sighting(kind)[0]

    def _sighting(self, kind: str) -> tuple[Tensor, Tensor]:
        """The vector to the nearest of `kind` that is in sight, and whether there is one."""
        if kind in self._sightings:
            return self._sightings[kind]
        if self.world.kind(kind).count == 1 and kind == self.kind:
            raise SettingError(f"The only particle of {kind!r} has no nearest other of its kind.")
        others = self.state.position[:, self.world.slices[kind]]
        nearest, seen, batch = [], [], max(1, PAIRS_PER_BATCH // others[..., 0].numel())
        # This puts a particle behind all that are in sight, but still before the one that looks.
        gone, behind = self._gone(kind), 2 * self.space.farthest
        for number, own in enumerate(self.position.split(batch, dim=1)):
            toward = self.space.separation(own[:, :, None], others[:, None])
            distance = geometry.length(toward)
            if gone is not None:
                distance = distance + gone[:, None] * behind
            if self.space.opaque:
                distance = distance + self.space.obstructs(own[:, :, None], toward) * behind
            if kind == self.kind:
                distance.diagonal(number * batch, 1, 2).fill_(torch.inf)
            least, index = distance.min(-1)
            nearest.append(toward.gather(2, index[..., None, None].expand(-1, -1, 1, 2))[:, :, 0])
            seen.append(least < 1.5 * self.space.farthest)
        self._sightings[kind] = torch.cat(nearest, dim=1), torch.cat(seen, dim=1)
        return self._sightings[kind]

    def _find_neighbours(self, kind: str, reach: float) -> Pairs:
        if kind == self.kind:
            return find_pairs(self.position, self.space, reach)
        both = torch.cat((self.position, self.state.position[:, self.world.slices[kind]]), dim=1)
        own, total = self.position.shape[1], both.shape[1]
        pairs = find_pairs(both, self.space, reach)
        across = (pairs.first % total < own) & (pairs.second % total >= own)
        first, second, separation = (column[across] for column in pairs)
        replica = first // total
        return Pairs(first - replica * (total - own), second - (replica + 1) * own, separation)


def _without(pairs: Pairs, dropped: Tensor) -> Pairs:
    kept = (~dropped).nonzero()[:, 0]
    return Pairs(*(column[kept] for column in pairs))
