"""Keeping compiled code on disk. No trouble with the cache stops a run: it only compiles again."""

import hashlib
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache

_CHECKSUM_BYTES = 32


@cache
def _warn(reason: str) -> None:
    print(
        f"warning: compiled code cannot be kept ({reason}), so every run compiles it again."
        " Set NUMBA_CACHE_DIR to a folder that you can write to.",
        file=sys.stderr,
    )


@contextmanager
def _saving() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        _warn(error.strerror or "the cache cannot be written")


class _ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged file surfaces as nearly any kind of error.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with _saving():
            super().save_overload(sig, data)


def numba_cache(function: Callable[..., Any]) -> Any:
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):
        _warn("no folder for it can be written")
        return NullCache()


def cached_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, kept under `name` in the folder that Numba has chosen."""
    folder = numba_cache(cached_bytes).cache_path
    if folder is None:
        return make()
    path = Path(folder, name)
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    content, partial = make(), path.with_name(f"{name}.{uuid.uuid4().hex[:12]}")
    with _saving():
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return content
