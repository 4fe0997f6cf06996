from dataclasses import dataclass
from typing import TYPE_CHECKING

from abprl.motions._base import Changes, Motion, Particle
from abprl.motions._vector import AXES, Vector

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind


@dataclass(frozen=True)
class Steered(Motion):
    """A swimmer whose heading is at once what the action asks for. Nothing else turns it.

    An action's torque counts as the turn that it would make in the whole interval. The particle
    moves as a Brownian one does, and follows a steady flow to second order in the time step.
    """

    has_rotational_noise = False
    turns_at_once = True
    allows_hard_discs = True

    def decide(self, p: Particle) -> Changes:
        return {"angle": p.torque * p.dt}

    def step(self, p: Particle) -> Changes:
        drift = p.speed * p.dt * p.heading + p.mobility * p.dt * p.force + p.dt * p.flow
        # Without the flow's change along the way, the particle would spiral out of every vortex.
        slopes = ([getattr(p, f"flow_{part}_d{axis}") for axis in AXES] for part in AXES)
        change = Vector(drift.dot(slope) for slope in slopes)
        return {"position": drift + p.dt / 2 * change + p.shake()}

    def refusal(self, kind: "Kind", is_long: bool) -> str | None:
        return "a rotational_diffusion above 0" if kind.rotational_diffusion else None
