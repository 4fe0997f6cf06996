"""A progress bar on a terminal, and plain lines elsewhere. Compiling counts as no progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from tqdm import tqdm

from abprl._support import compiling

PLAIN_LINES = 20
BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit}s{postfix}"


class Stopwatch:
    """Counts from now, or on from earlier readings, with the time spent compiling apart."""

    def __init__(self) -> None:
        self._began, self._compiled = time.perf_counter(), compiling.seconds()

    def add(self, seconds: float, compile_seconds: float) -> None:
        self._began -= seconds + compile_seconds
        self._compiled -= compile_seconds

    def seconds(self) -> float:
        return time.perf_counter() - self._began - self.compile_seconds()

    def compile_seconds(self) -> float:
        return compiling.seconds() - self._compiled


class Progress:
    """Counts up to `total` of `unit`, of which `done` are done already. Close it at the end."""

    def __init__(self, total: int, unit: str, done: int = 0) -> None:
        self._total, self._unit = total, unit
        self._first = self._done = done
        self._watch = Stopwatch()
        hidden = not sys.stderr.isatty()
        self._bar = tqdm(total=total, initial=done, unit=unit, bar_format=BAR, disable=hidden)
        self._listening = ExitStack()
        self._listening.enter_context(compiling.announcing(self._say_compiling))
        self._said_at: int | None = None

    def advance(self, status: str = "") -> None:
        self._done += 1
        if not self._bar.disable:
            self._bar.set_postfix_str(f"{status}  {self._left()}".strip(), refresh=False)
            self._bar.update()
        elif self._done % max(1, self._total // PLAIN_LINES) == 0 or self._done == self._total:
            _say(f"{self._unit} {self._done}/{self._total}", status, self._left())

    def close(self) -> None:
        self._listening.close()
        self._bar.close()

    def _left(self) -> str:
        pace = self._watch.seconds() / (self._done - self._first)
        return f"{tqdm.format_interval(pace * (self._total - self._done))} left"

    def _say_compiling(self) -> None:
        if not self._bar.disable:
            self._bar.set_postfix_str("compiling")
        elif self._said_at != self._done:
            self._said_at = self._done
            _say("compiling")


@contextmanager
def saying_compiling() -> Iterator[None]:
    """For work without a `Progress`: print one line if it has to compile."""
    once: Callable[[], None] = cache(lambda: _say("compiling"))
    with compiling.announcing(once):
        yield


def _say(*fields: str) -> None:
    with suppress(OSError):  # A closed pipe is no reason to end a run.
        print("  ".join(filter(None, fields)), file=sys.stderr, flush=True)
