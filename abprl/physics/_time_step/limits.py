"""The longest time step that a world allows, found before anything runs."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from abprl._graph.expressions import ZERO
from abprl._support import checks
from abprl.errors import BadValue
from abprl.physics.particles import _solids as solids
from abprl.physics.particles import wca
from abprl.physics.particles.kinds import Kind

if TYPE_CHECKING:
    from abprl.physics.world import World

# A step may cover this share of the smallest length that it has to resolve.
STEP_SHARE = 0.15
# The pair terms may together move a particle this share of their shortest range in one step.
LONGEST_PUSH = 0.5
# In radians per step. Beyond this, float32 would lose the angle.
LARGEST_TURN = 1e6
# A long step's noise along one axis may be this share of a diameter.
NOISE_PER_LONG_STEP = 0.045
# Beyond this packing a long step shrinks by the factor exp(-CROWDING * excess), which keeps the
# overlaps that one mirroring leaves about the same.
ROOMY_PACKING, CROWDING = 0.35, 5.0
# WCA counts as hard while neither heat nor a swimmer's push dents it by more than this share.
DEEPEST_DENT = 0.035
# u''(r) σ² / ε at the cutoff.
_STIFFNESS_AT_CONTACT = 72 / 2 ** (1 / 3)


def step_key(world: "World") -> str:
    """The setting that a user lowers to shorten the step."""
    return "dt" if world.integrator == "euler" else "long_dt"


def longest_step(world: "World", speed: float = 0.0) -> float:
    """The integrator's step, if a solid particle swims at this speed."""
    if world.integrator == "euler":
        return world.dt
    speed = max(speed, world.top_speed or 0.0)
    moving = (kind for kind in world.kinds if kind.solid and not kind.pinned)
    return min([world.long_dt, *(_longest_hard_step(world, kind, speed) for kind in moving)])


def longest_push(world: "World") -> float:
    pushing = (term for term in world.pair_terms.values() if {*term.law[:2]} != {ZERO})
    shortest = (ranges[ranges > 0].min() for ranges in map(world.cutoffs, pushing))
    return LONGEST_PUSH * float(min(shortest, default=math.inf))


def check_repulsion(world: "World") -> None:
    """Refuse an Euler step at which the repulsion of solid particles is unstable."""
    if world.integrator != "euler" or not (contacts := solids.contacts_of(world.kinds)):
        return
    stable = wca.stable_dt(world.epsilon, solids.thermal_energy(world.kinds))
    limit = min(
        _for_motion(kind, stable * sigma**2 / kind.compliance) for kind, _, sigma in contacts
    )
    if world.dt > limit:
        reason = f"the WCA repulsion (epsilon={world.epsilon:g}) is unstable beyond that"
        raise BadValue("dt", world.dt, f"at most {checks.rounded_down(limit)}: {reason}")


def check_drive(world: "World", kind: Kind, speed: float, torque: float) -> None:
    """Refuse a time step too long to follow a kind at this speed and torque."""
    if world.mirrors and kind.solid:
        _check_hardness(kind, world.epsilon, speed)
    cause, limit = min(_limits(world, kind, speed, torque), key=lambda item: item[1])
    if longest_step(world, speed * kind.solid) > limit * (1 + 1e-12):
        allowed = f"at most {checks.rounded_down(limit)} to follow {kind.name} {cause}"
        raise BadValue(step_key(world), getattr(world, step_key(world)), allowed)


def _limits(world: "World", kind: Kind, speed: float, torque: float) -> Iterator[tuple[str, float]]:
    flow, edges = world.surroundings, world.space.edges
    lengths = [min(edges) / 4, *(circle.radius for circle in flow.circles)]
    lengths += [predator.capture_radius for predator in world.predators]
    lengths += [0.3 * kind.diameter] if kind.solid and world.integrator == "euler" else []
    lengths += [edges[0] / (2 * math.pi * flow.flow_periods)] if flow.flow_speed else []
    reach = STEP_SHARE * min(lengths)
    diffusion, rotation = kind.thermal_energy * kind.compliance, kind.rotational_diffusion
    yield f"at speed {speed:g}", _time(reach, speed + flow.flow_speed)
    yield f"at torque {torque:g}", _time(0.3, torque * (not kind.motion.turns_at_once))
    yield f"at diffusion {diffusion:g}", _for_motion(kind, _time(reach**2, 2 * diffusion))
    yield f"at rotational diffusion {rotation:g}", _time(0.1, rotation)
    yield from kind.motion.longest_steps(kind).items()
    for name, row, _, profile in world._profiles:
        if world.kinds[row] is kind:
            limit = _for_motion(kind, profile.stable_step(speed))
            yield f"under forces.{name}, which is too stiff", limit


def _time(amount: float, rate: float) -> float:
    return amount / rate if rate else math.inf


def _for_motion(kind: Kind, limit: float) -> float:
    """The step in which a force moves this kind as far as it moves a Brownian one in `limit`."""
    step = limit
    for _ in range(40 if math.isfinite(limit) and kind.motion.yielding(kind, limit) != 1 else 0):
        step = math.sqrt(step * limit / kind.motion.yielding(kind, step))
    return step


def _check_hardness(kind: Kind, epsilon: float, speed: float) -> None:
    """Refuse long steps where hard discs would not stand in for the repulsion."""
    pushed = speed / kind.mobility * kind.diameter / (_STIFFNESS_AT_CONTACT * epsilon)
    dent = max(pushed, wca.CUTOFF - wca.hard_diameter(epsilon, kind.thermal_energy))
    if dent > DEEPEST_DENT:
        raise BadValue(
            "integrator",
            "long",
            f"euler here: long steps treat solid particles as hard discs, but at epsilon="
            f"{epsilon:g} those of {kind.name} give way by {dent:.0%} of a diameter",
        )


def _longest_hard_step(world: "World", kind: Kind, speed: float) -> float:
    """The longest step at which mirroring follows a solid kind at this speed."""
    contacts = solids.contacts_of(world.kinds)
    sigma = min((one.sigma for one in contacts if one.kind is kind), default=math.inf)
    covered = sum(one.count * one.diameter**2 for one in world.kinds if one.solid and not one.body)
    packing = covered * math.pi / 4 * wca.EFFECTIVE_DIAMETER**2 / world.space.open_area
    return math.exp(-CROWDING * min(max(packing - ROOMY_PACKING, 0), 1)) * min(
        _time(solids.DRIFT_PER_LONG_STEP * sigma, speed),
        _time((NOISE_PER_LONG_STEP * sigma) ** 2, 2 * kind.thermal_energy * kind.compliance),
    )
