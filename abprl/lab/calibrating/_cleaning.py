"""What is set aside before a fit: wrong links, short tracks and stuck particles."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abprl.lab.calibrating._averages import displacements, from_the_others
from abprl.lab.calibrating._table import TrackError
from abprl.lab.calibrating.tracks import Tracks

SHORTEST_TRACK = 10
# A step this many times the usual one is a wrong link.
JUMP = 10
# A particle is stuck if its mean-square displacement is below this share of the others'.
STUCK_SHARE = 0.1
_STUCK_LAGS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128)
_PIECES = 6


def cleaned(tracks: Tracks, keep_stuck: bool, notes: list[str]) -> Tracks:
    """The tracks that are fit to use. What was done is added to `notes`."""
    short = tracks.lengths < SHORTEST_TRACK
    if short.all():
        raise TrackError(
            f"The tracks are too short to fix any parameter: the longest has"
            f" {tracks.lengths.max()} positions, and a fit needs at least {SHORTEST_TRACK}."
        )
    if short.any():
        notes.append(f"Tracks of under {SHORTEST_TRACK} positions were left out: {short.sum()}.")
    tracks = _broken_at_jumps(tracks.only(~short), notes)
    if not keep_stuck and (stuck := _stuck(tracks)).any():
        notes.append(
            f"Particles that are stuck or barely move were left out: {stuck.sum()} of {len(stuck)}."
            " --keep-stuck keeps them."
        )
        tracks = tracks.only(~stuck)
    return tracks if tracks.effective_number() > 2.5 else _cut_up(tracks, notes)


def _broken_at_jumps(tracks: Tracks, notes: list[str]) -> Tracks:
    within = np.diff(tracks.track) == 0
    steps = np.abs(np.diff(tracks.position))[within] / np.diff(tracks.frame)[within]
    if not steps.any():
        raise TrackError("The particles do not move at all: every track stays at one position.")
    own = pd.Series(steps).groupby(tracks.track[1:][within]).transform("median").to_numpy()
    starts = ~within
    starts[within] = jumps = steps > JUMP * np.maximum(own, np.median(steps[steps > 0]))
    if jumps.any():
        notes.append(
            f"Jumps of over {JUMP} usual steps, at which tracks were broken: {jumps.sum()}."
        )
    return replace(tracks, piece=np.concatenate([[0], np.cumsum(starts)]))


def _stuck(tracks: Tracks) -> np.ndarray:
    """A stuck particle rests in the picture if the liquid drifts, and drifts if the stage does."""
    size = len(tracks.lengths)
    stuck = np.zeros(size, bool)
    # Each track is judged at the longest lag that fits into it four times.
    judged_at = np.searchsorted(_STUCK_LAGS, tracks.lengths / 4, side="right") - 1
    for index in np.unique(judged_at):
        rows, moves = displacements(tracks, _STUCK_LAGS[index])
        if not len(rows):
            continue
        track = tracks.track[rows]
        relative, others = from_the_others(tracks, rows, moves)
        steady = moves - moves.mean() if size > 2 else moves
        views = (moves, steady, np.where(others > 1, relative, moves))
        squares = np.min([np.bincount(track, np.abs(v) ** 2, size) for v in views], axis=0)
        counts = np.bincount(track, minlength=size)
        still = np.zeros(size, bool)
        for _ in range(3):  # The stuck ones lower the mean that they are compared with.
            still = squares < STUCK_SHARE * counts * squares[~still].sum() / counts[~still].sum()
        stuck |= still & (judged_at == index)
    return stuck


def _cut_up(tracks: Tracks, notes: list[str]) -> Tracks:
    """An error over tracks needs three of them, so pieces stand in for them."""
    length = len(tracks.track) // _PIECES
    if length < SHORTEST_TRACK:
        raise TrackError(
            f"The tracks are too few and too short to fix any parameter. A fit needs three tracks"
            f" of {SHORTEST_TRACK} positions, or one of {_PIECES * SHORTEST_TRACK}."
        )
    notes.append(
        "One or two tracks hold most of the data, so they were cut into pieces to find the errors."
        " These errors leave out how particles differ, and swimming that keeps its direction"
        " throughout counts as drift."
    )
    place = np.arange(len(tracks.track)) - np.searchsorted(tracks.track, tracks.track)
    pieces = np.rint(tracks.lengths / length).clip(min=1).astype(int)[tracks.track]
    part = place * pieces // tracks.lengths[tracks.track]
    starts = (np.diff(tracks.track) != 0) | (np.diff(part) != 0)
    track = np.concatenate([[0], np.cumsum(starts)])
    return replace(tracks, track=track, piece=tracks.piece + track)
