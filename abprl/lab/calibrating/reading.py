"""From a tracker's table to tracks in micrometres and seconds. No scale is ever guessed."""

from collections.abc import Mapping
from math import isclose
from pathlib import Path

import numpy as np
import pandas as pd

from abprl._support import units
from abprl.errors import BadValue
from abprl.lab.calibrating._clock import counted_frames, timed_frames, unit_by_rate
from abprl.lab.calibrating._placeholders import without_placeholders
from abprl.lab.calibrating._table import Table, TrackError, read_table
from abprl.lab.calibrating.tracks import BREAK, Tracks

_UNCALIBRATED = ("", "px", "pix", "pixel", "pixels", "frame", "frames")
_WIDEST_VIEW = 1e5  # In µm.


def read_tracks(
    path: Path,
    *,
    pixel_size: str | None = None,
    frame_rate: str | float | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> tuple[Tracks, list[str]]:
    """Read a table of tracks. The arguments are the options of `abprl calibrate`.

    Returns:
        The tracks, and sentences on whatever was left out or looks doubtful.
    """
    pixel = None
    if pixel_size is not None:
        pixel = units.positive_quantity("--pixel-size", pixel_size, units.PIXEL_SIZE)
    interval = None if frame_rate is None else 1 / _frames_per_second(frame_rate)
    table = read_table(path, columns or {}, encoding)
    _take_times_for_times(table)
    notes: list[str] = []
    rows = _linked_rows(path, table, notes)
    second = _unit(table, "time", units.TIME, time_unit)
    scales = [_length_scale(table, axis, pixel, notes) for axis in "xy"]
    missing = []
    if None in scales:
        missing.append(
            'the size of a pixel, as in --pixel-size "0.35 um" ("1 um" if x and y are in µm)'
        )
    if interval is None and second is None:
        hint = f" (or --time-unit s for {table.headings['time']})" if "time" in rows else ""
        missing.append(f"the frames per second, as in --frame-rate 24{hint}")
    if missing:
        raise TrackError(f"{path} does not state its scale. Give {' and '.join(missing)}.")

    meanings = {"id": "the track"}
    meanings |= {axis: f"{axis}, in units of {scales[n]:g} um" for n, axis in enumerate("xy")}
    if "frame" not in rows and second is None:
        assert interval is not None
        heading = table.headings["time"]
        second = units.convert(
            1, table.units["time"] or unit_by_rate(path, rows, heading, interval), units.TIME
        )
        if second is None:
            rows = rows.rename(columns={"time": "frame"})
            table.headings["frame"] = heading
    times = None if second is None else rows["time"].to_numpy() * second
    if times is not None:
        meanings["time"] = f"the time, in units of {second:g} s"
    if "frame" in rows:
        frame, interval = counted_frames(path, rows, times, interval, notes)
    else:
        assert times is not None
        frame, interval = timed_frames(path, rows["id"].to_numpy(), times, interval, notes)
    rows = _without_branches(path, rows.assign(frame=frame), notes)
    if "action" in rows and rows["action"][rows["action"] >= 0].nunique() > 1:
        notes.append(
            "The particles took several actions, and the fit averages over them. To measure the"
            " free swimming speed, record them while they only swim."
        )
    track = np.unique(rows["id"], return_inverse=True)[1]
    stride = max(int(np.gcd.reduce(np.diff(rows["frame"])[np.diff(track) == 0] % BREAK)), 1)
    meanings["frame"] = "the frame's number" + f", in steps of {stride}" * (stride > 1)
    position = rows["x"].to_numpy() * scales[0] + 1j * rows["y"].to_numpy() * scales[1]
    if (width := np.ptp(position.real)) > _WIDEST_VIEW:
        notes.append(
            f"Check the unit of {table.headings['x']}: as read, the tracks lie {width / 1e6:.3g}"
            " metres apart, which is more than a microscope sees."
        )
    angle = None
    if radian := _angle_scale(table, rows, angle_unit):
        angle = rows["angle"].to_numpy() * radian
        meanings["angle"] = f"the orientation, in units of {radian:.4g} rad"
    taken = {meanings[role]: name for role, name in table.headings.items() if role in meanings}
    frame = rows["frame"].to_numpy() // stride
    return Tracks(track, frame, position, angle, interval * stride, track, taken), notes


def _frames_per_second(rate: str | float) -> float:
    text = str(rate).strip()
    try:
        with_unit = f"{text} Hz" if text.replace(",", "").replace(".", "").isdigit() else text
        return units.positive_quantity("--frame-rate", with_unit, units.FRAME_RATE)
    except BadValue:
        raise BadValue("--frame-rate", rate, "frames per second, such as 24 or 29.97") from None


def _worth(stated: str, dimension: units.Dimension) -> float | None:
    # In a header in capitals, S and MS are no siemens, and Mm is no megametre.
    return units.convert(1, stated.lower(), dimension)


def _take_times_for_times(table: Table) -> None:
    """A column in seconds holds no frame numbers, whatever it is called."""
    if _worth(table.units.get("frame", ""), units.TIME):
        table.rows["time"] = table.rows.pop("frame")
        for said in (table.headings, table.units):
            said["time"] = said.pop("frame")


def _unit(
    table: Table, role: str, dimension: units.Dimension, given: str | None = None
) -> float | None:
    """What one unit of a column is worth, by the option `given` or else by the file."""
    if given is not None:
        if role not in table.rows:
            raise TrackError(f"--{role}-unit is given, but there is no column for the {role}.")
        if (worth := units.convert(1, given, dimension)) is None:
            raise BadValue(f"--{role}-unit", given, f"the unit of {dimension.name}")
        return worth
    stated = table.units.get(role, "")
    if stated.lower() in _UNCALIBRATED:
        return None
    if (worth := _worth(stated, dimension)) is None:
        option = "--pixel-size" if role in ("x", "y") else f"--{role}-unit"
        raise TrackError(
            f'The column {table.headings[role]} is in "{stated}", which is not the unit of'
            f" {dimension.name}. Give {option}, or --encoding if the letters look wrong."
        )
    return worth


def _length_scale(table: Table, axis: str, pixel: float | None, notes: list[str]) -> float | None:
    if pixel is None:
        return _unit(table, axis, units.LENGTH) or _worth(table.unit_in_rows, units.LENGTH)
    stated = _worth(table.units[axis], units.LENGTH)
    if stated is not None and not isclose(stated, pixel):
        raise TrackError(
            f"The column {table.headings[axis]} is already in {table.units[axis]}, not in pixels."
            " Leave out --pixel-size, or correct the unit in the file."
        )
    # Imaris writes µm in its rows also where it does not know the size of a pixel.
    if axis == "x" and not isclose(_worth(table.unit_in_rows, units.LENGTH) or pixel, pixel):
        notes.append(f"--pixel-size replaces the file's own unit, {table.unit_in_rows}.")
    return pixel


def _linked_rows(path: Path, table: Table, notes: list[str]) -> pd.DataFrame:
    rows = table.rows
    if "frame" not in rows and "time" not in rows:
        raise TrackError(
            f"{path} has no column for the frame or the time. Name it, as in --columns frame=Slice."
        )
    advice = (
        "Link the spots into tracks first (trackpy.link, or a tracker in TrackMate), or name the"
        " column of track numbers, as in --columns id=Track."
    )
    clock = "frame" if "frame" in rows else "time"
    if "id" not in rows:
        if rows.dropna(subset=[clock, "x", "y"]).duplicated(clock).any():
            raise TrackError(
                f"The spots in {path} are not linked: no column names a track. {advice}"
            )
        notes.append("No column names a track, and no frame has two spots, so all are one track.")
        rows = rows.assign(id=0)
    linked = rows[rows["id"] >= 0]
    if "id" in table.headings and not linked["id"].duplicated().any():
        raise TrackError(
            f"The spots in {path} are not linked: no two have the same {table.headings['id']}."
            f" {advice}"
        )
    if len(linked) < len(rows):
        notes.append(f"Spots that belong to no track were left out: {len(rows) - len(linked)}.")
    needed = ["x", "y", clock]
    whole = linked.dropna(subset=needed)
    if whole.empty:
        raise TrackError(f"No row of {path} has all of {', '.join(needed)}.")
    if len(whole) < len(linked):
        notes.append(
            f"Rows without a position or a time were left out: {len(linked) - len(whole)}."
        )
    return without_placeholders(whole, clock, notes)


def _without_branches(path: Path, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    rows = rows.drop_duplicates(["id", "frame", "x", "y"])
    twice = rows[rows.duplicated(["id", "frame"])]
    if twice.empty:
        return rows
    branching = rows["id"].isin(twice["id"])
    if branching.mean() > 0.9:
        raise TrackError(
            f"The tracks in {path} have several positions in one frame, as in line"
            f" {twice.index[0]}. If the file joins several videos, give each track its own number."
            " If the tracks split or merge, link them again without that."
        )
    notes.append(
        "Tracks that split or merge, and so have two positions in one frame, were left out:"
        f" {twice['id'].nunique()}."
    )
    return rows[~branching]


def _angle_scale(table: Table, rows: pd.DataFrame, given: str | None) -> float | None:
    radian = _unit(table, "angle", units.ANGLE, given)
    if "angle" not in rows or rows["angle"].isna().all():
        return None
    if radian is None and rows["angle"].abs().max() > 2 * np.pi + 0.02:
        raise TrackError(
            f"The column {table.headings['angle']} goes beyond 2π and states no unit. Give"
            " --angle-unit deg or --angle-unit rad, or leave it out with --columns angle=none."
        )
    return radian or 1.0
