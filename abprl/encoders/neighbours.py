"""What a particle sees of those around it."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.encoders.base import Encoder
from abprl.encoders.levels import Thresholds
from abprl.errors import BadValue
from abprl.physics.box import geometry
from abprl.physics.fields.chemical import CORE
from abprl.physics.world import World
from abprl.view import View

OWN_KIND = "own"
MOST_STATES = 10_000


def _bearing(vector: Tensor, heading: Tensor) -> Tensor:
    """The angle from `heading` to `vector`, positive to the left."""
    ahead, left = geometry.to_body_frame(vector, heading).unbind(-1)
    return left.atan2(ahead)


def _sector(bearing: Tensor, half_angle: float, sectors: int) -> Tensor:
    """Which equal part of ±`half_angle` a bearing is in, from right to left."""
    return ((bearing / half_angle + 1) * (sectors / 2)).long().clamp_(0, sectors - 1)


class VisionCones(Encoder):
    """How much of each of the `kinds` is in each sector of a cone about the heading.

    The cone spans ±`half_angle` radians out to `reach`, in `sectors` parts from right to left.
    A particle at distance r adds 1 / r^`falloff`, and hides nothing behind it. The sums are the
    features, kind by kind; with `thresholds`, each combination of their levels is a state.
    Segments and obstacles hide particles only if the surroundings are `opaque`.

    Args:
        reach: The distance between centres up to which a particle is seen.
        half_angle: Half of the cone's opening, in radians, at most π.
        sectors: The number of equal parts of the cone.
        kinds: The names of the kinds that are seen; by default, the particle's own.
        falloff: The power of the distance; 0 counts the particles.
        thresholds: The rising values between the levels of a sum, or None for features.
    """

    thresholds: Any
    reach = Setting(checks.positive)
    half_angle = Setting(checks.positive)
    falloff = Setting(checks.non_negative)
    _fixed_settings = ("sectors",)

    def __init__(
        self,
        reach: float = 10.0,
        half_angle: float = math.pi / 2,
        sectors: int = 1,
        kinds: Sequence[str] = (OWN_KIND,),
        falloff: float = 0.0,
        thresholds: Sequence[float] | None = None,
    ) -> None:
        self.reach = reach
        self.half_angle = half_angle
        self.sectors = checks.count("sectors", sectors)
        self.falloff = falloff
        self.kinds, self.thresholds = kinds, thresholds
        self._follow_settings()

    def _follow_settings(self) -> None:
        kinds, thresholds = self.kinds, self.thresholds
        if self.half_angle > math.pi + 1e-3:
            raise BadValue("half_angle", self.half_angle, "at most π: it is in radians")
        if not (isinstance(kinds, list | tuple) and kinds):
            raise BadValue("kinds", kinds, f"a list of names of kinds, or [{OWN_KIND}]")
        self.kinds = tuple(kinds)
        cones = [f"{kind}_{sector + 1}" for kind in kinds for sector in range(self.sectors)]
        if not (thresholds is None or isinstance(thresholds, Thresholds)):
            self.thresholds = Thresholds(thresholds)
        if self.thresholds is None:
            self.features = tuple(cones)
        elif len(self.thresholds.names) ** len(cones) > MOST_STATES:
            allowed = f"null for {len(cones)} sectors: their levels give over {MOST_STATES} states"
            raise BadValue("thresholds", thresholds, allowed)
        else:
            self.states = tuple(map("+".join, product(self.thresholds.names, repeat=len(cones))))

    def check(self, world: World, kind: str) -> None:
        for seen in self.kinds:
            if seen == OWN_KIND:
                self.require_no_kind_called(seen, "the particle's own kind", world, kind)
            elif seen != kind:
                self.require_kind(seen, world, kind)

    def observe(self, view: View) -> Tensor:
        seen = torch.cat([self._see(view, kind) for kind in self.kinds], dim=-1)
        if self.thresholds is None:
            return seen.float()
        powers = torch.arange(seen.shape[-1], device=seen.device).flip(0)
        return (self.thresholds.level(seen) * len(self.thresholds.names) ** powers).sum(-1)

    def _see(self, view: View, kind: str) -> Tensor:
        first, _, separation = view.neighbours(self.reach, None if kind == OWN_KIND else kind)
        bearing = _bearing(separation, view.heading.flatten(0, 1)[first])
        weight = (bearing.abs() <= self.half_angle).double()
        if self.falloff:
            weight = weight / geometry.length(separation).clamp(min=CORE) ** self.falloff
        cone = first * self.sectors + _sector(bearing, self.half_angle, self.sectors)
        seen = weight.new_zeros(view.angle.numel() * self.sectors).index_add_(0, cone, weight)
        return seen.view(*view.angle.shape, self.sectors)


class MeanHeading(Encoder):
    """Where the mean heading of the neighbours within `reach` points, relative to one's own.

    The states are `sectors` equal parts of the full turn, from right to left, and then `alone`.
    With `sectors=None`, the features are that mean's components, which are 0 when alone.

    Args:
        reach: The distance between centres within which a particle is a neighbour.
        sectors: The number of directions that are told apart, or None for features.
    """

    reach = Setting(checks.positive)
    _fixed_settings = ("sectors",)

    def __init__(self, reach: float = 5.0, sectors: int | None = 7) -> None:
        self.reach = reach
        self.sectors = None if sectors is None else checks.count("sectors", sectors)
        if self.sectors is None:
            self.features = ("heading_ahead", "heading_left")
        else:
            side = range(1, self.sectors // 2 + 1)
            right, left = (f"right_{n}" for n in reversed(side)), (f"left_{n}" for n in side)
            self.states = (*right, *["aligned"] * (self.sectors % 2), *left, "alone")

    def observe(self, view: View) -> Tensor:
        pairs, count = view.neighbours(self.reach), view.neighbour_count(self.reach)
        total = view.sum_over(pairs, view.heading.flatten(0, 1)[pairs.second])
        if self.sectors is None:
            mean = total / count.clamp(min=1)[..., None]
            return geometry.to_body_frame(mean, view.heading).float()
        sector = _sector(_bearing(total, view.heading), math.pi, self.sectors)
        return sector.masked_fill_(count == 0, self.sectors)
