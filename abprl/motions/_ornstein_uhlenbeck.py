from dataclasses import dataclass
from typing import TYPE_CHECKING

from abprl._support import checks
from abprl._support.frozen_mapping import FrozenMapping
from abprl.motions._base import Changes, Motion, Particle
from abprl.motions._variable import Variable

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Motion):
    """A swimmer whose propulsion is a Gaussian vector p, of rms length v, the action's speed.

    τ dp = -p dt + v √τ dW. The heading is the direction of p, so a torque turns p. The variable
    `propulsion` is its length over v. Rotational diffusion is off unless you set it.

    Args:
        persistence_time: τ, in which p forgets its value.
    """

    persistence_time: float = 0.4

    variables = FrozenMapping({"propulsion": Variable(start="sqrt(-log(uniform(0, 1)))")})
    has_rotational_noise = False
    allows_hard_discs = True

    def __post_init__(self) -> None:
        time = checks.positive("persistence_time", self.persistence_time)
        checks.store(self, persistence_time=time)

    def step(self, p: Particle) -> Changes:
        lost = -(-p.dt / p.persistence_time).expm1()
        spread = (lost * (2 - lost) / 2).sqrt()
        gain, left = spread * p.normal() - lost * p.propulsion, spread * p.normal()
        ahead = p.propulsion + gain
        # The change of the length, in a form that does not take two near numbers from each other.
        length = (ahead**2 + left**2).sqrt()
        growth = (gain * (ahead + p.propulsion) + left**2) / (length + p.propulsion)
        swum = p.speed * p.dt * p.propulsion * p.heading
        move = swum + p.shake() + p.mobility * p.dt * p.force + p.dt * p.flow
        return {"position": move, "angle": left.atan2(ahead) + p.turn(), "propulsion": growth}

    def longest_steps(self, kind: "Kind") -> dict[str, float]:
        return {f"of persistence_time {self.persistence_time:g}": 0.1 * self.persistence_time}
