"""A potential or a flow that is sampled on a grid, such as one measured or solved elsewhere."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl._graph.expressions import ZERO, Expression, apply, variable
from abprl._graph.reading import kind_names
from abprl._support import checks
from abprl.errors import BadValue
from abprl.forces.terms import Names, Term, flow_law, potential_law

# A cubic reads two samples to either side.
_BORDER = 2
# The compiled backends hold an index in float32.
_MOST_SAMPLES = 2**24


class _Sampled(Term):
    """Samples at the centres of equal cells that cover the box, joined by Catmull-Rom cubics."""

    input_files = ("file",)

    def __init__(
        self, file: Any, components: int, scale: float, kinds: Names | None, **timing: float
    ) -> None:
        self._samples = _load(file, components, has_frames=bool(timing))
        frames, rows, columns, _ = self._samples.shape
        parameters = {"scale": scale, "rows": rows, "columns": columns}
        parameters |= {"frames": frames, **timing} if timing else {}
        try:
            super().__init__(parameters, kind_names("kinds", kinds))
        except BadValue as error:
            raise BadValue(error.key.rpartition(".")[2], error.value, error.allowed) from None
        self.formulas["file"] = file

    def tables(self, periodic: tuple[bool, bool]) -> dict[str, Tensor]:
        samples = self._samples
        for axis, wraps in ((2, periodic[0]), (1, periodic[1])):
            lines = np.moveaxis(samples, axis, 0)
            for layer in range(_BORDER):
                if wraps:
                    below, above = lines[-1 - 2 * layer], lines[2 * layer]
                else:  # Beyond a wall, the parabola through the last three samples carries on.
                    below, above = (3 * (a - b) + c for a, b, c in (lines[:3], lines[:-4:-1]))
                lines = np.concatenate(([below], lines, [above]))
            samples = np.moveaxis(lines, 0, axis)
        planes = torch.from_numpy(samples).unbind(-1)
        return {f"samples {index}": plane.flatten() for index, plane in enumerate(planes)}

    def _identity(self) -> tuple[Any, ...]:
        return *super()._identity(), self._samples.tobytes()


class GridPotential(_Sampled):
    """A potential energy from a `.npy` file. A run keeps its own copy of the file.

    Args:
        file: An array [rows, columns], or the path of one. It covers the whole box, with one
            sample at the centre of each cell. Row 0 is at the lowest y, column 0 at the lowest x.
        scale: A factor on the samples.
        kinds: The names of the kinds that feel it; None for all.
    """

    def __init__(
        self, file: str | Path | np.ndarray, scale: float = 1.0, kinds: Names | None = None
    ) -> None:
        super().__init__(file, 1, scale, kinds)
        self.law = potential_law(_interpolated(0))


class GridFlow(_Sampled):
    """A flow from a `.npy` file. A run keeps its own copy of the file.

    Args:
        file: An array [rows, columns, 2] of the velocity's x and y components, or the path of
            one. It covers the box as a `GridPotential` does. With a `frame_time`, the array is
            [frames, rows, columns, 2].
        scale: A factor on the samples.
        kinds: The names of the kinds that it carries; None for all.
        frame_time: The time from one frame to the next. The flow changes evenly between them.
        loops: Whether the first frame follows the last. If not, the last one stays.
    """

    def __init__(
        self,
        file: str | Path | np.ndarray,
        scale: float = 1.0,
        kinds: Names | None = None,
        frame_time: float | None = None,
        loops: bool = True,
    ) -> None:
        if frame_time is None:
            if not checks.flag("loops", loops):
                raise BadValue("loops", loops, "left out for a flow without a frame_time")
            super().__init__(file, 2, scale, kinds)
            self.law = flow_law(_interpolated(0), _interpolated(1))
            return
        super().__init__(
            file, 2, scale, kinds, frame_time=checks.positive("frame_time", frame_time)
        )
        self.law = flow_law(*(_played(axis, checks.flag("loops", loops)) for axis in range(2)))


def _load(file: Any, components: int, has_frames: bool) -> np.ndarray:
    """[frames, rows, columns, components], as float64."""
    shown = str(file) if isinstance(file, str | Path) else type(file).__name__
    samples = file
    if isinstance(file, str | Path):
        try:
            samples = np.load(Path(file).expanduser(), allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            reason = getattr(error, "strerror", None) or "it holds no plain array"
            raise BadValue("file", shown, f"a file written by numpy.save ({reason})") from None
    if isinstance(samples, Tensor):
        samples = samples.numpy(force=True)
    if not (isinstance(samples, np.ndarray) and samples.dtype.kind in "fiub"):
        raise BadValue("file", shown, "a .npy file with one array of real numbers")
    axes = [*["frames"] * has_frames, "rows", "columns", *["2"] * (components > 1)]
    frames = samples if has_frames else samples[None]
    frames = frames if components > 1 else frames[..., None]
    if (
        frames.ndim != 4
        or frames.shape[3] != components
        or min(frames.shape[1:3]) < 3
        or not len(frames)
    ):
        wanted = f"[{', '.join(axes)}] with 3 or more rows and columns"
        allowed = f"an array {wanted}, not {list(samples.shape)}"
        needs_time = components > 1 and samples.ndim == 4 and not has_frames
        raise BadValue("file", shown, allowed + ". Frames need a frame_time" * needs_time)
    if len(frames) * math.prod(size + 2 * _BORDER for size in frames.shape[1:3]) > _MOST_SAMPLES:
        raise BadValue("file", shown, "a grid of at most 4092 by 4092 samples, or as many in all")
    if not np.isfinite(frames).all():
        frame, row, column, _ = np.argwhere(~np.isfinite(frames))[0]
        place = f"frame {frame}, " * has_frames + f"row {row}, column {column}"
        raise BadValue("file", shown, f"finite throughout, unlike {place}")
    return frames.astype(np.float64)


def _played(component: int, loops: bool) -> Expression:
    """The flow at the time t, between the two frames around it."""
    frames, place = variable("frames"), variable("t") / variable("frame_time")
    before = apply("floor", place)

    def at(frame: Expression) -> Expression:
        looped = frame - frames * apply("floor", (frame + 0.5) / frames)
        return _interpolated(component, looped if loops else apply("minimum", frame, frames - 1.0))

    return at(before) + (place - before) * (at(before + 1.0) - at(before))


def _interpolated(component: int, frame: Expression = ZERO) -> Expression:
    column, across = _stencil("x", variable("columns"))
    row, upwards = _stencil("y", variable("rows"))
    row += frame * (variable("rows") + 2 * _BORDER)
    width, table = variable("columns") + 2 * _BORDER, variable(f"samples {component}")
    total = ZERO
    for down, weight in enumerate(upwards):
        first = (row + down) * width + column
        line = (one * apply("lookup", first + step, table) for step, one in enumerate(across))
        total += weight * sum(line, ZERO)
    return variable("scale") * total


def _stencil(axis: str, cells: Expression) -> tuple[Expression, list[Expression]]:
    """The first of the four samples around a coordinate, and their weights."""
    place = (variable(axis) / variable(f"edge_{axis}") + 0.5) * cells - 0.5
    below = apply("floor", place)
    u = place - below
    weights = [
        u * (u * (1.0 - 0.5 * u) - 0.5),
        u * u * (1.5 * u - 2.5) + 1.0,
        u * (u * (2.0 - 1.5 * u) + 0.5),
        u * u * (0.5 * u - 0.5),
    ]
    return below + (_BORDER - 1), weights
