"""What stays behind the particles in a picture: the box, its walls, a potential and a flow."""

from itertools import product
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from abprl._graph.expressions import variables_in
from abprl.forces import Pair
from abprl.physics.interactions import Effects, sample
from abprl.physics.world import World

WALL_COLOUR, ARROW_COLOUR = "0.25", "#7aa6c2"
CONTOUR_COLOURS, CONTOUR_OPACITY = "plasma", 0.6
POTENTIAL_CELLS, ARROWS = 120, 15


def frame_box(axes: Axes, world: World) -> tuple[float, float, float, float]:
    """Show the part of the box that particles can be in; returns its left, right, bottom, top."""
    x, y = (extent / 2 for extent in world.space.extents)
    rim = 0.03 * max(x, y) * (not all(world.space.wraps))
    limits = [
        (-h, h) if wraps else (-h - rim, h + rim)
        for h, wraps in zip((x, y), world.space.wraps, strict=True)
    ]
    axes.set(xlim=limits[0], ylim=limits[1], xticks=[], yticks=[], aspect="equal")
    return -x, x, -y, y


def draw_walls(axes: Axes, world: World) -> None:
    """Draw the world's walls and obstacles, with their periodic images."""
    space = world.space
    x, y = (edge / 2 for edge in space.edges)
    images = (
        (0, -e, e) if wraps else (0,) for e, wraps in zip(space.edges, space.wraps, strict=True)
    )
    for circle, (right, up) in product(space.circles, product(*images)):
        fill, centre = "0.75" if circle.side > 0 else "none", (circle.x + right, circle.y + up)
        axes.add_patch(Circle(centre, circle.radius, fc=fill, ec=WALL_COLOUR, zorder=2))
    lines = list(space.segments)
    if space.arena is None:
        lines += [(side, -y, side, y) for side in (-x, x) if not space.periodic[0]]
        lines += [(-x, side, x, side) for side in (-y, y) if not space.periodic[1]]
    ends = list(np.reshape(lines, (-1, 2, 2)))
    axes.add_collection(LineCollection(ends, colors=WALL_COLOUR, lw=2, zorder=2), autolim=False)


class Landscape:
    """The potential of `kind` as contour lines, and the flow as arrows.

    Where there is neither, the arrows show the force on it.
    """

    def __init__(self, axes: Axes, world: World, kind: str) -> None:
        self._axes, self._world, self._kind = axes, world, kind
        laws = [term.law for term in world.terms.values() if not isinstance(term, Pair)]
        self._changes = any("t" in variables_in(law) for law in laws)
        self._drawn: list[Any] = []
        self._levels: Any = None
        if laws or world.surroundings.replaced:
            self._draw(0.0)

    def show(self, time: float) -> None:
        """Draw the terms as they are at `time`, if they change with it."""
        if self._changes:
            while self._drawn:
                self._drawn.pop().remove()
            self._draw(time)

    def _draw(self, time: float) -> None:
        x, y, felt = self._sampled(POTENTIAL_CELLS, time)
        energy = np.ma.masked_invalid(felt.energy.view(x.shape).numpy())
        has_potential = energy.count() > 0 and np.ptp(energy.compressed()) > 0
        if has_potential:
            if self._levels is None:
                # A steep rim would otherwise take all the lines.
                low, high = np.quantile(energy.compressed(), (0.0, 0.98))
                self._levels = np.linspace(low, high if high > low else energy.max(), 13)[1:-1]
            style: Any = {"cmap": CONTOUR_COLOURS, "alpha": CONTOUR_OPACITY, "linewidths": 0.7}
            self._drawn.append(self._axes.contour(x, y, energy, self._levels, zorder=1, **style))
        x, y, felt = self._sampled(ARROWS, time)
        arrows = (felt.flow if has_potential or felt.flow.any() else felt.force).nan_to_num(0, 0, 0)
        if arrows.any():
            self._drawn.append(
                self._axes.quiver(
                    x, y, *arrows.T.numpy(), color=ARROW_COLOUR, pivot="mid", zorder=1
                )
            )

    def _sampled(self, cells: int, time: float) -> tuple[np.ndarray, np.ndarray, Effects]:
        space = self._world.space
        counts = (max(3, round(cells * edge / max(space.extents))) for edge in space.extents)
        x, y = np.meshgrid(
            *(
                ((np.arange(n) + 0.5) / n - 0.5) * e
                for n, e in zip(counts, space.extents, strict=True)
            )
        )
        points = torch.from_numpy(np.stack((x, y), -1)).view(-1, 2)
        felt, is_closed = sample(self._world, self._kind, points, time), ~space.is_open(points)
        for values in felt:
            values[is_closed] = torch.nan
        return x, y, felt._replace(flow=felt.flow.nan_to_num(0, 0, 0))
