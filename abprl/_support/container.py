"""What Docker or a cluster's scheduler allows: the limits of our cgroup and of those above it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

GROUPS, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limits(groups: Path | None = None, root: Path | None = None) -> list[int]:
    """In bytes, for all processes together."""
    limits = []
    for folder in _folders("memory", groups or GROUPS, root or ROOT):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # "max" stands for no limit.
                limits.append(int((folder / name).read_text()))
    return limits


def cpu_quotas() -> list[float]:
    """In cores, which need not be whole."""
    quotas = []
    for folder in _folders("cpu", GROUPS, ROOT):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # "max" and -1 stand for no limit.
                quota, period = (
                    int(n) for name in names for n in (folder / name).read_text().split()
                )
                if quota > 0 and period > 0:
                    quotas.append(quota / period)
    return quotas


def _folders(controller: str, groups: Path, root: Path) -> Iterator[Path]:
    """Version 1 of cgroups names its controllers, and version 2 has one tree for all of them."""
    with suppress(OSError, ValueError):
        for line in groups.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group, tree = Path(name.lstrip("/")), root / (controllers and controller)
                yield from (tree / level for level in (group, *group.parents))
