"""Real swimmers differ from each other, and do not do quite what they are told."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.actions.base import ActionSet
from abprl.errors import BadValue
from abprl.physics import noise
from abprl.physics.world import World
from abprl.view import View

# A uniform law reaches this many standard deviations from its mean.
REACH = math.sqrt(3)
LARGEST_SPREAD = 0.57


def _spread(key: str, value: float) -> float:
    if checks.non_negative(key, value) > LARGEST_SPREAD:
        raise BadValue(key, value, f"at most {LARGEST_SPREAD}: it is a share of the mean")
    return float(value)


class Imprecise(ActionSet):
    """`actions`, as real particles carry them out.

    Each spread and noise s is a relative standard deviation: it multiplies by a factor that is
    uniform between 1 - √3 s and 1 + √3 s. The mean stays as it is, and the factor has a bound
    against which the time step is checked.

    Args:
        actions: What the particles are told to do.
        speed_spread: Of the speed, between the particles of an episode.
        diffusion_spread: Of D and D_r together, between the particles of an episode.
        episode_speed_spread: Of the speed of all particles, between episodes.
        episode_diffusion_spread: Of D and D_r of all particles, between episodes.
        speed_noise: Of the speed, drawn anew for each particle at each decision.
        torque_noise: Of the action's torque, likewise.
        misses: The probability that a particle rests for an interval, whatever it was told.
        curvature: A steady anticlockwise turn per unit length swum, as of a circle swimmer.
    """

    speed_spread = Setting(_spread)
    diffusion_spread = Setting(_spread)
    episode_speed_spread = Setting(_spread)
    episode_diffusion_spread = Setting(_spread)
    speed_noise = Setting(_spread)
    torque_noise = Setting(_spread)
    misses = Setting(checks.fraction)
    curvature = Setting(checks.finite)

    def __init__(
        self,
        actions: ActionSet,
        speed_spread: float = 0.0,
        diffusion_spread: float = 0.0,
        episode_speed_spread: float = 0.0,
        episode_diffusion_spread: float = 0.0,
        speed_noise: float = 0.0,
        torque_noise: float = 0.0,
        misses: float = 0.0,
        curvature: float = 0.0,
    ) -> None:
        self.actions = actions
        self.speed_spread = speed_spread
        self.diffusion_spread = diffusion_spread
        self.episode_speed_spread = episode_speed_spread
        self.episode_diffusion_spread = episode_diffusion_spread
        self.speed_noise = speed_noise
        self.torque_noise = torque_noise
        self.misses = misses
        self.curvature = curvature
        self._follow_settings()

    def _follow_settings(self) -> None:
        actions = self.actions
        self.names, self.bounds = actions.names, actions.bounds
        self._find_limits()
        self.history, self.absolute = actions.history, actions.absolute
        # These are drawn at each decision, so quicker decisions average them away.
        is_noisy = self.speed_noise or self.torque_noise or self.misses
        self.depends_on = ("interval",) if is_noisy else ()

    def _find_limits(self) -> None:
        self.top_speed = self.actions.top_speed * _largest(
            self.speed_spread, self.episode_speed_spread, self.speed_noise
        )
        self.top_torque = self.actions.top_torque * _largest(self.torque_noise)
        self.top_torque += abs(self.curvature) * self.top_speed

    def check(self, world: World, kind: str) -> None:
        self.actions.check(world, kind)
        self._find_limits()  # An assignment to the inner set may have changed them.
        most = _largest(self.diffusion_spread, self.episode_diffusion_spread)
        if most > 1:
            own = world.kind(kind)
            quickest = replace(
                own,
                diffusion=most * own.diffusion,
                rotational_diffusion=most * own.rotational_diffusion,
            )
            kinds = [quickest if one is own else one for one in world.kinds]
            replace(world, kinds=kinds).check_drive(kind, self.top_speed, self.top_torque)

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        speed, torque = self.actions.drive(action, view)
        if self.speed_spread or self.episode_speed_spread:
            speed = speed * _lasting(view, "speed", self.speed_spread, self.episode_speed_spread)
        if self.speed_noise:
            speed = speed * _factor(view.uniform("speed noise"), self.speed_noise)
        if self.torque_noise:
            torque = torque * _factor(view.uniform("torque noise"), self.torque_noise)
        if self.misses:
            obeys = view.uniform("misses") >= self.misses
            speed, torque = speed * obeys, torque * obeys
        return speed, torque + self.curvature * speed

    def variable_values(self, action: Tensor, view: View) -> dict[str, Tensor]:
        return self.actions.variable_values(action, view)

    def diffusion_scale(self, action: Tensor, view: View) -> Tensor | None:
        own = self.actions.diffusion_scale(action, view)
        if not (self.diffusion_spread or self.episode_diffusion_spread):
            return own
        factor = _lasting(view, "diffusion", self.diffusion_spread, self.episode_diffusion_spread)
        both = torch.stack((factor, factor), dim=-1)
        return both if own is None else both * own


def _largest(*spreads: float) -> float:
    return math.prod(1 + REACH * spread for spread in spreads)


def _factor(uniform: Tensor, spread: float) -> Tensor:
    return 1 + REACH * spread * (2 * uniform - 1)


def _lasting(view: View, what: str, between_particles: float, between_episodes: float) -> Tensor:
    own = view.state.lasting_streams(f"{view.kind}'s {what}")[:, view.members]
    shared = view.state.lasting_streams(f"{view.kind}'s shared {what}")[:, :1]
    return _factor(noise.uniform(own), between_particles) * _factor(
        noise.uniform(shared), between_episodes
    )
