"""What the examples share: a task trained with five seeds, and errors over them."""

from collections.abc import Sequence
from pathlib import Path

from abprl.config.compose import load_config
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training
from abprl.tables import markdown

SEEDS = range(5)


def trained(task: str, out: Path) -> list[RunFolder]:
    """The runs of `python -m abprl.train task=... seed=...`. Those already in `out` are reused."""
    folders = [RunFolder(out / task / f"seed_{seed}") for seed in SEEDS]
    for seed, folder in zip(SEEDS, folders, strict=True):
        if folder.path.exists():
            resume_training(folder.path)
        else:
            run_training(load_config([f"task={task}", f"seed={seed}"]), folder.path)
    return folders


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(markdown([header, *rows]))
