from dataclasses import dataclass
from typing import TYPE_CHECKING

from abprl._support import checks
from abprl._support.frozen_mapping import FrozenMapping
from abprl.motions._base import Changes, Motion, Particle
from abprl.motions._variable import Variable
from abprl.motions._vector import Vector

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind

# With so many steps in a relaxation time, the diffusion coefficient is right to 0.5%.
STEPS_PER_RELAXATION = 4
_THERMAL = Variable(start="normal(0, sqrt(diffusion / (mass * mobility)))")


@dataclass(frozen=True)
class Inertial(Motion):
    """A swimmer with mass, whose `velocity` w relaxes in the time τ = mass × mobility.

    τ dw = (v e + μF + u - w) dt + √(2D) dW. The heading turns as a Brownian particle's does. The
    velocity starts from the thermal distribution, and is mirrored where a wall reflects a move.

    Args:
        mass: In units of k_BT₀ σ²/D₀².
    """

    mass: float = 0.1

    vectors = FrozenMapping({"velocity": _THERMAL})

    def __post_init__(self) -> None:
        checks.store(self, mass=checks.positive("mass", self.mass))

    def step(self, p: Particle) -> Changes:
        time = p.mass * p.mobility
        lost = -(-p.dt / time).expm1()
        spread = (p.diffusion / time * lost * (2 - lost)).sqrt()
        terminal = p.speed * p.heading + p.mobility * p.force + p.flow
        gain = lost * (terminal - p.velocity) + spread * p.normals()
        return {"position": p.dt * (p.velocity + gain), "velocity": gain, "angle": p.turn()}

    def bounce(self, p: Particle, normal: Vector) -> Changes:
        return {"velocity": -2 * p.velocity.dot(normal).clamp(max=0) * normal}

    def longest_steps(self, kind: "Kind") -> dict[str, float]:
        limit = self.mass * kind.mobility / STEPS_PER_RELAXATION
        return {f"of mass {self.mass:g}, which is too small for a longer step": limit}

    def yielding(self, kind: "Kind", dt: float) -> float:
        # Four times the true share, so that a collision is followed as well as being stable.
        return min(1.0, STEPS_PER_RELAXATION * dt / (self.mass * kind.mobility))

    def refusal(self, kind: "Kind", is_long: bool) -> str | None:
        return "long steps" if is_long else None
