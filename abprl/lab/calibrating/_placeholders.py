"""Rows that a tracker writes where it has no position or no track.

They are known by how they behave, since each tool spells them in a way of its own.
"""

import numpy as np
import pandas as pd

from abprl.lab.calibrating._cleaning import JUMP

# Whatever is less probable than this did not happen by chance.
_CHANCE = 1e-6
# A diffusing particle makes a step of this many usual ones with a probability of 2^-25.
_LEAP = 5


def without_placeholders(rows: pd.DataFrame, clock: str, notes: list[str]) -> pd.DataFrame:
    """`rows` in the order of the tracks, and of the column `clock` within each."""
    rows = rows.sort_values(["id", clock]).drop_duplicates(["id", clock, "x", "y"])
    if (filled := _at_a_filler(rows)).any():
        places = ", ".join(f"({x:g}, {x:g})" for x in rows["x"][filled].unique()[:3])
        notes.append(f"Rows of padding at {places} were left out: {filled.sum()}.")
        rows = rows[~filled]
    if (repeated := _repeated(rows)).any():
        notes.append(f"Rows of padding that repeat a position were left out: {repeated.sum()}.")
        rows = rows[~repeated]
    if (scattered := _scattered(rows)).any():
        notes.append(
            "Spots that share an id, but lie scattered and form no track, were left out:"
            f" {scattered.sum()}, as in line {rows.index[scattered][0]}."
        )
    return rows[~scattered]


def _steps(rows: pd.DataFrame) -> pd.Series:
    """The length of the step that led to each row. It is NaN at the start of a track."""
    moves = rows.groupby("id")[["x", "y"]].diff()
    return np.hypot(moves["x"], moves["y"])


def _at_a_filler(rows: pd.DataFrame) -> np.ndarray:
    """Such as 0, 0 or -1, -1: one number for both x and y, which tracks do not walk to."""
    suspect = (rows["x"] == rows["y"]).to_numpy()
    if not suspect.any():
        return suspect
    x, steps = rows["x"].to_numpy(), _steps(rows).to_numpy()
    moved, came_from = steps > 0, np.roll(suspect, 1)
    real = pd.Series(np.where(moved & ~suspect & ~came_from, steps, np.nan))
    leaps = steps / real.groupby(rows["id"].to_numpy()).transform("median").to_numpy()
    arriving, leaving = moved & suspect & ~came_from, moved & came_from & ~suspect
    numbers = np.concatenate([x[arriving], np.roll(x, 1)[leaving]])
    usual = pd.Series(np.concatenate([leaps[arriving], leaps[leaving]])).groupby(numbers).median()
    # Near the origin the leap to it is short, but the rest there still gives it away.
    fillers = [*usual.index[usual > _LEAP], *np.unique(x[suspect & _repeated(rows)])]
    # One leap to a place within the picture is more likely a wrong link.
    is_alone = (x > 0) & ~rows.duplicated(["x", "y"], keep=False).to_numpy()
    return suspect & np.isin(x, fillers) & ~is_alone


def _repeated(rows: pd.DataFrame) -> np.ndarray:
    """The copies of a track's first or last position, if there are more than chance explains."""
    steps, ids = _steps(rows), rows["id"].to_numpy()
    resting, starts = (steps == 0).to_numpy(), steps.isna().to_numpy()
    if not resting.any():
        return resting

    def per_track(values: pd.Series, summary: str) -> np.ndarray:
        return values.groupby(ids).transform(summary).to_numpy()

    stay = np.cumsum(~resting) - 1
    copies = np.bincount(stay)[stay] - 1
    # How probable a step of 0 is, by the rest of the track and by how finely it is rounded.
    others = (per_track(steps == 0, "sum") - copies + 1) / (per_track(steps, "size") - copies)
    changes = rows.groupby("id")[["x", "y"]].diff().abs()
    rounding = per_track(changes.where(changes > 0).min(axis=1), "min")
    rounded = (rounding / per_track(steps.where(steps > 0), "median")) ** 2
    padded = copies * np.log(np.minimum(others, rounded)) < np.log(_CHANCE)
    leading, trailing = (np.isin(stay, stay[end]) for end in (starts, np.roll(starts, -1)))
    # Of a track's first rows, it is the last that was measured.
    return padded & ((leading & np.roll(resting, -1)) | (trailing & resting))


def _scattered(rows: pd.DataFrame) -> np.ndarray:
    """The spots of an id whose steps are jumps across all the area that it covers."""
    steps = _steps(rows).groupby(rows["id"].to_numpy()).median()
    spread = np.sqrt(rows.groupby("id")[["x", "y"]].var().sum(axis=1))
    field = np.hypot(rows["x"].std(), rows["y"].std())
    # Among stuck particles, one that moves makes long steps too, but not across the picture.
    longest = max(JUMP * steps.quantile(0.5, interpolation="lower"), field / 20)
    return rows["id"].isin(steps.index[(steps > longest) & (steps > spread / 2)]).to_numpy()
