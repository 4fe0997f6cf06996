"""What a server saw and did, as a table that `abprl calibrate` reads."""

import csv
import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from abprl._support.warning import warn
from abprl.errors import StoredFileError
from abprl.runs.storage import writing
from abprl.tables import as_csv

HEADINGS = ("frame", "time (s)", "id", "x (um)", "y (um)", "angle (rad)", "action")
LONGEST_LINE = 4096


class FrameLog:
    """A row for each particle in each frame. An earlier log in `path` is continued.

    Args:
        path: The CSV file.
        period: The seconds from one frame to the next.
    """

    def __init__(self, path: Path | str, period: float) -> None:
        self._path, self._period = Path(path), period
        self._frame, self._time = -1, -period
        with writing(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("a+b", buffering=0)
            try:
                self._continue()
            except BaseException:
                self.close()
                raise

    def pause(self, seconds: float) -> None:
        """Leave out the frames of a break, so that no move across it passes for a single step."""
        missed = max(0, round(seconds / self._period) - 1)
        self._frame, self._time = self._frame + missed, self._time + missed * self._period

    def add(self, ids: np.ndarray, poses: np.ndarray, actions: Sequence[str | None]) -> None:
        """One frame, with rows of x and y in µm and the angle in radians."""
        self._frame, self._time = self._frame + 1, self._time + self._period
        if self._file.closed:
            return
        rows = (
            (self._frame, self._time, *map(_cell, (one, *pose)), action)
            for one, pose, action in zip(ids.tolist(), poses.tolist(), actions, strict=True)
        )
        try:
            self._write(as_csv(rows, digits=10))
        except OSError as error:
            # The experiment matters more than its record.
            warn(f"The log {self._path} ends before frame {self._frame}: {error.strerror}.")
            self.close()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _write(self, content: bytes) -> None:
        while content:
            content = content[self._file.write(content) :]

    def _continue(self) -> None:
        file, header = self._file, as_csv([HEADINGS])
        size = file.seek(0, os.SEEK_END)
        if not size:
            self._write(header)
            return
        file.seek(0)
        if file.read(len(header)) != header:
            raise StoredFileError(f"{self._path} holds something else. Choose another log.")
        file.seek(max(0, size - 2 * LONGEST_LINE))
        *lines, cut_short = file.read().split(b"\n")
        if len(lines) > 1:
            try:
                frame, seconds, *_ = next(csv.reader([lines[-1].decode()]))
                self._frame, self._time = int(frame), float(seconds)
            except (ValueError, csv.Error):
                raise StoredFileError(f"{self._path} ends in a damaged row.") from None
            self.pause(time.time() - self._path.stat().st_mtime)
        file.truncate(size - len(cut_short))


def _cell(number: float) -> float | int | None:
    if not math.isfinite(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
