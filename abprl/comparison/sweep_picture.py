"""Results against the numbers that were swept: curves for one, and a phase diagram for two."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abprl._support import checks
from abprl.comparison.drawing import PLAIN_TEXT, line_style, panels
from abprl.comparison.estimates import Estimator
from abprl.comparison.groups import Comparison, Group
from abprl.errors import BadValue
from abprl.statistics import Interval
from abprl.tables import number_in, printable

MOST_TICKS = 8


class Point(NamedTuple):
    """A group's `value`, at the `place` that its one or two swept numbers give it."""

    place: tuple[float, ...]
    value: Interval


def swept_numbers(comparison: Comparison) -> list[str]:
    """The numbers that differ, without those that merely follow from the ones before them."""
    groups = [group for group in comparison.groups if group.runs]
    swept: list[str] = []
    for key in comparison.shown:
        if all(_place(group, [key]) for group in groups) and not _follows(key, swept, groups):
            swept.append(key)
    return swept


def chosen_axes(comparison: Comparison, against: Sequence[str] | None) -> list[str]:
    """`against` once it is checked, or else the swept numbers if there are one or two."""
    if against is None:
        swept = swept_numbers(comparison)
        return swept if len(swept) <= 2 else []
    groups = [group for group in comparison.groups if group.runs]
    numbers = [key for key in comparison.keys if len({_place(g, [key]) for g in groups} - {()}) > 1]
    if not (numbers and len(set(against)) == len(against) in (1, 2)):
        raise BadValue("against", against, "one or two numbers that differ between the runs")
    axes = [checks.choice("against", key, numbers) for key in against]
    if not any(_place(group, axes) for group in groups):
        raise BadValue("against", against, "two numbers that occur in one run")
    return axes


def sweep_picture(
    comparison: Comparison, axes: Sequence[str], figures: Sequence[str], estimator: Estimator
) -> Figure | None:
    """Each of `figures` against the one or two settings `axes`. None if no figure is a number.

    Any other setting that differs gets lines of its own, or in a phase diagram panels.
    """
    groups = [group for group in comparison.groups if group.runs and _place(group, axes)]
    others = [key for key in comparison.shown if not _follows(key, axes, groups)]
    apart = others if len(axes) == 2 else [key for key in others if key in comparison.unrelated]
    within = [key for key in others if key not in apart]
    data: dict[tuple[str, str], dict[str, list[Point]]] = {}
    for name in figures:
        for group in sorted(groups, key=lambda group: _place(group, axes)):
            if value := estimator.mean(group, name):
                lines = data.setdefault((name, group.label(apart)), {})
                lines.setdefault(group.label(within), []).append(Point(_place(group, axes), value))
    if not data:
        return None
    labels = list(dict.fromkeys(group.label(within) for group in groups))
    with matplotlib.rc_context(PLAIN_TEXT):
        figure, grid = panels(len(data), legend_lines=len(labels) if within else 0)
        handles = {}
        for panel, ((name, title), lines) in zip(grid, data.items(), strict=True):
            panel.set_title(textwrap.fill(printable(title), 45), fontsize="medium")
            panel.set_xlabel(printable(axes[0]))
            panel.set_ylabel(printable(axes[1] if len(axes) == 2 else name))
            if len(axes) == 2:
                figure.colorbar(_draw_phases(panel, lines[""]), ax=panel, label=printable(name))
                continue
            _set_scale(panel, "x", [point.place[0] for line in lines.values() for point in line])
            for label, line in lines.items():
                handles[label] = _draw_line(panel, line, labels.index(label))
        if within:
            texts = [printable(label) or "the others" for label in handles]
            figure.legend(handles.values(), texts, loc="outside lower center", frameon=False)
        about = f"Means with their {estimator}" if len(axes) == 1 else "Means; dots mark the runs"
        figure.suptitle(about, fontsize="medium")
    return figure


def _place(group: Group, keys: Sequence[str]) -> tuple[float, ...]:
    """Empty unless every one of these settings is a number."""
    numbers = [number_in(group.settings.get(key, "")) for key in keys]
    return () if None in numbers else tuple(number for number in numbers if number is not None)


def _follows(key: str, causes: Sequence[str], groups: Sequence[Group]) -> bool:
    cases = {(_place(group, causes), group.settings.get(key)) for group in groups}
    return len(cases) == len({place for place, _ in cases})


def _draw_line(panel: Axes, line: Sequence[Point], index: int) -> Any:
    mean, low, high = np.array([point.value for point in line]).T
    bars = np.abs([mean - low, high - mean])
    x = [point.place[0] for point in line]
    return panel.errorbar(x, mean, bars, marker="o", markersize=4, capsize=2, **line_style(index))


def _draw_phases(panel: Axes, points: Sequence[Point]) -> Any:
    """A cell about each point, in the settings' own units. Where no run finished, it is grey."""
    x, y = np.array([point.place for point in points]).T
    (xs, columns), (ys, rows) = (np.unique(one, return_inverse=True) for one in (x, y))
    means = np.full((len(ys), len(xs)), math.nan)
    means[rows, columns] = [point.value.mean for point in points]
    edges = _edges(xs, _set_scale(panel, "x", xs)), _edges(ys, _set_scale(panel, "y", ys))
    panel.set_facecolor("0.85")
    mesh = panel.pcolormesh(*edges, means, shading="flat")
    panel.plot(x, y, "o", color="white", markeredgecolor="black", markersize=3, markeredgewidth=0.5)
    return mesh


def _set_scale(panel: Axes, direction: str, values: Any) -> bool:
    """Logarithmic, and then True, if the values span a decade and lie more evenly that way."""

    def unevenness(places: np.ndarray) -> float:
        return float(np.diff(places).max() / np.diff(places).min())

    values = np.unique(values)
    is_wide = len(values) > 2 and values[-1] >= 10 * values[0] > 0
    logarithmic = bool(is_wide and unevenness(np.log(values)) < unevenness(values))
    panel.set(**{f"{direction}scale": "log" if logarithmic else "linear"})
    if logarithmic and len(values) <= MOST_TICKS:
        axis = panel.xaxis if direction == "x" else panel.yaxis
        axis.set_ticks(values, [f"{value:g}" for value in values])
        axis.set_ticks([], minor=True)
    return logarithmic


def _edges(centres: np.ndarray, logarithmic: bool) -> np.ndarray:
    """Halfway between neighbours, and as far again beyond the ends."""
    if logarithmic:
        return np.exp(_edges(np.log(centres), logarithmic=False))
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
