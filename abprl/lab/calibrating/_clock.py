"""Frame numbers and the time between frames, from a table's columns and the options."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from abprl.lab.calibrating._table import TrackError
from abprl.lab.calibrating.tracks import BREAK

_USUAL_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
# A camera's stated rate may differ by this share from that of its clock.
_AGREEMENT = 0.03


def unit_by_rate(path: Path, rows: pd.DataFrame, heading: str, interval: float) -> str:
    """The unit of times that state none: the one in which they step by a frame, or "frames"."""
    wait = _usual_wait(path, rows["id"].to_numpy(), rows["time"].to_numpy())[0]
    if not (rows["time"] % 1).any() and round(wait) == 1:
        return "frames"
    for unit, second in _USUAL_UNITS.items():
        if math.isclose(wait * second, interval, rel_tol=_AGREEMENT):
            return unit
    raise TrackError(
        f"The column {heading} in {path} states no unit, and its steps of {wait:.4g} do not match"
        " --frame-rate in any. Give its unit, as in --time-unit ms, in place of --frame-rate. If it"
        f' counts frames, say --columns "frame={heading}".'
    )


def counted_frames(
    path: Path,
    rows: pd.DataFrame,
    times: np.ndarray | None,
    interval: float | None,
    notes: list[str],
) -> tuple[np.ndarray, float]:
    """The frame numbers, with a break wherever the recording paused, and their interval."""
    counts = rows["frame"]
    if len(odd := counts[(counts % 1 != 0) | (counts.abs() > 1e15)]):
        raise TrackError(
            f"Line {odd.index[0]} of {path} has the frame {odd.iloc[0]:g}, which is no frame's"
            " number. If that column holds times, say --columns time=NAME frame=none."
        )
    frame = (counts - counts.min()).to_numpy(np.int64)
    if times is None:
        assert interval is not None
        return frame, interval
    clock = pd.Series(times).groupby(frame).median().dropna()
    waits, steps = np.diff(clock), np.diff(clock.index)
    usual = np.median(waits / steps) if len(waits) else 0.0
    if usual <= 0:
        if interval is not None:
            return frame, interval
        raise TrackError(f"The time in {path} does not grow with the frame. Give --frame-rate.")
    paused = np.abs(waits - usual * steps) > 1.5 * usual
    stated = float(waits[~paused].sum() / steps[~paused].sum())
    if paused.any():
        notes.append(f"Pauses in the recording, at which tracks were broken: {paused.sum()}.")
        frame = frame + BREAK * np.searchsorted(clock.index[1:][paused], frame, side="right")
    return frame, _chosen(stated, interval, notes)


def timed_frames(
    path: Path, ids: np.ndarray, times: np.ndarray, interval: float | None, notes: list[str]
) -> tuple[np.ndarray, float]:
    """Frame numbers and their interval, for rows in the order of ids and times."""
    stated, waits = _usual_wait(path, ids, times)
    if np.mean(np.abs(waits / stated - np.rint(waits / stated)) > 0.25) > 0.1:
        raise TrackError(
            f"The times in {path} are not evenly spaced, or are rounded too coarsely. Add a column"
            " of frame numbers."
        )
    if interval and stated != 1 and not math.isclose(stated, interval, rel_tol=_AGREEMENT):
        raise TrackError(
            f"{path} has no frame numbers, and its times give {1 / stated:.4g} frames a second."
            " Leave out --frame-rate, or correct the times with --time-unit."
        )
    # Counting along each track keeps a small error in the interval from adding up.
    steps = times / stated
    counted = np.concatenate([[0], np.cumsum(np.rint(np.diff(steps)))])
    first = np.searchsorted(ids, ids)
    frame = counted - counted[first] + np.rint(steps[first] - steps.min())
    return frame.astype(np.int64), _chosen(stated, interval, notes)


def _usual_wait(path: Path, ids: np.ndarray, times: np.ndarray) -> tuple[float, np.ndarray]:
    """The time from one row of a track to the next where none is missing, and all such times."""
    waits = np.diff(times)[np.diff(ids) == 0]
    waits = waits[waits > 0]
    if not len(waits):
        raise TrackError(f"The time in {path} does not change along any track.")
    usual = np.quantile(waits, 0.25, method="lower")
    return float(waits[(waits > 0.5 * usual) & (waits < 1.6 * usual)].mean()), waits


def _chosen(stated: float, given: float | None, notes: list[str]) -> float:
    if given is None and stated == 1:
        notes.append(
            "The file has exactly one frame a second, which ImageJ also writes when it does not"
            " know the rate. If that is wrong, give --frame-rate."
        )
    if given is not None and abs(given / stated - 1) > 0.01:
        notes.append(f"--frame-rate replaces the file's own {1 / stated:.4g} frames a second.")
    return given or stated
