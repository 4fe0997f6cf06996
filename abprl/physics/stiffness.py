"""Stopping a run whose forces the time step cannot follow, with the name of the term at fault."""

import math

import torch
from torch import Tensor

from abprl import checks
from abprl.errors import SimulationError
from abprl.forces import Pair, Term
from abprl.forces.graph import float32_program
from abprl.physics.geometry import length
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


def check_stiffness(interactions: Interactions, moment: Moment, dt: float) -> None:
    """Refuse to go on if a term is not finite, or changes too fast along the particles' ways."""
    world = interactions.world
    for name, term in world.terms.items():
        # The world has checked its own shorthands beforehand.
        if name == SOLID or (name == VORTICES and world.integrator == "euler"):
            continue
        require_finite(name, moment, *interactions.effects({name: term}, moment))
        rate = _relaxation_rate(interactions, term, moment, dt)
        usual, worst = LIMITS[world.integrator, isinstance(term, Pair)]
        excess = torch.maximum(rate.mean(1).max() / usual, rate.max() / worst) * dt
        if excess > 1:
            raise SimulationError(
                f"{name} is too stiff for the time step {_where(moment, rate)}. Lower"
                f" {_step_key(interactions)} to {checks.rounded_down(dt / excess.item())} or less,"
                " or soften the term."
            )


def blame(interactions: Interactions, moment: Moment, dt: float) -> None:
    """After a step that went too far, raise an error that names the term, if one caused it."""
    for name, term in interactions.world.terms.items():
        require_finite(name, moment, *interactions.effects({name: term}, moment))
    if culprit := _thrower(interactions, moment, dt):
        name, place = culprit
        raise SimulationError(
            f"{name} is too stiff for the time step: it threw a particle {place}. Lower"
            f" {_step_key(interactions)}, or soften it."
        )


def blame_float32(world: World, moment: Moment, dt: float) -> None:
    """As `blame`, for a term that is harmless in float64 but not in the compiled backends."""
    rounded = Interactions(world, moment.angle.device, program=float32_program)
    if culprit := _thrower(rounded, moment, dt):
        name, place = culprit
        raise SimulationError(
            f"{name} cannot be computed in float32 {place}. Write it without numbers beyond 1e38"
            " and without differences of nearly equal ones, or use backend=torch."
        )


def _thrower(interactions: Interactions, moment: Moment, dt: float) -> tuple[str, str] | None:
    """The term that moves a particle farthest and where it does, if that is too far."""
    world = interactions.world

    def excess(term: Term) -> Tensor:
        move, is_pair = _motion(interactions, term, moment) * dt, isinstance(term, Pair)
        limit = min(min(world.space.edges) / 2, world.longest_push if is_pair else math.inf)
        share = torch.maximum(length(move[..., :2]) / limit, move[..., 2].abs() / 1e3)
        return share.nan_to_num(math.inf)

    excesses = {name: excess(term) for name, term in world.terms.items()}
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
    interactions: Interactions, term: Term, moment: Moment, shift: Tensor | None = None
) -> Tensor:
    """The velocity and the angular speed that one term causes: [replicas, particles, 3]."""
    effects = interactions.effects({"only": term}, moment, shift)
    compliance = interactions.world.per_particle("compliance", moment.angle.device)[:, None]
    velocity = effects.force * compliance + effects.flow * (compliance > 0)
    return torch.cat((velocity, (effects.torque + effects.rotation)[..., None]), dim=-1)


def _relaxation_rate(interactions: Interactions, term: Term, moment: Moment, dt: float) -> Tensor:
    world, motion = interactions.world, _motion(interactions, term, moment)
    noise = math.sqrt(2 * dt * max(kind.diffusion for kind in world.kinds))
    step = length(motion[..., :2]).max().item() * dt + noise + 1e-6 * min(world.space.edges)
    wide = min(WIDE_PROBE * step, min(world.space.extents) / 8)
    if isinstance(term, Pair):
        wide = min(wide, world.longest_push / 4)
    rates = []
    for axis, probe in enumerate((wide, wide, 0.3)):
        slopes = []
        for size in (1e-5 * probe, probe, -probe):
            shift = motion.new_tensor([size * (one == axis) for one in range(3)])
            change = (_motion(interactions, term, moment, shift) - motion) / size
            slopes.append(length(change[..., :2]) if axis < 2 else change[..., 2].abs())
        local, ahead, behind = (slope.nan_to_num(0.0) for slope in slopes)
        rates.append(torch.minimum(local, torch.maximum(ahead, behind)))
    return torch.stack(rates).amax(0)


def _where(moment: Moment, badness: Tensor) -> str:
    replica, particle = divmod(int(badness.flatten().argmax()), moment.angle.shape[1])
    x, y = moment.position[replica, particle].tolist()
    return f"at x={x:.4g}, y={y:.4g}, t={moment.time[replica].item():.4g}"


def _step_key(interactions: Interactions) -> str:
    return "env.dt" if interactions.world.integrator == "euler" else "env.long_dt"
