"""What the examples share: a task trained with five seeds, and intervals over them."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path

from abprl.config.compose import load_config
from abprl.runs.folder import RunFolder
from abprl.runs.training_run import resume_training, run_training

SEEDS = range(5)
# The 97.5% point of Student's t with four degrees of freedom.
STUDENT_T = 2.776


def trained(task: str, out: Path) -> list[RunFolder]:
    """The runs of `python -m abprl.train task=... seed=...`. Those already in `out` are reused."""
    folders = [RunFolder(out / task / f"seed_{seed}") for seed in SEEDS]
    for seed, folder in zip(SEEDS, folders, strict=True):
        if folder.path.exists():
            resume_training(folder.path)
        else:
            run_training(load_config([f"task={task}", f"seed={seed}"]), folder.path)
    return folders


def interval(values: Sequence[float]) -> str:
    """The mean of one value per seed, ± the half-width of its 95% confidence interval."""
    half_width = STUDENT_T * statistics.stdev(values) / math.sqrt(len(SEEDS))
    decimals = max(0, 1 - math.floor(math.log10(half_width))) if half_width else 3
    return f"{statistics.mean(values):.{decimals}f} ± {half_width:.{decimals}f}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
