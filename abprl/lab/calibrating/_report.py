"""A calibration as words, as files, and as settings for `abprl train`."""

from pathlib import Path
from typing import Any

from abprl._support import units
from abprl.errors import SettingError
from abprl.lab.calibrating._picture import picture
from abprl.lab.calibrating.calibration import Calibration, calibrate
from abprl.lab.calibrating.reading import read_tracks
from abprl.runs.advice import shell_word
from abprl.runs.storage import read_json, write_atomically, write_json, writing
from abprl.statistics import Estimate, decimals_for
from abprl.tables import aligned, as_csv, printable, rows_of, with_header

# Each parameter's name in a sentence, and its dimension.
PARAMETERS = {
    "diffusion": ("diffusion coefficient", units.DIFFUSION),
    "speed": ("speed", units.SPEED),
    "rotational_diffusion": ("rotational diffusion coefficient", units.RATE),
    "turning_rate": ("turning rate", units.ANGULAR_SPEED),
}
_DRIFT_REMOVED = {
    "varying": "It varies, and was removed frame by frame.",
    "steady": "It was removed as a steady drift.",
    "none": "It was left in.",
}


def calibrate_file(
    file: str | Path,
    out: str | Path,
    *,
    diameter: str | None = None,
    exposure: str | None = None,
    drift: str = "auto",
    first_lag: int | None = None,
    keep_stuck: bool = False,
    **reading: Any,
) -> str:
    """Do what `abprl calibrate` does, and return its report.

    The arguments are the command's options; `reading` holds those of `read_tracks`.
    """
    folder, settings = Path(out), {}
    if diameter is not None:
        size = units.length("--diameter", diameter, reading.get("pixel_size"))
        settings["diameter"] = units.as_text(size, units.LENGTH)
    shutter = None if exposure is None else units.quantity("--exposure", exposure, units.TIME)
    if (folder / "summary.json").exists() and "active" not in read_json(folder / "summary.json"):
        raise SettingError(f"{folder} holds the results of something else. Choose another --out.")
    tracks, notes = read_tracks(Path(file), **reading)
    result = calibrate(
        tracks, drift=drift, exposure=shutter, first_lag=first_lag, keep_stuck=keep_stuck
    )
    notes = _not_fixed(result) + notes + result.notes
    for name, measured in result.fixed().items():
        settings[name] = units.as_text(measured.value, PARAMETERS[name][1])
    lines = ["# @package lab", "# Measured by abprl calibrate. The errors are in ../summary.json."]
    lines += [f'{name}: "{text}"' for name, text in settings.items()] or ["{}"]
    drawing = picture(result)
    with writing(folder):
        (folder / "lab").mkdir(parents=True, exist_ok=True)
    write_atomically(folder / "lab" / "calibrated.yaml", "\n".join([*lines, ""]).encode())
    write_atomically(folder / "fit.png", drawing)
    write_atomically(folder / "curves.csv", _curves_table(result))
    write_json(folder / "summary.json", _summary(result) | {"file": str(file), "notes": notes})
    shown = shell_word(str(folder))
    ending = [f"The fit is drawn in {folder / 'fit.png'}."]
    if result.active and "speed" in settings:
        ending += [
            "To train with these values, run:",
            f"  abprl train --config-dir {shown} lab=calibrated task=...",
        ]
    taken = [[f"  {heading}", meaning] for meaning, heading in tracks.columns.items()]
    columns = ["The columns were read as follows.", *aligned(taken).splitlines()]
    paragraphs = [_findings(result), columns, [f"- {note}" for note in notes], ending]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)


def _reported(result: Calibration) -> list[str]:
    """A turning rate near zero is a result, but a D near zero only says that D was not seen."""
    return [name for name in result.values if name in result.fixed() or name == "turning_rate"]


def _summary(result: Calibration) -> dict[str, Any]:
    summary: dict[str, Any] = {"active": result.active}
    for name in PARAMETERS:
        measured, reported = result.values.get(name), name in _reported(result)
        summary[name] = measured.value if measured and reported else None
        summary[f"{name}_stderr"] = measured.stderr if measured and reported else None
        summary[f"{name}_interval"] = measured.interval if measured else None
    return summary | {
        "units": {name: dimension.unit for name, (_, dimension) in PARAMETERS.items()},
        "columns": result.tracks.columns,
        "drift": result.drift,
        "drift_velocity": [result.drift_velocity.real, result.drift_velocity.imag],
        "frame_interval": result.tracks.interval,
        "first_lag": result.first_lag,
        "tracks": len(result.tracks.lengths),
        "positions": len(result.tracks.track),
        "orientations": result.orientations is not None,
    }


def _findings(result: Calibration) -> list[str]:
    tracks = result.tracks
    verdict = {
        True: "The particles are active.",
        False: "The particles are passive, as far as these tracks can tell.",
        None: "The tracks cannot tell whether the particles are active.",
    }[result.active]
    rows = []
    for name in _reported(result):
        measured, unit = result.values[name], PARAMETERS[name][1].unit
        decimals = decimals_for(measured.stderr or 1e-6)
        low, high = (f"{bound:.{decimals}f}" for bound in measured.interval)
        value = f"{Estimate(measured.value, measured.stderr)} {unit}"
        rows.append([f"  {name}", value, f"95%: {low} to {high}"])
    return [
        verdict,
        *aligned(rows).splitlines(),
        f"The fit used {len(tracks.track)} positions{' and angles' * bool(result.orientations)} in"
        f" {len(tracks.lengths)} tracks, at {1 / tracks.interval:.4g} frames a second.",
        f"Their mean velocity is {abs(result.drift_velocity):.2g} um/s."
        f" {_DRIFT_REMOVED[result.drift]}",
    ]


def _not_fixed(result: Calibration) -> list[str]:
    notes = []
    for name, measured in result.values.items():
        words, dimension = PARAMETERS[name]
        if name in result.fixed():
            continue
        if name == "turning_rate":
            notes.append("The turning rate cannot be told from zero, so the settings leave it out.")
            continue
        bound = measured.interval[1]
        notes.append(
            f"The tracks are too short, too few or too noisy to fix the {words}"
            + (f": it is below {bound:.3g} {dimension.unit}." if bound > 0 else ".")
        )
    if result.active is False and not result.orientations:
        notes.append(
            "Without orientations, passive particles show no rotational diffusion, and swimming"
            " that loses its direction within a few frames counts as diffusion."
        )
    return notes


def _curves_table(result: Calibration) -> bytes:
    curves = result.curves
    columns = {
        "curve": ["turning" if turning else "msd" for turning in curves.turning],
        "lag (s)": curves.lags * result.tracks.interval,
        "measured (um^2)": curves.measured.value,
        "stderr (um^2)": curves.measured.stderr,
        "fit (um^2)": result.fitted,
        "fitted": curves.lags >= result.first_lag,
    }
    return as_csv(with_header(sorted(rows_of(**columns), key=lambda row: row["curve"])), digits=6)
