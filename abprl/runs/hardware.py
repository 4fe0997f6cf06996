"""The device, the backend and the threads that a run uses on this machine."""

import torch

from abprl._support.threads import thread_count
from abprl.config.build import Settings
from abprl.config.resuming import HARDWARE


def set_torch_threads(config: Settings) -> None:
    """Beside the compiled backend torch gets one thread: its tensors are small, its idle threads
    spin, and its sums would round differently with their number."""
    threads = thread_count(config["threads"])
    torch.set_num_threads(threads if config["backend"] == "torch" else 1)


def hardware_at_hand(config: Settings) -> dict[str, str]:
    """What stands in for a GPU that this machine lacks."""
    kind, _, index = str(config["device"]).partition(":")
    gpus = torch.cuda.device_count() if kind == "cuda" else None
    if gpus is None or not (index or "0").isdecimal() or int(index or 0) < gpus:
        return {}
    if gpus:
        return {"device": "cuda"}
    return {"device": "cpu", "backend": "torch" if config["backend"] == "torch" else "auto"}


def hardware_in_words(config: Settings) -> str:
    device, backend = (config[key] for key in HARDWARE)
    return f"device={device} backend={'cpu' if (device, backend) == ('cpu', 'auto') else backend}"
