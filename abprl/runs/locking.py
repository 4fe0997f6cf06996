"""One writer to a folder at a time, also on file systems that cannot lock."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from filelock import FileLock, SoftFileLock, Timeout

from abprl._support.warning import warn
from abprl.errors import StoredFileError
from abprl.runs import storage

LOCK, MARKER = ".lock", ".writing"


@contextmanager
def sole_writer(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Make `folder` and keep other writers out, after waiting up to `patience` seconds for them.

    The system frees the lock when its process ends, however. Where it has no locks, a marker file
    stands in, which a killed process leaves behind.
    """
    with storage.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        can_lock = _can_lock(folder)
        lock = FileLock(folder / LOCK) if can_lock else SoftFileLock(folder / MARKER)
        try:
            lock.acquire(timeout=patience)
        except Timeout:
            stale = f" If it has died, remove the file {folder / MARKER}."
            raise StoredFileError(
                f"Another process is writing to {folder}. Wait for it, or stop it."
                + ("" if can_lock else stale)
            ) from None
    try:
        if not (can_lock or patience):
            warn(
                f"The file system of {folder} cannot lock files. If this process is killed, you"
                f" may have to remove {folder / MARKER} before you carry on."
            )
        yield
    finally:
        lock.release()


def _can_lock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # ENOSYS, ENOLCK or EOPNOTSUPP: nobody else holds this file.
            return False
    return True
