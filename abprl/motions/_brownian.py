from dataclasses import dataclass

from abprl.motions._base import Changes, Motion, Particle


@dataclass(frozen=True)
class Brownian(Motion):
    """The active Brownian particle, which has no inertia.

    dr = (v e + μF + u) dt + √(2D) dW, and dφ = (torque + rotation) dt + √(2D_r) dW.
    """

    allows_hard_discs = True

    def step(self, p: Particle) -> Changes:
        shake, turn = p.shake(), p.turn()
        heading, stride = p.heading, p.speed * p.dt
        if p.is_long:
            # The mean of the heading over the step, given its angle at both ends.
            heading = p.turned(turn / 2)
            stride = stride * (1 - p.rotational_diffusion * p.dt / 6 - turn**2 / 24)
        move = stride * heading + shake + p.mobility * p.dt * p.force + p.dt * p.flow
        return {"position": move, "angle": turn}
