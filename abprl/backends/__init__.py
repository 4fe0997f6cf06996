"""The choice between backends."""

from warnings import warn

import torch

from abprl._support import checks
from abprl.backends._torch import TorchBackend
from abprl.backends._triton.choice import GpuBackend, require_kernels
from abprl.backends.base import Backend, Conditions, _calls_a_subclass
from abprl.errors import BadValue
from abprl.physics.world import World

__all__ = ["Backend", "Conditions", "checked_device", "expect_steps", "make_backend"]


def checked_device(device: torch.device | str) -> torch.device:
    """`device` as torch's object, if it is the CPU or a GPU that this machine has."""
    try:
        parsed = torch.device(device)
    except (RuntimeError, TypeError):
        parsed = None
    if parsed is None or parsed.type not in ("cpu", "cuda"):
        raise BadValue("device", device, "cpu, cuda or cuda:N")
    if parsed.type == "cuda" and (parsed.index or 0) >= torch.cuda.device_count():
        raise BadValue("device", device, "cpu here: torch finds no such CUDA GPU")
    return parsed


def make_backend(
    world: World, name: str = "auto", device: torch.device | str = "cpu", threads: int | None = None
) -> Backend:
    """The backend called `name`.

    Args:
        world: What it simulates.
        name: "cpu" is compiled for CPUs, "triton" for GPUs, and "torch" is the plain definition.
            "auto" is "cpu" on a CPU. On a GPU it is "triton", if that agrees with "torch" there.
            Only "torch" can call the methods of a subclass of `Surroundings`, so "auto" takes it.
        device: Where the state lives.
        threads: For "cpu"; None for every available core.
    """
    device = checked_device(device)
    checks.choice("backend", name, ("auto", "cpu", "torch", "triton"))
    if name == "cpu" and device.type != "cpu":
        raise BadValue("backend", name, f"auto, triton or torch with device={device}")
    if name == "triton":
        require_kernels(device)
    if name == "triton" or (name, device.type) == ("auto", "cuda"):
        return GpuBackend(world, device, compares=name == "auto")
    if name == "auto" and _calls_a_subclass(world):
        owner, own = type(world.surroundings).__name__, " and ".join(world.surroundings.replaced)
        warn(f"The slower torch backend takes over, since {owner} has its own {own}.", stacklevel=1)
        name = "torch"
    if name == "torch" or device.type != "cpu":
        return TorchBackend(world, device)
    from abprl.backends._cpu.backend import CpuBackend  # Numba is slow to load.

    return CpuBackend(world, threads)


def expect_steps(backend: Backend, steps: int) -> None:
    """Say how many time steps lie ahead, so that a warning of a slow backend can give the time."""
    if isinstance(backend, GpuBackend):
        backend.steps_ahead = steps
