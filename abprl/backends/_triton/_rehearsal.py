"""Trying a step in a copy of this process, since Triton's compiler may abort where it fails."""

import gc
import os
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe

# In seconds. A copy may wait for ever on a lock that another thread held when it was made.
PATIENCE = 300


def rehearse(action: Callable[[], object]) -> None:
    """Raise a ChildProcessError if `action` would end this process. It must not use the GPU.

    An exception of `action` is left for the caller to meet, in the real attempt.
    """
    if not hasattr(os, "fork"):
        return
    news, report = Pipe(duplex=False)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # About threads.
        copy = os.fork()
    if not copy:
        try:
            gc.disable()  # Freeing a tensor could call the GPU's driver.
            with suppress(BaseException):
                action()
            report.send("alive")
        finally:
            os._exit(0)
    report.close()
    try:
        if news.poll(PATIENCE):
            news.recv()
    except EOFError:
        raise ChildProcessError("Triton crashed in a trial process") from None
    finally:
        news.close()
        with suppress(OSError):  # A program may let the system clear its children away.
            os.kill(copy, signal.SIGKILL)
            os.waitpid(copy, 0)
