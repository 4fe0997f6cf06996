"""Telling the user of something that does not stop the run."""

import sys
from contextlib import suppress
from functools import cache


def warn(message: str) -> None:
    with suppress(OSError):  # A closed pipe is no reason to end a run.
        print(f"warning: {message}", file=sys.stderr)


warn_once = cache(warn)
