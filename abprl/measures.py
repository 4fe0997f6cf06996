"""Measures are order parameters: they are logged and evaluated, and no learner sees them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from abprl import checks
from abprl._quantities import FormulaPart
from abprl._settings import Setting
from abprl.errors import SettingError
from abprl.part import Part
from abprl.physics import geometry, wca
from abprl.physics.clusters import cluster_sizes
from abprl.physics.world import World
from abprl.view import View

# The ways to sum up a measure's values over a stretch of time.
SUMMARIES = ("mean", "last")
_REDUCTIONS: dict[str, Any] = {
    "mean": torch.mean,
    "sum": torch.sum,
    "min": torch.amin,
    "max": torch.amax,
}


class Measure(Part, ABC):
    """A figure for each box.

    Attributes:
        summarised_by: How an evaluation sums it up: "mean" over time for a property of the
            moment, or its "last" value for a count or a mean since the episode began.
    """

    summarised_by: str = "mean"

    @abstractmethod
    def __call__(self, view: View) -> Tensor:
        """A real number for each box: [replicas]."""


class Formula(FormulaPart, Measure):
    """A formula's value for each particle, such as `fuel`, made one figure for the box.

    Args:
        formula: Text or a torch function.
        parameters: Named numbers for it.
        over_particles: "mean", "sum", "min" or "max".
        summarised_by: "mean" or "last", as for any `Measure`.
    """

    _label = "measures"
    over_particles = Setting(partial(checks.choice, options=_REDUCTIONS))

    def __init__(
        self,
        formula: Any,
        parameters: Mapping[str, float] | None = None,
        over_particles: str = "mean",
        summarised_by: str = "mean",
    ) -> None:
        self.over_particles = over_particles
        self.summarised_by = checks.choice("summarised_by", summarised_by, SUMMARIES)
        super().__init__(formula, parameters)

    def __call__(self, view: View) -> Tensor:
        return _REDUCTIONS[self.over_particles](self._quantities(view)[..., 0], 1)


def _elapsed(view: View) -> Tensor:
    """Time since the episode began; one step at its start, so that rates begin at 0."""
    return view.state.step.clamp(min=1).double() * view.world.dt


class CaptureRate(Measure):
    """Captures per unit time in one box, since the episode began."""

    dimension = (0, -1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.captures.sum(1) / _elapsed(view)


class LargestClusterFraction(Measure):
    """The share of the particles in the largest cluster; those within `bond` diameters join.

    Args:
        bond: The distance between centres that joins two particles, in diameters.
    """

    bond = Setting(checks.positive)

    def __init__(self, bond: float = wca.CUTOFF) -> None:
        self.bond = bond

    def __call__(self, view: View) -> Tensor:
        diameter = view.world.kind(view.kind).diameter
        sizes = cluster_sizes(view.position, view.space, self.bond * diameter)
        return sizes.amax(1).double() / sizes.shape[1]


class MeanDistance(Measure):
    """The mean distance to the nearest particle of the kind `target`.

    Args:
        target: The name of a kind of particle.
    """

    dimension = (1, 0)

    def __init__(self, target: str = "predator") -> None:
        self.target = target

    def check(self, world: World, kind: str) -> None:
        self.require_kind(self.target, world, kind)

    def __call__(self, view: View) -> Tensor:
        return view.distance_to(self.target).mean(1)


class GroupRadius(Measure):
    """The root-mean-square distance from the group's centre: box / √6 for a uniform gas.

    The centre is the circular mean along a periodic axis, so a group may straddle the boundary.
    """

    dimension = (1, 0)

    def __call__(self, view: View) -> Tensor:
        offset = view.space.separation(view.space.centre(view.position)[:, None], view.position)
        return offset.square().sum(-1).mean(1).sqrt()


class PolarOrder(Measure):
    """The length of the mean heading: 1 when aligned, about √(π / 4N) for N random ones."""

    def __call__(self, view: View) -> Tensor:
        return geometry.length(view.heading.mean(1))


class MeanEnergy(Measure):
    """The energy per particle: that of all terms, or of the entry `force` of `forces`.

    Args:
        force: The name of an entry of `forces`, or None for all terms.
    """

    absolute = True

    def __init__(self, force: str | None = None) -> None:
        self.force = force

    def check(self, world: World, kind: str) -> None:
        self.require_energy(self.force, world, kind)

    def __call__(self, view: View) -> Tensor:
        return view.effects(self.force).energy.mean(1)


class ClimbSpeed(Measure):
    """The mean velocity along the cue since the episode began."""

    dimension = (1, -1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return (view.travelled * view.direction("cue")).sum(-1).mean(1) / _elapsed(view)


class CapturesEach(Measure):
    """Captures per particle since the episode began; at a goal, these are arrivals."""

    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.captures.double().mean(1)


class TravelTime(Measure):
    """The mean time until a particle is done. One that is not counts with the time so far."""

    dimension = (0, 1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.active_time.mean(1)


class DoneFraction(Measure):
    """The share of the particles that are done."""

    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.done.double().mean(1)


def standard_measures(world: World, kind: str) -> dict[str, Measure]:
    """The measures that every task of this sort has."""
    measures: dict[str, Measure] = {}
    if world.predators:
        measures["capture_rate"] = CaptureRate()
    if world.kind(kind).solid:
        measures["largest_cluster_fraction"] = LargestClusterFraction()
    return measures


class NumberFluctuations(Measure):
    """The variance of the number of particles in a cell over its mean, for a grid over the box.

    It is about 1 for an ideal gas, below 1 for a uniform fluid of solid particles, and far above 1
    where a dense phase lies beside a dilute one.

    Args:
        cells: The number of cells along each axis.
    """

    absolute = True
    cells = Setting(partial(checks.count, minimum=2))

    def __init__(self, cells: int = 5) -> None:
        self.cells = cells

    def check(self, world: World, kind: str) -> None:
        if world.space.circles:
            raise SettingError("NumberFluctuations needs equal cells: no arena and no obstacles.")

    def __call__(self, view: View) -> Tensor:
        share = view.position / view.position.new_tensor(view.space.edges) + 0.5
        column, row = (share * self.cells).long().clamp_(0, self.cells - 1).unbind(-1)
        counts = view.angle.new_zeros(len(share), self.cells**2)
        counts.scatter_add_(1, row * self.cells + column, torch.ones_like(view.angle))
        return counts.var(1) / counts.mean(1)
