"""The time that goes into compiling kernels, so that it can be announced and counted apart."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []
_begun: list[float] = []
_seconds = 0.0


def seconds() -> float:
    """How long this process has spent compiling so far."""
    return _seconds


@contextmanager
def announcing(callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` whenever a compilation starts."""
    _listeners.append(callback)
    try:
        yield
    finally:
        _listeners.remove(callback)


def begin() -> None:
    """Mark the start of a compilation. One may lie inside another."""
    if not _begun:
        for callback in _listeners:
            callback()
    _begun.append(time.perf_counter())


def end() -> None:
    global _seconds
    began = _begun.pop()
    if not _begun:
        _seconds += time.perf_counter() - began
