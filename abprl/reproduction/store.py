"""Finished points on disk, and the processes that make the missing ones."""

import hashlib
import io
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import zipfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import asdict
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import torch

from abprl import __version__
from abprl._support import checks
from abprl._support.memory import shared_memory_limit
from abprl._support.threads import available_cores
from abprl.errors import SimulationError
from abprl.reproduction.points import Point, Result
from abprl.runs import storage
from abprl.runs.locking import sole_writer
from abprl.runs.progress import Progress

# A process needs about 440 MB, most of it for torch and Numba.
BYTES_PER_PROCESS = 500e6
# Python's pools can wait for no more there.
MOST_WORKERS_ON_WINDOWS = 61


def worker_count(workers: int | None) -> int:
    """`workers`, or one for each available core, but no more than the machine can hold."""
    wanted = available_cores() if workers is None else checks.count("workers", workers)
    limits = {"the memory": max(1, shared_memory_limit() / BYTES_PER_PROCESS - 1)}
    if sys.platform == "win32":
        limits["Windows"] = MOST_WORKERS_ON_WINDOWS
    cause = min(limits, key=limits.__getitem__)
    count = int(min(wanted, limits[cause]))
    if count < wanted:
        print(f"Using {count} of {wanted} workers: {cause} allows no more.", file=sys.stderr)
    return count


class PointStore:
    """Keeps each point under a hash of abprl's version and of all the point's fields.

    Attributes:
        simulated: How many points `complete` has had to make.
    """

    def __init__(self, folder: Path, workers: int = 1) -> None:
        self.folder, self.workers = folder, workers
        self.simulated = 0

    def path(self, point: Point) -> Path:
        kind = type(point).__name__
        identity = json.dumps([__version__, kind, asdict(point)], sort_keys=True)
        return self.folder / f"{kind}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.npz"

    def load(self, point: Point) -> Result | None:
        """None for a point that is missing or damaged: it is simply made again."""
        try:
            with np.load(io.BytesIO(self.path(point).read_bytes()), allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def result(self, point: Point) -> Result:
        """The stored result, simulated first if need be."""
        path = self.path(point)
        with storage.writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        if (stored := self.load(point)) is not None:
            return stored
        torch.set_num_threads(1)
        began = time.process_time()
        result = {name: np.asarray(value) for name, value in point.simulate().items()}
        result["cpu_seconds"] = np.asarray(time.process_time() - began)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **result)
        # Another command may share this folder.
        with sole_writer(self.folder, patience=60):
            storage.write_atomically(path, buffer.getvalue())
        return result

    def complete(self, points: Sequence[Point], unit: str) -> None:
        """Simulate those of `points` that are not stored yet."""
        distinct = {self.path(point): point for point in points}.values()
        missing = [point for point in distinct if self.load(point) is None]
        if not missing:
            return
        with closing(Progress(len(distinct), unit, len(distinct) - len(missing))) as progress:
            for _ in self._simulate(missing):
                self.simulated += 1
                progress.advance()

    def _simulate(self, points: list[Point]) -> Iterator[Result]:
        if min(self.workers, len(points)) == 1:
            yield from map(self.result, points)
            return
        with _pool(min(self.workers, len(points))) as pool:
            for future in as_completed([pool.submit(self.result, point) for point in points]):
                yield future.result()


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Processes that end at once when this one leaves the context, or is killed."""
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _follow_parent, (lifeline,))
    try:
        yield pool
        pool.shutdown()
    except BrokenProcessPool:
        raise SimulationError(
            "A worker process was killed, perhaps for lack of memory. Finished points are kept:"
            " run the command again, with workers=1 if it recurs."
        ) from None
    finally:
        our_end.close()
        pool.shutdown()


def _follow_parent(lifeline: Connection) -> None:
    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to report.
    threading.Thread(target=wait, daemon=True).start()
