"""How many threads a run may use."""

import math
import os

from abprl._support import checks, container


def available_cores() -> int:
    """The cores that this process may use, within the limits of a container or a scheduler."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")]
    limits = [int(limit) for limit in asked if limit.isdigit()]
    return max(1, min([cores or 1, *limits, *map(math.ceil, container.cpu_quotas())]))


def thread_count(threads: int | None) -> int:
    return available_cores() if threads is None else checks.count("threads", threads)
