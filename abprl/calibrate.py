"""abprl calibrate: fit speed and diffusion to particle tracks. See --help."""

import argparse
from collections.abc import Sequence
from datetime import datetime

from abprl._support.extras import require
from abprl.config.cli import reporting_errors
from abprl.errors import BadValue

DESCRIPTION = """\
Read particle tracks from trackpy, TrackMate, MosaicSuite or any table, and fit the diffusion
coefficient, the speed, the rotational diffusion coefficient and the turning rate. The folder gets
the values with their errors, a picture of the fit, and settings for training."""
EXAMPLES = """\
Examples:
  abprl calibrate tracks.csv --pixel-size "0.35 um" --frame-rate 24 --out beads
  abprl calibrate spots.csv --diameter "6 um" --exposure "20 ms" --out swimmers
  abprl calibrate table.txt --columns id=Nr frame=Bild x=X1 y=Y1 --pixel-size 1um --frame-rate 5"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "abprl calibrate",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a table with a row for each particle in each frame")
    add(
        "--out",
        metavar="DIR",
        default=f"outputs/calibrations/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}",
        help="the folder to write to (default: a new one under outputs/calibrations)",
    )
    add(
        "--diameter", metavar="LENGTH", help="the particles' diameter for the settings, in um or px"
    )
    add = parser.add_argument_group("what the file does not say").add_argument
    add("--pixel-size", metavar="LENGTH", help='what one unit of x and y is, such as "0.35 um"')
    add("--frame-rate", metavar="RATE", help="frames per second")
    add("--time-unit", metavar="UNIT", help="of a column of times, such as s or ms")
    add("--angle-unit", metavar="UNIT", help="of a column of angles: rad or deg")
    add(
        "--columns",
        nargs="+",
        action="extend",
        metavar="ROLE=NAME",
        help="the columns for x, y, id, frame, time or angle; the name none leaves one out",
    )
    add("--encoding", help="such as cp1251 (default: UTF-8, UTF-16 or cp1252, as found)")
    add = parser.add_argument_group("the fit").add_argument
    add("--exposure", metavar="TIME", help='such as "20 ms" (default: the errors allow for any)')
    add("--drift", help="what to remove: varying, steady, none or auto (default: auto)")
    add("--first-lag", type=int, metavar="FRAMES", help="the shortest to fit (default: as found)")
    add("--keep-stuck", action="store_true", help="keep particles that barely move")
    return parser


def _named_columns(pairs: Sequence[str]) -> dict[str, str]:
    named = {}
    for pair in pairs:
        role, _, name = pair.partition("=")
        if not name.strip():
            raise BadValue("--columns", pair, "a role and a column's name, such as id=Track")
        named[role.strip().lower()] = name.strip()
    return named


def main(arguments: Sequence[str] | None = None) -> None:
    options = vars(_parser().parse_args(arguments))
    with reporting_errors():
        options["columns"] = _named_columns(options.get("columns", []))
        for library in ("pint", "pandas", "scipy"):
            require(library, "lab")
        from abprl.lab.calibrating._report import calibrate_file

        print(calibrate_file(**options))


if __name__ == "__main__":
    main()
