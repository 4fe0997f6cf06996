"""A box with its legend and its clock, as an array of pixels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor

from abprl._support import checks
from abprl.drawing.scene import Scene
from abprl.errors import BadValue
from abprl.physics.state import State
from abprl.physics.world import World

INCHES = 4.8
# The height of the strip with the legend, as a share of the picture's width.
HEADER = 0.125
LEGEND_COLUMNS = 4
LEGEND_ENTRIES = 12
FEWEST_PIXELS, MOST_PIXELS = 100, 4000


class Camera:
    """Takes pictures of one world. Setting it up costs more than a picture does.

    Args:
        world: What is drawn.
        kind: Whose actions colour the particles, and whose potential is drawn.
        names: The names of that kind's actions.
        pixels: A picture's width. Its height follows the shape of the box.
        bounds: For continuous actions, the range of each component.
        colour: The name of a variable that colours the particles, in place of their actions.
        colour_span: Its values at the darkest and the brightest shade. None for its limits, or
            where it has none, for the extremes so far.
    """

    def __init__(
        self,
        world: World,
        kind: str,
        names: Sequence[str],
        pixels: int = 480,
        bounds: Sequence[tuple[float, float]] = (),
        colour: str | None = None,
        colour_span: Sequence[float] | None = None,
    ) -> None:
        if checks.count("pixels", pixels, minimum=FEWEST_PIXELS) > MOST_PIXELS:
            raise BadValue("pixels", pixels, f"at most {MOST_PIXELS}")
        self._dt, (width, height) = world.dt, world.space.extents
        # Video encoders want an even number of rows.
        rows = 2 * round(pixels * (min(max(height / width, 0.1), 1) + HEADER) / 2)
        header = HEADER * pixels / rows
        figure = Figure(figsize=(INCHES, INCHES * (rows + 0.01) / pixels), dpi=pixels / INCHES)
        figure.set_layout_engine("none")  # Whatever the user's Matplotlib settings say.
        self._canvas = FigureCanvasAgg(figure)
        axes = figure.add_axes((0.01, 0.01, 0.98, 0.98 - header))
        self.scene = Scene(axes, world, kind, names, bounds, colour, colour_span)
        level = 1 - header / 2
        self._clock = figure.text(0.99, level, "", ha="right", va="center", family="monospace")
        entries = list(self.scene.legend.items())[:LEGEND_ENTRIES]
        legend = figure.legend(
            [Line2D([], [], marker="o", linestyle="", color=colour) for _, colour in entries],
            [name for name, _ in entries],
            loc="center left",
            bbox_to_anchor=(-0.01, level),
            ncols=LEGEND_COLUMNS,
            frameon=False,
            fontsize=10 if len(entries) < LEGEND_COLUMNS else 7,
            handletextpad=0.0,
            columnspacing=0.4,
        )
        self._labels = legend.get_texts()
        for text in self._labels:
            text.set_parse_math(False)

    def picture(
        self,
        state: State,
        action: Tensor | None = None,
        replica: int = 0,
        ended_at: Tensor | None = None,
    ) -> np.ndarray:
        """RGB bytes, [height, width, 3]. The arguments are those of `Scene.update`."""
        self.scene.update(state, action, replica, ended_at)
        if self.scene._shades:
            for text, label in zip(self._labels, self.scene._shades.labels(), strict=False):
                text.set_text(label)
        self._clock.set_text(f"t = {state.step[replica].item() * self._dt:.2f}")
        self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()


# The last camera is kept here, since an environment that held it could not be copied or pickled.
_last: list[tuple[World, tuple[object, ...], Camera]] = []
_in_use = Lock()


@contextmanager
def shared_camera(
    world: World,
    kind: str,
    names: Sequence[str],
    pixels: int = 480,
    bounds: Sequence[tuple[float, float]] = (),
    colour: str | None = None,
) -> Iterator[Camera]:
    """A `Camera` on loan, which is set up again only if its arguments have changed."""
    set_up = (kind, tuple(names), pixels, tuple(bounds), colour)
    with _in_use:
        if not (_last and _last[0][0] is world and _last[0][1] == set_up):
            _last[:] = [(world, set_up, Camera(world, kind, *set_up[1:]))]
        yield _last[0][2]
