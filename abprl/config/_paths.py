"""A path that the user gives means the folder in which the command was typed.

That differs from the working folder under hydra.job.chdir=true. The settings keep each path as it
was typed, so whoever opens one passes it through `as_typed`.
"""

import os
from typing import Any

# The name of an environment variable, so that a job's worker processes inherit it.
TYPED_IN = "ABPRL_TYPED_IN"


def as_typed(path: Any) -> Any:
    """What opens `path`, or each path in a list, from the working folder. Other values pass."""
    if isinstance(path, list | tuple):
        return type(path)(map(as_typed, path))
    if TYPED_IN in os.environ and isinstance(path, str | os.PathLike) and str(path):
        return os.path.join(os.environ[TYPED_IN], os.path.expanduser(path))  # noqa: PTH111, PTH118
    return path


def path_arguments(part: type) -> list[str]:
    """Those that the class lists as its `input_files`."""
    names = getattr(part, "input_files", ())
    return [names] if isinstance(names, str) else list(names)
