"""python -m abprl.train: learn a policy. See --help."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from abprl.config._paths import as_typed
from abprl.config.cli import (
    chosen_options,
    in_sweep,
    output_folder,
    run_hydra_command,
    typed_overrides,
)
from abprl.config.compose import resolved
from abprl.config.conversion import conversion_in_words
from abprl.config.keys import flattened
from abprl.config.resuming import CHANGEABLE, HARDWARE, changes, for_resuming
from abprl.config.upgrade import upgraded
from abprl.errors import SettingError, StoredFileError
from abprl.runs.folder import CONFIG, RunFolder


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """The libraries' objects stay for good: searching them for garbage only slows the run."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        if was_enabled:
            gc.enable()


@atexit.register
def _unfreeze() -> None:
    # Triton's bindings report frozen objects as leaks. Without Triton, exiting frozen is quicker.
    if "triton" in sys.modules:
        gc.unfreeze()


def train(config: DictConfig) -> float:
    """One run. Returns the frozen policy's reward, for Hydra's sweepers to optimise."""
    folder = Path(as_typed(str(config.resume))).absolute() if config.resume else output_folder()
    settings = None if config.resume else resolved(config)
    if settings and (conversion := conversion_in_words(settings)):
        print(conversion, flush=True)

    with _lasting_objects():
        from abprl.runs.results import in_words
        from abprl.runs.training_run import resume_training, run_training

    recorded = {"choices": chosen_options(), "overrides": typed_overrides()}
    if settings is None:
        summary = resume_training(folder, typed_overrides())
    elif in_sweep():
        summary = _sweep_job(settings, RunFolder(folder), recorded)
    else:
        summary = run_training(settings, folder, **recorded)
    print(f"{in_words(summary)}\nFiles: {folder}")
    return float(summary["greedy_reward"])


def _sweep_job(
    settings: dict[str, Any], folder: RunFolder, recorded: dict[str, Any]
) -> dict[str, Any]:
    """A job that is run again, as a scheduler does after pre-empting it, carries on."""
    from abprl.runs.training_run import resume_training, run_training

    if folder.has(CONFIG):
        differing = changes(folder.typed_config(), upgraded(settings)).keys()
        # A finished job's result would pass for one on the other hardware.
        if differing <= (set() if folder.status() == "finished" else set(HARDWARE)):
            flat, keys = flattened(settings), (*CHANGEABLE, *differing)
            typed = [f"{key}={'null' if flat[key] is None else flat[key]}" for key in keys]
            return resume_training(folder.path, typed)
    try:
        return run_training(settings, folder.path, **recorded)
    except SettingError:
        # A sweep's folder lists all its jobs, the refused ones too.
        with suppress(StoredFileError), folder.claim(settings, **recorded):
            raise
        raise


def main() -> None:
    run_hydra_command(train, "config", for_resuming)


if __name__ == "__main__":
    main()
