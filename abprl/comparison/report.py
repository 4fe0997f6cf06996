"""A comparison from its folders to its files."""

import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from abprl._support import checks
from abprl.comparison.contrasts import Contrasts
from abprl.comparison.curves import curve_rows, curves_picture, learning_curves
from abprl.comparison.estimates import Estimator
from abprl.comparison.groups import Comparison
from abprl.comparison.sweep_picture import chosen_axes, sweep_picture, swept_numbers
from abprl.comparison.table import Table
from abprl.comparison.text import as_csv
from abprl.errors import BadValue, SettingError, StoredFileError
from abprl.runs.folder import WARNINGS
from abprl.runs.storage import write_atomically, writing
from abprl.tables import printable

TRAINING_FIGURES = ("greedy_reward", "final_reward", "seconds")
# These are not written every time, so an earlier comparison's must not pass for this one's.
OPTIONAL_FILES = ("differences.csv", "curves.csv", "curves.png", "sweep.png")


def compare_runs(
    folders: Iterable[Path | str],
    out: Path | str,
    show: Sequence[str] | None = None,
    curves: Sequence[str] | None = None,
    window: int | None = None,
    confidence: float = 0.95,
    interval: str = "t",
    against: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    of: str | None = None,
) -> str:
    """Write the tables and the pictures to the folder `out`, and return the report in words.

    Args:
        folders: Runs, sweeps, or folders above them.
        out: Where the files go.
        show: The figures: keys of the summary, or metrics for their mean over the last tenth.
        curves: The metrics of trainings to draw against the episode; by default the reward.
        window: Episodes for each point of a curve; by default a 50th of the run.
        confidence: Of every interval.
        interval: "t" for Student's, or "bootstrap".
        against: One or two settings to draw the figures against; by default the swept numbers.
        ignore: Settings that do not separate groups.
        of: "train" or "evaluate"; by default trainings, if there are any.
    """
    estimator = Estimator(confidence, interval)
    if window is not None:
        window = checks.count("window", window)
    comparison = Comparison(folders, of, ignore)
    if not comparison.runs:
        raise StoredFileError(f"No finished run was found.\n{_left_out(comparison)}")
    metrics = dict.fromkeys(name for run in comparison.runs for name in run.metrics)
    summaries = dict.fromkeys(name for run in comparison.runs for name in run.summary)
    trained = comparison.command == "train"
    if show is None:
        show = _training_figures(comparison) if trained else _time_means(summaries)
    figures = _known("show", show, summaries | metrics)
    table = Table(comparison, figures, confidence, interval)
    contrasts = Contrasts(comparison, figures, estimator)

    files = {"table.csv": as_csv(table.group_rows()), "runs.csv": as_csv(table.run_rows())}
    if contrasts.pairs:
        files["differences.csv"] = as_csv(contrasts.rows())
    if trained:
        names = _known("curves", ["reward"] if curves is None else curves, metrics)
        drawn = learning_curves(comparison, names, window, confidence, interval)
        files["curves.csv"] = as_csv(curve_rows(comparison, drawn))
        files["curves.png"] = _png(curves_picture(comparison, drawn, confidence, interval))
    elif curves is not None or window is not None or interval != "t":
        raise SettingError("curves, window and interval are for trainings; these are evaluations.")
    axes, advice = chosen_axes(comparison, against), ""
    if axes and (picture := sweep_picture(comparison, axes, figures, estimator)):
        files["sweep.png"] = _png(picture)
    elif against is not None:
        raise BadValue("show", figures, "a number, to draw it against a setting")
    elif len(swept := swept_numbers(comparison)) > 2:
        advice = printable(f"For a picture, give --against one or two of {', '.join(swept)}.")
    _write(Path(out), files)
    where = f"Files in {printable(out)}: {', '.join(files)}"
    doubts = _warned_of(comparison), _left_out(comparison)
    parts = table.in_words(), contrasts.in_words(), *doubts, advice, where
    return "\n\n".join(filter(None, parts))


def _training_figures(comparison: Comparison) -> list[str]:
    """With the best policy's reward, if that is not the final one's in every run."""
    first, *others = TRAINING_FIGURES
    differs = any(r.value("best_reward") not in (None, r.value(first)) for r in comparison.runs)
    return [first, *["best_reward"] * differs, *others]


def _warned_of(comparison: Comparison) -> str:
    """What the runs had to say against their final policies, each up to its details."""
    lines = [
        printable(f"  {run.path}: {str(warning).partition(':')[0]}.")
        for run in comparison.runs
        for warning in run.summary.get(WARNINGS["final"], ())
        if str(warning).startswith("The final")
    ]
    return "\n".join(["Averaged in, but with a warning:", *lines]) if lines else ""


def _time_means(summaries: Collection[str]) -> list[str]:
    """An evaluation's rewards and measures."""
    with_error = [name for name in summaries if f"{name}_stderr" in summaries]
    others = ("end_", "greedy_", "lab_end_", "lab_greedy_", "action_share")
    return [name for name in with_error if not name.startswith(others)]


def _known(option: str, names: Sequence[str], known: Collection[str]) -> list[str]:
    if not names:
        raise BadValue(option, names, "one or more names")
    options = [printable(name) for name in known]
    return [name if name in known else checks.choice(option, name, options) for name in names]


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()


def _write(out: Path, files: Mapping[str, bytes]) -> None:
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        if (out / "table.csv").exists() and (out / "runs.csv").exists():
            for name in set(OPTIONAL_FILES) - set(files):
                (out / name).unlink(missing_ok=True)
    for name, content in files.items():
        write_atomically(out / name, content)


def _left_out(comparison: Comparison) -> str:
    lines = [printable(f"  {run.path}: {run.problem}") for run in comparison.left_out]
    return "\n".join(["Left out:", *lines]) if lines else ""
