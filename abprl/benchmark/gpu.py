"""The GPU beside the CPU of the same machine, for users to run: we have no GPU ourselves."""

import math
from dataclasses import replace
from statistics import median
from typing import Any

import torch

from abprl.backends import Backend, make_backend
from abprl.backends._triton.comparison import disagreement, result, shortened
from abprl.backends.base import UNCHANGED, Call
from abprl.benchmark.systems import GAS, PREY, System, dense, seconds

SYSTEMS = (
    *(replace(system, replicas=count) for system in (PREY, GAS) for count in (1, 64, 4096)),
    dense(10_000),
    dense(300_000),
)
PARTICLE_STEPS, TORCH_STEPS, REPEATS = 2e8, 20, 3


def title() -> str:
    return f"ns per particle-step on {torch.cuda.get_device_name()}, and on all cores of the CPU"


def gpu_rows() -> list[dict[str, Any]]:
    """A row for each system, or none if there is no GPU."""
    return [row_for(system, "cuda") for system in SYSTEMS] if torch.cuda.is_available() else []


def row_for(system: System, device: str, particle_steps: float = PARTICLE_STEPS) -> dict[str, Any]:
    # Settling one box is enough. Its copies get keys of their own.
    one = replace(system, replicas=1).settled_state()
    state = one.map(lambda tensor: tensor.repeat_interleave(system.replicas, 0))
    state.key = torch.arange(system.replicas)
    speed, steps = torch.full_like(state.angle, system.speed), system.steps_for(particle_steps)
    on_cpu = Call(state, speed, 0 * speed, steps, UNCHANGED)
    state, speed = state.map(lambda tensor: tensor.to(device)), speed.to(device)
    on_gpu = Call(state, speed, 0 * speed, steps, UNCHANGED)
    kernels, plain = (make_backend(system.world, name, device) for name in ("triton", "torch"))
    times = {
        "triton": _nanoseconds(kernels, on_gpu),
        "torch on the GPU": _nanoseconds(plain, shortened(on_gpu, system.world, TORCH_STEPS)),
        "cpu": _nanoseconds(make_backend(system.world, "cpu"), on_cpu),
    }
    if isinstance(getattr(kernels, "chosen", None), type(plain)):
        times["triton"] = math.nan  # The torch backend has taken over, with a warning.
    return {
        "system": system.name,
        "replicas": system.replicas,
        **times,
        "speed-up over cpu": times["cpu"] / times["triton"],
        "agrees with torch": disagreement(kernels, plain, on_gpu) or "yes",
    }


def _nanoseconds(backend: Backend, call: Call) -> float:
    def run() -> None:
        result(call, backend).angle.sum().item()  # Reading waits for the device.

    run()  # The first call pays for compiling.
    return 1e9 * median(seconds(run) for _ in range(REPEATS)) / (call.steps * call.speed.numel())
