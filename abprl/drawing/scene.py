"""One box as a picture: particles with their headings and actions, on their chemical field."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm, to_rgba_array
from torch import Tensor

from abprl._support import checks
from abprl.drawing._shades import SHADES, Shades
from abprl.drawing.backdrop import Landscape, draw_walls, frame_box
from abprl.errors import BadValue
from abprl.physics.box.geometry import minimum_image
from abprl.physics.box.space import Space
from abprl.physics.fields.chemical import point_source
from abprl.physics.particles import wca
from abprl.physics.state import State
from abprl.physics.world import Kind, World

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
PREDATOR, BYSTANDER = "#b2182b", "#777777"
OTHER_KINDS = (BYSTANDER, "#8c510a", "#542788", "#bdb76b")
UNDECIDED, DONE = "#9fb3c8", "#cccccc"
CONTINUOUS_SHADES = 33
FIELD_CELLS = 96
FIELD_COLOURS, FIELD_OPACITY = "Greens", 0.6


def diameter(kind: Kind) -> float:
    """As it is drawn: a predator's capture disc, or else the size at which solid ones touch."""
    return 2 * kind.capture_radius if kind.is_predator else wca.EFFECTIVE_DIAMETER * kind.diameter


def _length(kind: Kind) -> float:
    """Along the heading, as it is drawn. A motion with an `aspect_ratio` makes it an ellipse."""
    return diameter(kind) * (1.0 if kind.is_predator else getattr(kind.motion, "aspect_ratio", 1.0))


def field_on_grid(
    sources: Tensor, box: Space | float, decay_length: float, cells: int
) -> np.ndarray:
    """The concentration [y, x] of `sources` [n, 2], each moved to the centre of its cell."""
    space = Space.of(box)
    # Along an axis that does not wrap, empty cells keep the images away.
    columns, rows = (cells if wraps else 2 * cells for wraps in space.wraps)
    x, y = (
        ((sources.cpu() / sources.new_tensor(space.extents).cpu() + 0.5) * cells).long() % cells
    ).T
    counts = torch.bincount(y * columns + x, minlength=rows * columns).view(rows, columns)
    across, up = (
        minimum_image(torch.arange(count, dtype=torch.float64), count) * extent / cells
        for count, extent in zip((columns, rows), space.extents, strict=True)
    )
    distance = torch.hypot(up[:, None], across).clamp(min=min(space.extents) / cells / 2)
    kernel, _ = point_source(distance, decay_length)
    field = torch.fft.irfft2(torch.fft.rfft2(counts.double()) * torch.fft.rfft2(kernel))
    return field[:cells, :cells].numpy()


def action_colours(count: int) -> np.ndarray:
    """A colour for each of `count` actions, as RGBA from 0 to 1, [count, 4]."""
    if count <= len(COLOURS):
        return to_rgba_array(COLOURS[:count])
    return colormaps["turbo"](np.linspace(0, 1, count))


class Scene:
    """Draws a box of `world` on `axes`; `update` puts the particles in.

    Args:
        axes: Where to draw.
        world: What is drawn.
        main: The kind whose actions colour the particles, and whose potential is drawn.
        names: The names of that kind's actions. Without any, it has one colour.
        bounds: For continuous actions, each component's range. The first gives the colour.
        colour: The name of a variable that colours the particles, in place of their actions.
        colour_span: Its values at the darkest and the brightest shade. None for its limits, or
            where it has none, for the extremes so far.

    Attributes:
        legend: The colour of each of the main kind's actions and of each other kind.
        marks: Every colour that a particle can have, [colours, 4].
    """

    def __init__(
        self,
        axes: Axes,
        world: World,
        main: str,
        names: Sequence[str] = (),
        bounds: Sequence[tuple[float, float]] = (),
        colour: str | None = None,
        colour_span: Sequence[float] | None = None,
    ) -> None:
        if colour is None and colour_span is not None:
            raise BadValue(
                "colour_span", colour_span, "left out where no variable gives the colour"
            )
        self._shades = None if colour is None else Shades(world, colour, colour_span)
        names, bounds = ((), ()) if self._shades else (names, bounds)
        self._world, self._main = world, main
        extent = frame_box(axes, world)
        self._landscape = Landscape(axes, world, main)
        self._sources = world.indices("emits")
        self._field = axes.imshow(
            np.ones((1, 1)),
            extent=extent,
            origin="lower",
            cmap=FIELD_COLOURS,
            norm=self._field_scale(),
            interpolation="bilinear",
            alpha=FIELD_OPACITY,
            visible=len(self._sources) > 0,
        )
        draw_walls(axes, world)

        self._palette = shown = action_colours(CONTINUOUS_SHADES if bounds else len(names) or 1)
        self._plain = to_rgba_array(UNDECIDED) if names else self._palette
        if bounds:
            shown = self._palette[:: CONTINUOUS_SHADES // 2]
            names = [f"{names[0]} {value:.3g}" for value in np.linspace(*bounds[0], len(shown))]
        self.legend = dict(zip(names or [main], shown, strict=True))
        others = cycle(OTHER_KINDS)
        self._colours = np.zeros((world.particles, 4))
        self._sizes = np.zeros(world.particles)
        for kind in world.kinds:
            self._sizes[world.slices[kind.name]] = diameter(kind)
            if kind.name != main:
                own = to_rgba_array(PREDATOR if kind.is_predator else next(others))[0]
                entry = f"{kind.name} (kind)" if kind.name in names else kind.name
                self._colours[world.slices[kind.name]] = self.legend[entry] = own
        if shades := self._shades:
            plain = [name for name, own in world.slices.items() if not shades.owners[own.start]]
            samples = dict(
                zip(("low ", "middle ", "high "), shades.palette[:: SHADES // 2], strict=True)
            )
            self.legend = samples | {name: self.legend[name] for name in plain}
        palette = self._shades.palette if self._shades else self._palette
        self.marks = np.vstack((*self.legend.values(), palette, to_rgba_array(DONE)))
        lengths = world.spread([_length(kind) for kind in world.kinds])
        self._discs = EllipseCollection(
            lengths, self._sizes, 0, units="xy", offset_transform=axes.transData
        )
        self._headings = LineCollection(
            [], colors="black", linewidths=min(1.0, 40 / max(world.space.extents))
        )
        self._noses = (
            (lengths + self._sizes / 2)
            / 2
            * world.spread([not (k.pinned or k.body) for k in world.kinds])
        )
        self._discs.set_zorder(3)
        self._headings.set_zorder(4)
        axes.add_collection(self._discs, autolim=False)
        axes.add_collection(self._headings, autolim=False)

    def _field_scale(self) -> LogNorm:
        """Fixed for a whole movie: from all sources far away to all of them packed together."""
        world, sources = self._world, max(1, len(self._sources))
        edge = max(world.space.extents)
        distances = torch.tensor([edge / 2, min(edge / 4, max(1.0, sources**0.5 / 4))])
        low, high = (sources * point_source(distances, world.decay_length)[0]).tolist()
        high = max(high, 1e-9)
        return LogNorm(max(low, high * 1e-4), high, clip=True)

    def update(
        self,
        state: State,
        action: Tensor | None = None,
        replica: int = 0,
        ended_at: Tensor | None = None,
    ) -> None:
        """Show the box `replica` of `state`.

        Args:
            state: Of all boxes.
            action: The main kind's, as `Env.advance` takes it; None before its first.
            replica: The box's index.
            ended_at: [replicas, particles], the `State.clock` from which each is done, and pale.
        """
        world, replicas = self._world, len(state.position)
        if checks.count("replica", replica, minimum=0) >= replicas:
            raise BadValue("replica", replica, f"below the number of boxes ({replicas})")
        position = state.position[replica].cpu()
        angle = state.angle[replica].numpy(force=True)
        self._landscape.show(state.clock[replica].item() * world.dt)
        if len(self._sources):
            field = field_on_grid(
                position[self._sources], world.space, world.decay_length, FIELD_CELLS
            )
            self._field.set_data(np.maximum(field, 1e-30))
        colours = self._plain
        if action is not None and not self._shades:
            index = action[replica]
            if index.is_floating_point():
                index = ((index[:, 0].clamp(-1, 1) + 1) / 2 * (len(self._palette) - 1)).round()
            # The index -1 stands for no action yet.
            colours = np.vstack((self._palette, self._plain))[index.long().numpy(force=True)]
        self._colours[world.slices[self._main]] = colours
        faces = self._colours.copy()
        if shades := self._shades:
            values = state.variables[shades.name][replica].numpy(force=True)
            faces[shades.owners] = shades.colours(values[shades.owners])
        if ended_at is not None:
            faces[(ended_at[replica] <= state.clock[replica]).numpy(force=True)] = to_rgba_array(
                DONE
            )
        centres = position.numpy()
        tips = centres + self._noses[:, None] * np.stack((np.cos(angle), np.sin(angle)), 1)
        self._discs.set(offsets=centres, facecolor=faces, angles=np.degrees(angle))
        self._headings.set_segments(list(np.stack((centres, tips), 1)))
