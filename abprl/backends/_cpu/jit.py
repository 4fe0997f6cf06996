"""How this package calls Numba. Fast-math stays off, so that checks for NaN survive."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from abprl._support import compiling
from abprl.backends._cpu import target
from abprl.backends._cpu.cache import numba_cache

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HERE = Path(__file__).parent
# Nothing of these goes into what Numba compiles.
_APART = ("writer.py", "phases.py", "bounce.py", "packing.py", "backend.py")
_FOLDERS = (_HERE, _HERE.parents[1] / "physics", _HERE.parents[1] / "_graph")
_SOURCES = sorted(p for folder in _FOLDERS for p in folder.rglob("*.py") if p.name not in _APART)
_SOURCE_DIGEST = hashlib.sha1(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


class _Stopwatch(event.Listener):
    def on_start(self, _: event.Event) -> None:
        compiling.begin()

    def on_end(self, _: event.Event) -> None:
        compiling.end()


event.register("numba:compile", _Stopwatch())


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel that allocates nothing and is merged into its caller."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def hot(function: Callable[..., Any]) -> Any:
    """A routine that allocates nothing, and so can skip counting references to arrays."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls."""
    return register_jitable(**_OPTIONS)(function)


def threaded(function: Callable[..., Any]) -> Any:
    """A routine whose `prange` loop runs on Numba's threads."""
    # It would inherit `_nrt` from its caller, and reductions allocate.
    return numba.njit(parallel=True, **_OPTIONS | {"_nrt": True})(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache watches only the kernel's own file, and would outlive a change to the others.
    function.__qualname__ += f"_{_SOURCE_DIGEST}_{target.FINGERPRINT}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = numba_cache(function)
    return compiled
