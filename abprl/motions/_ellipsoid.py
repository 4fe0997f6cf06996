import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from abprl._support import checks
from abprl.motions._base import Changes, Motion, Particle
from abprl.motions._vector import AXES, Vector

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind


@dataclass(frozen=True)
class Ellipsoid(Motion):
    """A spheroid that swims along its axis. The kind's `diameter` is its width.

    It has Perrin's mobilities and diffusion along and across the axis, whose mean over all
    directions of motion is the kind's. In a flow it turns as Jeffery found. Its rotational
    diffusion is the kind's.

    Args:
        aspect_ratio: Its length over its width: above 1 for a rod, and below 1 for a platelet.
    """

    aspect_ratio: float = 3.0

    def __post_init__(self) -> None:
        checks.store(self, aspect_ratio=checks.positive("aspect_ratio", self.aspect_ratio))

    @property
    def parameters(self) -> dict[str, float]:
        """The mobilities `along` and `across` over the kind's, and Bretherton's `elongation`."""
        square, ratio = self.aspect_ratio**2, _perrin_ratio(self.aspect_ratio)
        across = len(AXES) / (ratio + len(AXES) - 1)
        return {
            "along": ratio * across,
            "across": across,
            "elongation": (square - 1) / (square + 1),
        }

    def step(self, p: Particle) -> Changes:
        def stretched(vector: Vector, along: Any, across: Any) -> Vector:
            return across * vector + (along - across) * vector.dot(p.heading) * p.heading

        pushed = stretched(p.mobility * p.dt * p.force, p.along, p.across)
        shake = stretched(p.shake(), p.along.sqrt(), p.across.sqrt())
        shear = (p.flow_left_dahead + p.flow_ahead_dleft) / 2
        return {
            "position": p.speed * p.dt * p.heading + pushed + shake + p.dt * p.flow,
            "angle": p.turn() + p.elongation * p.dt * shear,
        }

    def yielding(self, kind: "Kind", dt: float) -> float:
        return max(self.parameters["along"], self.parameters["across"])


def _perrin_ratio(aspect_ratio: float) -> float:
    """The mobility along the axis over that across it."""
    excess = aspect_ratio**2 - 1
    if abs(excess) < 1e-4:
        return 1 + excess / 10
    arc = math.acosh(aspect_ratio) if excess > 0 else math.acos(aspect_ratio)
    integral = arc / math.sqrt(abs(excess))
    along = (2 * excess + 1) * integral - aspect_ratio
    across = (2 * excess - 1) * integral + aspect_ratio
    return 2 * along / across
