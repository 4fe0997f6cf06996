"""Files that appear whole or not at all, carry a format version, and run no code on loading."""

import io
import json
import os
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from abprl import __version__
from abprl.errors import StoredFileError

FORMAT_VERSION = 1


class DamagedFile(StoredFileError):
    """A file is cut short, corrupted, or not of the kind that its name promises."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a full disk, a missing permission and the like in one line."""
    try:
        yield
    except OSError as error:
        raise StoredFileError(f"Cannot write {path}: {error.strerror or error}.") from error


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StoredFileError(f"Cannot read {path}: {error.strerror}.") from error


def write_atomically(path: Path, content: bytes, keep_old_as: Path | None = None) -> None:
    """Nothing that is already stored is touched until all of `content` is on the disk."""
    partial = path.with_name(path.name + ".partial")
    with writing(path):
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if keep_old_as and path.exists():
                path.replace(keep_old_as)
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


def check_format(path: Path, version: object) -> None:
    """Refuse the file `path` if its format `version` is missing, or newer than this abprl's."""
    if not isinstance(version, int):
        raise DamagedFile(f"{path} was not written by abprl: it has no format version.")
    if version > FORMAT_VERSION:
        raise StoredFileError(
            f"{path} is in format {version}, from a newer abprl. This one ({__version__}) reads"
            f" formats up to {FORMAT_VERSION}: upgrade it."
        )


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Replace the file in one step with `content` and the format version."""
    text = json.dumps({"format": FORMAT_VERSION} | content, indent=2, ensure_ascii=False)
    write_atomically(path, (text + "\n").encode(errors="backslashreplace"))


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` wrote. A damaged file, or one in a newer format, is refused."""
    try:
        content = json.loads(read_bytes(path))
    except ValueError:
        raise DamagedFile(f"{path} is cut short, damaged or not JSON.") from None
    check_format(path, content.get("format") if isinstance(content, dict) else None)
    return content


def save_tensors(
    path: Path, holds: str, content: dict[str, Any], keep_old_as: Path | None = None
) -> None:
    """Store tensors and plain values; `holds` says what they are, such as "policy"."""
    import torch

    buffer = io.BytesIO()
    torch.save({"format": FORMAT_VERSION, "holds": holds, "content": content}, buffer)
    write_atomically(path, buffer.getvalue(), keep_old_as)


def load_tensors(path: Path, holds: str) -> dict[str, Any]:
    """What `save_tensors` wrote under the label `holds`, after a test of its checksums."""
    import torch

    content = read_bytes(path)
    try:
        # torch writes a checksum for every record of its archive, but never reads one. It is given
        # a copy of what has been checked, since a damaged header can make it skip a record.
        checked = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(checked, "w") as copy:
            for record in archive.infolist():
                copy.writestr(record.filename, archive.read(record))
        checked.seek(0)
        stored = torch.load(checked, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise StoredFileError(
            f"{path} holds more than tensors and plain values. It is not loaded, since that"
            " could run code."
        ) from None
    except MemoryError:
        raise
    except Exception:  # Damage surfaces as nearly any kind of error.
        raise DamagedFile(f"{path} is cut short, damaged or not a {holds} of abprl.") from None
    check_format(path, stored.get("format") if isinstance(stored, dict) else None)
    if stored.get("holds") != holds:
        raise DamagedFile(f"{path} holds a {stored.get('holds')}, not a {holds}.")
    return stored["content"]
