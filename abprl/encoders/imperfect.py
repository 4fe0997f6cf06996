"""Imperfect sensing for any encoder: a delay, a camera's errors, and counting molecules."""

import math
from dataclasses import replace
from functools import cached_property, partial

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.encoders.base import Encoder
from abprl.errors import BadValue, SettingError
from abprl.physics import noise
from abprl.physics.box import geometry
from abprl.physics.fields.chemical import CORE, Field, point_source
from abprl.physics.state import State
from abprl.physics.world import World
from abprl.view import View

# Molecules are counted on a rim of this radius, whatever the kind's diameter is.
SENSOR_RADIUS = 0.5
# Poisson's law is summed term by term below this mean; 48 terms leave out under 1e-10 of it.
EXACT_BELOW, TERMS = 16.0, 48


class Imperfect(Encoder):
    """`encoder`, with late and noisy senses. Rewards and the motion itself stay exact.

    Args:
        encoder: What is sensed.
        noise: The concentration at which a reading of the chemical counts one molecule on average.
        delay: The whole decisions by which an observation is late.
        lag: A further delay, as a share of one decision. The particles are then seen part of the
            way along the straight line from one decision's place and angle to the next one's.
        position_noise: The standard deviation of a measured coordinate. It is drawn anew at each
            decision, for all particles that are neither pinned nor part of a body.
        angle_noise: That of their measured angles, in radians.
    """

    noise = Setting(checks.non_negative)
    delay = Setting(partial(checks.count, minimum=0))
    lag = Setting(checks.non_negative)
    position_noise = Setting(checks.non_negative)
    angle_noise = Setting(checks.non_negative)

    def __init__(
        self,
        encoder: Encoder,
        noise: float = 0.0,
        delay: int = 0,
        lag: float = 0.0,
        position_noise: float = 0.0,
        angle_noise: float = 0.0,
    ) -> None:
        self.encoder = encoder
        self.noise = noise
        self.delay = delay
        self.lag = lag
        self.position_noise = position_noise
        self.angle_noise = angle_noise
        self._follow_settings()

    def _follow_settings(self) -> None:
        if self.lag >= 1:
            raise BadValue("lag", self.lag, "below 1: whole decisions belong in the delay")
        encoder = self.encoder
        self.states, self.features = encoder.states, encoder.features
        self.history = encoder.history + self.delay + bool(self.lag)
        self.absolute = encoder.absolute
        # Each decision measures anew, so quicker decisions average the noise away.
        is_noisy = self.noise or self.position_noise or self.angle_noise
        self.depends_on = ("interval",) if is_noisy else ()

    def check(self, world: World, kind: str) -> None:
        self.encoder.check(world, kind)
        if self.noise:
            try:
                self.require_field(world, kind)
            except SettingError:
                raise SettingError(
                    f"sensing.noise blurs the chemical, but {kind!r} meets no particle that emits"
                    " it. Set sensing.noise=0; sensing.delay works with any sense."
                ) from None

    def observe(self, view: View) -> Tensor:
        view = view.earlier(self.delay)
        if self.lag or self.position_noise or self.angle_noise:
            view = CameraView(view, self)
        return self.encoder.observe(CountingView(view, self.noise) if self.noise else view)


class CameraView(View):
    """A view of the particles where a camera with the lag and the errors of `sensing` sees them."""

    def __init__(self, exact: View, sensing: Imperfect) -> None:
        state = _lagging(exact, sensing.lag) if sensing.lag else exact.state
        if sensing.position_noise or sensing.angle_noise:
            state = _mismeasured(state, exact.world, sensing.position_noise, sensing.angle_noise)
        super().__init__(exact.backend, state, exact.kind, exact.interval, exact.history)
        self._exact, self._sensing, self.course = exact, sensing, exact.course

    def earlier(self, decisions: int = 1) -> View:
        return CameraView(self._exact.earlier(decisions), self._sensing) if decisions else self


def _lagging(view: View, lag: float) -> State:
    now, before = view.state, view.earlier().state
    turn = geometry.wrap(before.angle - now.angle, math.tau)
    return _displaced(now, view.world, lag * (before.travelled - now.travelled), lag * turn)


def _mismeasured(state: State, world: World, position_noise: float, angle_noise: float) -> State:
    tracked = world.spread([not (kind.pinned or kind.body) for kind in world.kinds])
    errors = noise.normal(noise.split(state.streams("camera"), 3))
    errors *= errors.new_tensor(tracked)[:, None]
    return _displaced(state, world, position_noise * errors[..., :2], angle_noise * errors[..., 2])


def _displaced(state: State, world: World, move: Tensor, turn: Tensor) -> State:
    return replace(
        state,
        position=world.space.wrap(state.position + move),
        angle=geometry.wrap(state.angle + turn, math.tau),
        travelled=state.travelled + move,
    )


class CountingView(View):
    """A view in which the chemical, and where its sources are, is known from counts alone.

    The noise is keyed by the moment, so a reading is the same when it is looked back on.
    """

    def __init__(self, exact: View, molecule: float) -> None:
        super().__init__(exact.backend, exact.state, exact.kind, exact.interval, exact.history)
        self._exact, self._molecule, self.course = exact, molecule, exact.course
        self._neighbours = exact._neighbours

    @cached_property
    def field(self) -> Field:
        return self._read(self._exact.field)

    def earlier(self, decisions: int = 1) -> View:
        return CountingView(self._exact.earlier(decisions), self._molecule)

    def _find_nearest(self, kind: str) -> Tensor:
        """An emitter seems to lie up the gradient, as far off as its concentration suggests."""
        toward, world = self._exact.to_nearest(kind), self.world
        if not world.kind(kind).emits:
            return toward
        concentration, pull = point_source(geometry.length(toward), world.decay_length)
        reading = self._read(Field(concentration, pull[..., None] * toward))
        distance = source_distance(reading.concentration, world.decay_length, world.space.farthest)
        x, y = reading.gradient.unbind(-1)
        return distance[..., None] * geometry.unit_vector(y.atan2(x))

    def _read(self, field: Field) -> Field:
        """A Poisson count, and the Gaussian error of the dipole moment of where they landed."""
        keys = noise.split(self.streams("counting"), 3)
        count = poisson(field.concentration / self._molecule, keys[..., 0])
        spread = (2 * self._molecule * field.concentration.clamp(min=0)).sqrt() / SENSOR_RADIUS
        gradient = field.gradient + spread[..., None] * noise.normal(keys[..., 1:])
        return Field(count * self._molecule, gradient)


def poisson(mean: Tensor, key: Tensor) -> Tensor:
    """One count per key, as float64. Large means get a normal law with Poisson's skewness."""
    normal = noise.normal(key)
    count = (mean + mean.sqrt() * normal + (normal.square() - 1) / 6).round().clamp(min=0)
    small = mean < EXACT_BELOW
    few = mean[small, None].clamp(min=0)
    ratios = few / torch.arange(1, TERMS, device=mean.device)
    probabilities = torch.cat(((-few).exp(), ratios), dim=-1).cumprod(-1)
    below = probabilities.cumsum(-1) < noise.uniform(key[small, None])
    count[small] = below.sum(-1).to(count.dtype)
    return count


def source_distance(concentration: Tensor, decay_length: float, farthest: float) -> Tensor:
    """The distance at which one source gives this concentration, or `farthest` if beyond."""
    # With r = decay_length * exp(x), solve x + exp(x) = level. Newton's method descends to the
    # root from above, since the left side is convex.
    level = -(4 * math.pi * decay_length * concentration.clamp(min=1e-300)).log()
    x = torch.where(level > 1, level.log(), level)
    for _ in range(6):
        x = x - (x + x.exp() - level) / (1 + x.exp())
    return (decay_length * x.exp()).clamp(CORE, farthest)
