"""Measures of how the particles are arranged at one moment."""

from functools import partial

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.errors import SettingError
from abprl.measures._base import Measure
from abprl.physics.box import geometry
from abprl.physics.box.clusters import cluster_sizes
from abprl.physics.particles import wca
from abprl.physics.world import World
from abprl.view import View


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
