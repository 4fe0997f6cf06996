"""Stopping a run that the time step cannot follow, with the name of what is at fault."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from abprl._graph.derivatives import derivative
from abprl._graph.expressions import ZERO, Expression, float32_program, variables_in
from abprl._support import checks
from abprl.errors import SimulationError
from abprl.forces import Pair
from abprl.motions import Brownian
from abprl.physics._step import slots
from abprl.physics._step.compose import LARGEST_VALUE, Composer
from abprl.physics._time_step.limits import step_key
from abprl.physics.box.geometry import length
from abprl.physics.box.neighbours import Pairs
from abprl.physics.interactions import Interactions, Moment
from abprl.physics.world import SOLID, VORTICES, World

# The largest product of the step and a relaxation rate, as (mean over a box, worst particle).
# Half the product is the relative error of a trap's variance; at 2 the steps diverge. Collisions
# are brief, so pairs get more room, and long steps promise 1%.
LIMITS = {
    ("euler", False): (0.25, 1.0),
    ("euler", True): (1.0, 2.0),
    ("long", False): (0.02, 0.5),
    ("long", True): (0.05, 0.5),
}
# The second probe is this many steps long. It tells a stiff term from a mere kink or jump.
WIDE_PROBE = 10
# Stiffness is checked after calls 1, 2, 4, ... and then after every so many.
CALLS_PER_CHECK = 256
# Overlaps are looked at after so many long steps and particle-steps, which outweigh a look.
STEPS_PER_LOOK, WORK_PER_LOOK = 500, 200_000
# In a jam, mirroring one overlap makes others. Up to this depth of them, summed over a particle's
# neighbours and in diameters, the reward of a collapsed cluster was right to 1%.
DEEPEST_MEAN_OVERLAP = 0.03
# One look at a small box says little, so looks are pooled until they cover this many particles.
PARTICLES_PER_VERDICT = 2000


class Watch:
    """Looks at the state after some of a backend's calls, so seldom that it costs little."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._calls = self._work = self._particles = 0
        self._depth = 0.0
        self._has_formulas = bool(world.terms.keys() - {SOLID}) or len(world._names.variables) > 1

    def due(
        self, particles: int, steps: int
    ) -> list[Callable[[Interactions, Moment, float], None]]:
        """The checks that are due after a call of so many particles and times `dt`."""
        due: list[Callable[[Interactions, Moment, float], None]] = []
        self._calls += 1
        if self._world.mirrors:
            self._work += particles * self._world.schedule(steps)[0]
        if self._work >= max(WORK_PER_LOOK, STEPS_PER_LOOK * particles):
            self._work = 0
            due.append(self._check_overlaps)
        is_due = self._calls.bit_count() == 1 or self._calls % CALLS_PER_CHECK == 0
        return due + [check_stiffness, _check_rates] * (is_due and self._has_formulas)

    def _check_overlaps(self, interactions: Interactions, moment: Moment, dt: float) -> None:
        assert moment.pairs is not None
        self._depth += total_overlap(interactions, moment.pairs)
        self._particles += len(moment.angle) * self._world.solid_particles
        if self._particles < PARTICLES_PER_VERDICT:
            return
        depth = self._depth / self._particles
        self._depth, self._particles = 0.0, 0
        if depth > DEEPEST_MEAN_OVERLAP:
            shorter = checks.rounded_down(dt * DEEPEST_MEAN_OVERLAP / depth / 2)
            raise SimulationError(
                f"The solid particles are packed too tightly for long steps of {dt:.2g}: they"
                f" overlap by {depth:.1%} of a diameter on average. Lower env.long_dt to {shorter},"
                " or use env.integrator=euler."
            )


def total_overlap(interactions: Interactions, pairs: Pairs) -> float:
    """How deep the hard discs are in each other, in their diameters, summed over all of them."""
    world = interactions.world
    contacts = pairs.separation.new_tensor(sum(map(world.cutoffs, world.mirrors.values())))
    shares = length(pairs.separation) / interactions.of_kinds(contacts, pairs)
    return (1 - shares).nan_to_num(0.0).clamp(min=0).sum().item()


def _check_rates(interactions: Interactions, moment: Moment, dt: float) -> None:
    """Refuse to go on if a variable relaxes or grows too fast for the step."""
    world = interactions.world
    for index, (name, rate) in enumerate(Composer(world).rates().items(), start=1):
        if (slope := _slope(rate, slots.Slot(slots.VALUE, index))) is not ZERO:
            (speed,) = interactions.evaluate([slope], moment).nan_to_num(0.0, 0.0, 0.0).abs()
            # The median, since a rate such as a root is steep wherever its variable has run out.
            usual = speed.where(speed > 0, torch.nan).nanmedian()
            if (excess := usual * dt / LIMITS["euler", False][0]) > 1:
                raise SimulationError(
                    f"The variable {name} changes too fast for the time step"
                    f" {_where(moment, speed)}. Lower {_step_key(world)} to"
                    f" {checks.rounded_down(dt / excess.item())} or less."
                )


def _slope(rate: Expression, value: slots.Slot) -> Expression:
    """The derivative by one of the particle's own values, also through the sums over partners."""
    slope = derivative(rate, value)
    for leaf in variables_in([rate]):
        if leaf.role == slots.SUM and (inner := derivative(leaf.index, value)) is not ZERO:
            slope += derivative(rate, leaf) * slots.slot(slots.SUM, inner)
    return slope


def _blame_particles(interactions: Interactions, moment: Moment, dt: float) -> None:
    """Name a variable or a motion that has no finite change, even without noise."""
    world = interactions.world

    def quiet(count: int) -> dict[str, list[Tensor]]:
        return {role: [0 * moment.angle] * max(count, 3) for role in (slots.NORMAL, slots.OUTSIDE)}

    proposal = Composer(world).proposal
    found = dict(
        zip(proposal, interactions.evaluate(proposal.values(), moment, dt, more=quiet), strict=True)
    )
    for name, value in moment.variables.items():
        # A little early, since the run has stopped in float32 and with noise.
        require_finite(
            f"The variable {name}", moment, (value + found[name]) * (1e39 / LARGEST_VALUE)
        )
    for kind in world.kinds:
        if kind.motion != Brownian():
            is_own = moment.angle.new_tensor(world.spread([one is kind for one in world.kinds])) > 0
            label = f"The motion {type(kind.motion).__name__} of {kind.name}"
            require_finite(label, moment, *(one.where(is_own, 0.0) for one in found.values()))


def check_stiffness(interactions: Interactions, moment: Moment, dt: float) -> None:
    """Refuse to go on if a term is not finite, or changes too fast along the particles' ways."""
    world = interactions.world
    for name, term in world.terms.items():
        # The world has checked its own shorthands beforehand.
        if name == SOLID or (name == VORTICES and world.integrator == "euler"):
            continue
        require_finite(name, moment, *interactions.effects([name], moment))
        rate = _relaxation_rate(interactions, name, moment, dt)
        usual, worst = LIMITS[world.integrator, isinstance(term, Pair)]
        excess = torch.maximum(rate.mean(1).max() / usual, rate.max() / worst) * dt
        if excess > 1:
            raise SimulationError(
                f"{name} is too stiff for the time step {_where(moment, rate)}. Lower"
                f" {_step_key(world)} to {checks.rounded_down(dt / excess.item())} or less,"
                " or soften the term."
            )


def blame(interactions: Interactions, moment: Moment, dt: float, in_float32: bool) -> None:
    """After a step that went too far, raise an error that names the cause, if it can be found."""
    world = interactions.world
    for name, value in moment.variables.items():
        require_finite(f"The variable {name}", moment, value)
    for name in world.terms:
        require_finite(name, moment, *interactions.effects([name], moment))
    _blame_particles(interactions, moment, dt)
    if culprit := _thrower(interactions, moment, dt):
        raise SimulationError(
            f"{culprit[0]} is too stiff for the time step: it threw a particle {culprit[1]}. Lower"
            f" {_step_key(world)}, or soften it."
        )
    if in_float32:
        rounded = Interactions(world, moment.angle.device, program=float32_program)
        _blame_particles(rounded, moment, dt)
        if culprit := _thrower(rounded, moment, dt):
            raise SimulationError(
                f"{culprit[0]} cannot be computed in float32 {culprit[1]}. Write it without numbers"
                " beyond 1e38 and without differences of nearly equal ones, or use backend=torch."
            )


def _thrower(interactions: Interactions, moment: Moment, dt: float) -> tuple[str, str] | None:
    """The term that moves a particle farthest and where it does, if that is too far."""
    world = interactions.world

    def excess(name: str) -> Tensor:
        move, is_pair = _motion(interactions, name, moment) * dt, name in world.pair_terms
        limit = min(min(world.space.edges) / 2, world.longest_push if is_pair else math.inf)
        share = torch.maximum(length(move[..., :2]) / limit, move[..., 2].abs() / 1e3)
        return share.nan_to_num(math.inf)

    excesses = {name: excess(name) for name in world.terms}
    worst = max(excesses, key=lambda name: excesses[name].max().item(), default=None)
    if worst is not None and excesses[worst].max() > 1 / (len(excesses) + 1):
        return worst, _where(moment, excesses[worst])
    return None


def require_finite(name: str, moment: Moment, *values: Tensor) -> None:
    """Stop the run, and name the term `name`, if one of its `values` is NaN or infinite."""
    # What float32 cannot hold is not finite on the compiled backends.
    bad = sum((~one.float().isfinite()).reshape(*moment.angle.shape, -1).sum(-1) for one in values)
    if torch.as_tensor(bad).any():
        raise SimulationError(
            f"{name} is not finite {_where(moment, torch.as_tensor(bad))}. Look for a division by"
            " zero, a root or logarithm of a negative number, or a value beyond 1e38."
        )


def _motion(
    interactions: Interactions, name: str, moment: Moment, shift: Tensor | None = None
) -> Tensor:
    """The velocity and the angular speed that one term causes: [replicas, particles, 3]."""
    effects = interactions.effects([name], moment, shift)
    world = interactions.world
    yielding = world.spread([kind._yielding(world.step) for kind in world.kinds])
    compliance = moment.angle.new_tensor(yielding)[:, None]
    velocity = effects.force * compliance + effects.flow * (compliance > 0)
    return torch.cat((velocity, (effects.torque + effects.rotation)[..., None]), dim=-1)


def _relaxation_rate(interactions: Interactions, name: str, moment: Moment, dt: float) -> Tensor:
    world, motion = interactions.world, _motion(interactions, name, moment)
    noise = math.sqrt(2 * dt * max(kind.diffusion for kind in world.kinds))
    step = length(motion[..., :2]).max().item() * dt + noise + 1e-6 * min(world.space.edges)
    wide = min(WIDE_PROBE * step, min(world.space.extents) / 8)
    if name in world.pair_terms:
        wide = min(wide, world.longest_push / 4)
    rates = []
    for axis, probe in enumerate((wide, wide, 0.3)):
        slopes = []
        for size in (1e-5 * probe, probe, -probe):
            shift = motion.new_tensor([size * (one == axis) for one in range(3)])
            change = (_motion(interactions, name, moment, shift) - motion) / size
            slopes.append(length(change[..., :2]) if axis < 2 else change[..., 2].abs())
        local, ahead, behind = (slope.nan_to_num(0.0) for slope in slopes)
        rates.append(torch.minimum(local, torch.maximum(ahead, behind)))
    return torch.stack(rates).amax(0)


def _where(moment: Moment, badness: Tensor) -> str:
    replica, particle = divmod(int(badness.flatten().argmax()), moment.angle.shape[1])
    x, y = moment.position[replica, particle].tolist()
    return f"at x={x:.4g}, y={y:.4g}, t={moment.time[replica].item():.4g}"


def _step_key(world: World) -> str:
    return f"env.{step_key(world)}"
