"""Refusing a size that cannot fit in memory, before any of it is allocated."""

import math
import os
from contextlib import suppress

import torch

from abprl._support.container import memory_limits as _container_limits
from abprl.errors import SettingError

# The states of two decisions, the backend's copy, and what encoders and rewards make of them.
BYTES_PER_PARTICLE = 450


def memory_limit(device: torch.device | str = "cpu") -> float:
    """The bytes that this process may use on `device`; infinite where the system does not say."""
    if torch.device(device).type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limits = [shared_memory_limit()]
    with suppress(ImportError):  # Windows has no such limit.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def shared_memory_limit() -> float:
    """The bytes that this process and all that it starts may use between them."""
    limits = [math.inf, *_container_limits()]
    with suppress(AttributeError, ValueError):  # Windows does not say.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, device: torch.device | str = "cpu") -> None:
    """Refuse `size` bytes if they cannot fit. `what` names the settings that ask for them."""
    limit = memory_limit(device)
    if size > limit:
        raise SettingError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, but the limit here is"
            f" {limit / 1e9:,.1f} GB."
        )
