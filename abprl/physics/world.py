"""The parameters of a simulation. They are frozen: to change one, make a new `World`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.frozen_mapping import FrozenMapping
from abprl.errors import BadValue, SettingError
from abprl.forces import Pair, Term
from abprl.motions import Brownian, Variable
from abprl.physics._step.capture import UNSEEN_DEPTH as UNSEEN_DEPTH
from abprl.physics._step.names import Names
from abprl.physics._time_step import limits
from abprl.physics._time_step.limits import STEP_SHARE as STEP_SHARE
from abprl.physics._time_step.pair_profile import PairProfile, _roomy_clearances
from abprl.physics.box import _seams
from abprl.physics.box.space import Space
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles import _solids as solids
from abprl.physics.particles import wca
from abprl.physics.particles.kinds import ROTATIONAL_DIFFUSION, Kind

__all__ = ["ROTATIONAL_DIFFUSION", "Kind", "World"]

# The compiled backend resolves separations to box / 2³², here 2e-5.
LARGEST_BOX = 1e5
# The terms that these settings stand for go by the same names.
SOLID, VORTICES = "env.solid", "env.flow_speed"


@dataclass(frozen=True)
class World:
    """A box and what is in it. Lengths are in σ, times in σ²/D₀ and energies in k_BT₀.

    Attributes:
        box: The full edge of a square, or the width and height. The origin is the centre.
        kinds: The particles, stored one kind after another along the particle axis.
        dt: The time step. Intervals are counted in it, whichever the integrator.
        integrator: "euler" for Euler-Maruyama, or "long" for steps of up to `long_dt`, with a
            Brownian-bridge test for captures between them and solid particles as hard discs.
        epsilon: Strength of the WCA repulsion.
        decay_length: Range of the chemical field.
        surroundings: Walls, obstacles and the cue.
        forces: `External`, `Pair` and `Flow` terms, by name.
        periodic: Whether each axis is periodic, or both. One that is not ends in two walls.
        top_speed: Of the fastest solid swimmer, which shortens long steps. An `Env` sets it.
        variables: The numbers that particles carry, each a `Variable`, by name.
    """

    box: Any
    kinds: Sequence[Kind]
    dt: float = 1.5e-5
    integrator: str = "euler"
    long_dt: float = 1e-3
    epsilon: float = 100.0
    decay_length: float = 10.0
    surroundings: Surroundings = field(default_factory=Surroundings)
    forces: Mapping[str, Term] = field(default_factory=dict)
    periodic: Any = (True, True)
    top_speed: float | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)

    def __post_init__(self) -> None:
        width, height = (checks.positive("box", edge) for edge in _per_axis("box", self.box))
        checks.store(
            self,
            box=width if width == height else (width, height),
            kinds=tuple(self.kinds),
            dt=checks.positive("dt", self.dt),
            integrator=checks.choice("integrator", self.integrator, ("euler", "long")),
            long_dt=checks.positive("long_dt", self.long_dt),
            epsilon=checks.positive("epsilon", self.epsilon),
            decay_length=checks.positive("decay_length", self.decay_length),
            periodic=tuple(
                checks.flag("periodic", p) for p in _per_axis("periodic", self.periodic)
            ),
        )
        if self.top_speed is not None:
            checks.non_negative("top_speed", self.top_speed)
        names = [kind.name for kind in self.kinds]
        if not names or len(set(names)) < len(names):
            raise BadValue("kinds", names, "one or more kinds, each with a name of its own")
        self._check_box()
        self._check_forces()
        self._check_particles()
        limits.check_repulsion(self)
        for kind in self.kinds:
            self.check_drive(kind.name, top_speed=0.0, top_torque=0.0)
        _seams.warn_of_seams(self._names)

    @cached_property
    def space(self) -> Space:
        """The owner of all geometry: wrapping, separations, open places and reflections."""
        return self.surroundings.space(self.box, self.periodic)

    @cached_property
    def terms(self) -> dict[str, Term]:
        """All that acts in a step, by its setting: `forces`, and what the shorthands stand for."""
        terms = {f"forces.{name}": term for name, term in self.forces.items()}
        if self.integrator == "euler" and solids.contacts_of(self.kinds):
            terms[SOLID] = solids.Repulsion(self.kinds, self.epsilon, self.dt)
        if self.surroundings.flow_speed and "flow" not in self.surroundings.replaced:
            terms[VORTICES] = self.surroundings.vortices(self.box)
        return terms

    @cached_property
    def mirrors(self) -> dict[str, Pair]:
        """What keeps solid particles apart after each long step."""
        if self.integrator == "euler":
            return {}
        terms = solids.mirrors(self.kinds, self.epsilon, self.step, self.top_speed)
        return dict(zip((SOLID, f"{SOLID} of bodies"), terms, strict=False))

    @cached_property
    def pair_terms(self) -> dict[str, Pair]:
        """Those of `terms` that act between particles, and the `mirrors`."""
        pairs = {name: term for name, term in self.terms.items() if isinstance(term, Pair)}
        return pairs | self.mirrors

    def cutoffs(self, term: Pair) -> np.ndarray:
        """A term's range for each kind that feels it and each other kind; 0 where it has none."""
        ranges = np.zeros((len(self.kinds),) * 2)
        for (row, one), (column, other) in product(enumerate(self.kinds), repeat=2):
            if term.joins(one.name, other.name):
                sigma = (one.diameter + other.diameter) / 2
                ranges[row, column] = term.cutoff_at(sigma, self.space.edges)
        return ranges

    @cached_property
    def ranges(self) -> np.ndarray:
        """The longest of all `cutoffs`: [kinds, kinds]."""
        nothing = np.zeros((len(self.kinds),) * 2)
        return np.max([nothing, *map(self.cutoffs, self.pair_terms.values())], axis=0)

    @cached_property
    def longest_push(self) -> float:
        """If the pair terms move a particle farther than this in one step, the run stops."""
        return limits.longest_push(self)

    @cached_property
    def clearances(self) -> np.ndarray:
        """How far apart particles of each two kinds are placed: [kinds, kinds]."""
        bounds = self._gentle_clearances, self._least_clearances
        return _roomy_clearances(self.kinds, self.open_area, *bounds)

    @cached_property
    def _gentle_clearances(self) -> np.ndarray:
        return self._cores(PairProfile.core)

    @cached_property
    def _least_clearances(self) -> np.ndarray:
        return self._cores(partial(PairProfile.core, gently=False))

    def _cores(self, core: Callable[[PairProfile, float], float]) -> np.ndarray:
        diameters = np.array([kind.diameter * kind.solid for kind in self.kinds])
        both_solid = np.outer(diameters, diameters) > 0
        clearances = wca.CUTOFF * np.add.outer(diameters, diameters) / 2 * both_solid
        for _, row, column, profile in self._profiles:
            clearances[row, column] = max(clearances[row, column], core(profile, self.step))
        return np.maximum(clearances, clearances.T)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each kind lies along the particle axis."""
        ends = accumulate(kind.count for kind in self.kinds)
        return {
            kind.name: slice(end - kind.count, end)
            for kind, end in zip(self.kinds, ends, strict=True)
        }

    @cached_property
    def particles(self) -> int:
        """The number of particles in one box, of all kinds and including the beads of bodies."""
        return sum(kind.count for kind in self.kinds)

    @cached_property
    def predators(self) -> tuple[Kind, ...]:
        """The kinds that have a capture radius."""
        return tuple(kind for kind in self.kinds if kind.is_predator)

    @cached_property
    def bodies(self) -> tuple[Kind, ...]:
        """The kinds that are made of rigid bodies."""
        return tuple(kind for kind in self.kinds if kind.body)

    @cached_property
    def solid_particles(self) -> int:
        """The number of particles in one box that repel each other."""
        return sum(kind.count for kind in self.kinds if kind.solid)

    @cached_property
    def open_area(self) -> float:
        """The area that prey can reach, taking the capture discs as disjoint."""
        discs = sum(kind.count * math.pi * kind.capture_radius**2 for kind in self.predators)
        return self.space.open_area - discs

    @cached_property
    def step(self) -> float:
        """The integrator's longest step."""
        return limits.longest_step(self)

    def kind(self, name: str) -> Kind:
        """The kind with this name. An unknown name is refused, with a list of the known ones."""
        by_name = {kind.name: kind for kind in self.kinds}
        return by_name[checks.choice("kind", name, by_name)]

    def spread(self, values: Any) -> np.ndarray:
        """From one value for each kind, one for each particle."""
        return np.repeat(values, [kind.count for kind in self.kinds], axis=0)

    def per_particle(self, attribute: str, device: torch.device | str = "cpu") -> Tensor:
        """An attribute of the kinds for each particle, [particles]; 0 diffusion where pinned."""
        parts = []
        for kind in self.kinds:
            value = 0.0 if kind.pinned and attribute == "diffusion" else getattr(kind, attribute)
            dtype = torch.bool if isinstance(value, bool) else torch.float64
            parts.append(torch.full((kind.count,), value, dtype=dtype, device=device))
        return torch.cat(parts)

    def indices(self, flag: str, device: torch.device | str = "cpu") -> Tensor:
        """The particles whose kind has `flag` set, in order."""
        chosen = [self.slices[kind.name] for kind in self.kinds if getattr(kind, flag)]
        ranges = [torch.arange(part.start, part.stop, device=device) for part in chosen]
        return torch.cat(ranges) if ranges else torch.arange(0, device=device)

    def owners(self) -> np.ndarray:
        """For each particle, the first bead of its body or else itself. No pair term acts between
        two particles with one owner."""
        owners = np.arange(self.particles)
        for kind in self.bodies:
            owners[self.slices[kind.name]] -= np.arange(kind.count) % (kind.count // kind.objects)
        return owners

    def schedule(self, steps: int) -> tuple[int, float]:
        """How many steps the integrator takes to cover `steps` times `dt`, and their length."""
        if self.integrator == "euler":
            return steps, self.dt
        long_steps = max(1, math.ceil(steps * self.dt / self.step - 1e-9))
        return long_steps, steps * self.dt / long_steps

    def paced(self, top_speeds: Mapping[str, float]) -> "World":
        """This world, with long steps short enough for solid kinds that swim at these speeds."""
        speed = max([0.0, *(one for kind, one in top_speeds.items() if self.kind(kind).solid)])
        is_enough = self.top_speed is not None and speed <= self.top_speed
        return replace(self, top_speed=speed) if self.mirrors and not is_enough else self

    def check_drive(self, name: str, top_speed: float, top_torque: float) -> None:
        """Refuse a time step too long to follow a kind at this speed and torque."""
        kind = self.kind(name)
        if kind.body and (top_speed or top_torque):
            raise SettingError(f"The kind {name!r} is a rigid body, so it cannot swim or turn.")
        if kind.pinned and top_speed > 0:
            raise SettingError(f"The kind {name!r} is pinned, so it cannot be given a speed.")
        if not kind.pinned:
            limits.check_drive(self, kind, top_speed, top_torque)

    @cached_property
    def _names(self) -> Names:
        return Names(self)

    @cached_property
    def _arms(self) -> np.ndarray:
        """[particles, 2], each bead's place in its body, and 0 for the other particles."""
        return np.concatenate(
            [np.tile(k.body.beads if k.body else [(0.0, 0.0)], (k.objects, 1)) for k in self.kinds]
        )

    @cached_property
    def _profiles(self) -> list[tuple[str, int, int, PairProfile]]:
        return [
            (name, row, column, PairProfile(term, one, other, self._names))
            for name, term in self.forces.items()
            for (row, one), (column, other) in product(enumerate(self.kinds), repeat=2)
            if isinstance(term, Pair) and term.joins(one.name, other.name)
        ]

    def _check_box(self) -> None:
        space, flow = self.space, self.surroundings
        if max(space.edges) > LARGEST_BOX:
            raise BadValue("box", self.box, f"at most {LARGEST_BOX:g}")
        space.check()
        for kind in self.kinds:
            if kind.capture_radius >= space.longest_range:
                allowed = f"above the diameter of {kind.name} ({2 * kind.capture_radius:g})"
                raise BadValue("box", self.box, allowed)
            if kind.solid and wca.CUTOFF * kind.diameter >= space.longest_range:
                twice = 2 * wca.CUTOFF * kind.diameter
                allowed = f"above twice the range of the repulsion ({twice:.3f})"
                raise BadValue("box", self.box, allowed)
            if kind.body and kind.body.radius + kind.diameter >= space.longest_range:
                raise BadValue("box", self.box, f"wider than a body of {kind.name}")
        if self.open_area < 0.05 * space.open_area:
            raise BadValue("box", self.box, "large enough to leave room between the predators")
        periods = flow.flow_periods * space.edges[1] / space.edges[0]
        if flow.flow_speed and space.wraps[1] and abs(periods - round(periods)) > 1e-9:
            allowed = f"such that whole waves fit the box's height too, not {periods:g}"
            raise BadValue("flow_periods", flow.flow_periods, allowed)

    def _check_forces(self) -> None:
        if not isinstance(self.forces, Mapping):
            raise BadValue("forces", self.forces, "a mapping from names to terms")
        checks.store(self, forces=FrozenMapping(self.forces))
        for name, term in self.forces.items():
            if not isinstance(term, Term):
                raise BadValue(f"forces.{name}", term, "an External, a Pair or a Flow")
            for kind in term.named_kinds():
                checks.choice(f"forces.{name}.kinds", kind, self.slices)
            if isinstance(term, Pair):
                self._check_cutoff(f"forces.{name}.cutoff", term)

    def _check_particles(self) -> None:
        if not isinstance(self.variables, Mapping):
            raise BadValue("variables", self.variables, "a mapping from names to variables")
        checks.store(self, variables=FrozenMapping(self.variables))
        for name, variable in self.variables.items():
            if not isinstance(variable, Variable):
                raise BadValue(f"variables.{name}", variable, "a Variable")
            for kind in variable.kinds or ():
                checks.choice(f"variables.{name}.kinds", kind, self.slices)
        for one in self.kinds:
            one._check_motion(self.integrator == "long")
            if one.motion != Brownian() and "flow" in self.surroundings.replaced:
                raise SettingError(
                    f"The motion {type(one.motion).__name__} of {one.name!r} cannot support the"
                    f" flow of {type(self.surroundings).__name__}. Write it as a Flow."
                )
        self._names.check()

    def _check_cutoff(self, key: str, term: Pair) -> None:
        limit = self.space.longest_range
        for one, other in product(self.kinds, repeat=2):
            cutoff = term.cutoff_at((one.diameter + other.diameter) / 2, self.space.edges)
            if term.joins(one.name, other.name) and not 0 < cutoff <= min(limit, 1e18):
                bound = f" and at most half a periodic edge ({limit:g})" * (limit < math.inf)
                raise BadValue(key, float(cutoff), f"a finite number above 0{bound}")


def _per_axis(key: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise BadValue(key, value, "one value for both axes, or two as [x, y]")
    return value[0], value[1]
