"""The picture of a calibration: the tracks, and each measured curve with its fit."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abprl.lab.calibrating.calibration import Calibration

_TRACKS_DRAWN, _POINTS_PER_TRACK = 100, 1000


def picture(result: Calibration) -> bytes:
    """As a PNG file's content."""
    panels = [_tracks, _displacement, _apparent_diffusion]
    panels += [_turning] * bool(result.active) + [_orientation] * bool(result.orientations)
    columns = 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4 * columns, 3.4 * rows), layout="constrained")
    for index, panel in enumerate(panels):
        panel(figure.add_subplot(rows, columns, index + 1), result)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()


def _tracks(axes: Axes, result: Calibration) -> None:
    tracks = result.tracks
    longest = np.argsort(-tracks.lengths, kind="stable")[:_TRACKS_DRAWN]
    for track in longest:
        path = tracks.position[tracks.track == track]
        path = path[:: 1 + len(path) // _POINTS_PER_TRACK]
        axes.plot(path.real, path.imag, linewidth=0.7)
    title = "Tracks" if len(longest) == len(tracks.lengths) else f"{len(longest)} longest tracks"
    axes.set(title=f"{title}, with their drift", xlabel="x (µm)", ylabel="y (µm)")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_fit(
    axes: Axes,
    result: Calibration,
    lags: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    fit: np.ndarray,
) -> None:
    times, used = lags * result.tracks.interval, lags >= result.first_lag
    for shown, face, label in ((used, "C0", "measured"), (~used, "white", "not fitted")):
        if shown.any():
            points = times[shown], values[shown], errors[shown]
            axes.errorbar(*points, fmt="o", color="C0", mfc=face, markersize=4, label=label)
    axes.plot(times[used], fit[used], color="C1", label="fit", zorder=3)
    axes.set(xlabel="lag (s)", xscale="log")


def _curve(axes: Axes, result: Calibration, turning: bool, power: int, factor: float = 1) -> None:
    """One of the two curves, times `factor` and divided by the lag to the `power`."""
    curves = result.curves
    chosen = curves.turning == turning
    lags = curves.lags[chosen]
    scale = factor / (lags * result.tracks.interval) ** power
    measured = curves.measured[chosen] * scale
    _draw_fit(axes, result, lags, measured.value, measured.stderr, result.fitted[chosen] * scale)


def _displacement(axes: Axes, result: Calibration) -> None:
    _curve(axes, result, turning=False, power=0)
    axes.set(title="Mean-square displacement", ylabel="MSD (µm²)", yscale="log")
    axes.legend()


def _apparent_diffusion(axes: Axes, result: Calibration) -> None:
    _curve(axes, result, turning=False, power=1, factor=1 / 4)
    if diffusion := result.fixed().get("diffusion"):
        axes.axhspan(*diffusion.interval, color="C2", alpha=0.25, label="D, 95% interval")
        axes.legend(handles=axes.patches)
    axes.set(title="Apparent diffusion", ylabel="MSD / (4 lag) (µm²/s)")
    axes.set_ylim(bottom=0)


def _turning(axes: Axes, result: Calibration) -> None:
    _curve(axes, result, turning=True, power=2)
    axes.set(title="Turning between displacements", ylabel="cross product / lag² (µm²/s²)")


def _orientation(axes: Axes, result: Calibration) -> None:
    orientations = result.orientations
    assert orientations is not None
    decay, log_level = orientations.line(result.first_lag)
    fit = np.exp(log_level.value - decay.value.real * orientations.lags)
    size = orientations.log_correlation.real.exp()
    _draw_fit(axes, result, orientations.lags, size.value, size.stderr, fit)
    axes.set(title="Memory of the orientation", ylabel="|⟨exp(i Δθ)⟩|", ylim=(0, 1.05))
