"""A row of numbers per episode, in metrics.csv and for TensorBoard."""

import csv
import io
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from abprl._support.warning import warn
from abprl.errors import SimulationError
from abprl.runs.board import REWARD_CHART, Board
from abprl.runs.folder import METRICS, RunFolder
from abprl.runs.storage import DamagedFile, read_bytes
from abprl.tables import FORMULA_STARTS as FORMULA_STARTS  # a released import path
from abprl.tables import as_csv, from_text
from abprl.tables import as_text as as_text

FLUSH_SECONDS = 1.0


class MetricsLog:
    """Keeps the first `episodes` rows of an earlier log, and drops any after them."""

    def __init__(self, folder: Path, settings: Mapping[str, Any], episodes: int = 0) -> None:
        path = folder / METRICS
        self._names, size = _extent(path, episodes) if episodes else ([], 0)
        # A later release may log more than the one that began the file.
        self._logged: set[str] | None = None
        self._flushed = time.monotonic()
        with ExitStack() as files:
            self._file = files.enter_context(path.open("ab"))
            self._file.truncate(size)
            self.board = files.enter_context(closing(Board(folder, episodes)))
            self.board.add_settings(settings)
            for episode, row in enumerate(islice(_rows(path), 1, None)):
                self._show(episode, dict(zip(self._names, map(float, row[1:]), strict=True)))
            self._files = files.pop_all()

    def add(self, episode: int, metrics: Mapping[str, float]) -> None:
        if not self._names:
            self._names = list(metrics)
            self._file.write(as_csv([["episode", *metrics]]))
        if self._logged is None:
            self._logged = {*self._names, *metrics}
            if novel := [name for name in metrics if name not in self._names]:
                warn(f"{METRICS} has no column for {', '.join(novel)}: see TensorBoard for that.")
        if changed := metrics.keys() ^ self._logged:
            raise SimulationError(
                f"Episode {episode} logs other names than the first ({', '.join(sorted(changed))})."
                " A learner's end_episode must return the same names every time."
            )
        self._file.write(as_csv([[episode, *(float(metrics[name]) for name in self._names)]]))
        self._show(episode, metrics)
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            self._flush()

    def sync(self) -> None:
        """Put every row on the disk, as a checkpoint presumes."""
        self._flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._files.close()

    def _show(self, episode: int, metrics: Mapping[str, float]) -> None:
        headline = {REWARD_CHART: metrics["reward"]} if "reward" in metrics else {}
        self.board.add(episode, {**metrics, **headline})

    def _flush(self) -> None:
        self._file.flush()
        self.board.flush()
        self._flushed = time.monotonic()


def read_metric(folder: Path, name: str) -> np.ndarray:
    """One column of metrics.csv, a value per episode."""
    rows = _rows(folder / METRICS)
    column = [from_text(cell) for cell in next(rows)].index(name)
    return np.fromiter((float(row[column]) for row in rows), dtype=float)


def read_metrics(folder: RunFolder) -> dict[str, np.ndarray]:
    """Every column of metrics.csv. A row that is still being written is left out."""
    path = folder.existing(METRICS)
    content = read_bytes(path)
    try:
        text = content[: content.rfind(b"\n") + 1].decode("utf-8-sig")
        rows = csv.reader(io.StringIO(text, newline=""))
        columns = as_columns(next(rows, []), [row for row in rows if row])
    except (ValueError, csv.Error):
        raise DamagedFile(f"{path} is damaged: it is not a table of numbers.") from None
    return {name: one.astype(int) if name == "episode" else one for name, one in columns}


def as_columns(header: list[str], rows: list[list[str]]) -> list[tuple[str, np.ndarray]]:
    """Each name with its numbers. Ragged rows and other text raise a ValueError."""
    table = np.array(rows, dtype=float).reshape(len(rows), len(header))
    return list(zip(map(from_text, header), table.T, strict=True))


def final_mean(series: np.ndarray) -> float:
    """The mean over the last tenth of the episodes."""
    return float(series[-max(1, len(series) // 10) :].mean())


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        yield from csv.reader(file)


def _extent(path: Path, episodes: int) -> tuple[list[str], int]:
    """The names of the metrics, and the bytes up to the end of the first `episodes` rows."""
    whole = 0
    try:
        with path.open("rb") as file:
            rows = csv.reader(line.decode("utf-8-sig") for line in file if line.endswith(b"\n"))
            header = next(rows, [])
            for row in rows:
                numbers = [float(cell) for cell in row]
                if len(numbers) != len(header) or numbers[0] != whole:
                    break
                whole += 1
                if whole == episodes:
                    return [from_text(name) for name in header[1:]], file.tell()
    except (FileNotFoundError, ValueError, csv.Error):
        pass
    raise DamagedFile(
        f"{path} has {whole} good rows, but the checkpoint follows episode {episodes}."
        " Restore the file, or delete the checkpoints to train again from the start."
    )
