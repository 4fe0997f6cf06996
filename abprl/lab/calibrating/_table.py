"""The columns of a table of tracks, however a tracker or a spreadsheet has saved it."""

import codecs
import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from abprl.errors import BadValue, SettingError
from abprl.lab.calibrating._headings import HEADINGS, name_and_unit, places_of, plain

_NUMERIC = ("x", "y", "frame", "time", "angle")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "none", "null", "-", "ø", "?")
_DELIMITERS = (",", ";", "\t", "|", " ")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_LINES, _TITLE_LINES, _ROWS_AT_ONCE = 1000, 100, 100_000


class TrackError(SettingError):
    """A file of tracks cannot be read, or does not hold what a calibration needs."""


@dataclass
class Table:
    """`rows` has a column for each role that was found, and the file's line numbers as its index.

    `headings` and `units` hold what the file says of each role; a unit may be "".
    `unit_in_rows` is what a column of units repeats in every row, as that of Imaris does.
    """

    rows: pd.DataFrame
    headings: dict[str, str]
    units: dict[str, str]
    unit_in_rows: str = ""


def read_table(path: Path, named: Mapping[str, str], encoding: str | None = None) -> Table:
    """Read the columns of `HEADINGS`. `named` gives a role another heading, or "none"."""
    for role in named:
        if role not in HEADINGS:
            raise BadValue("--columns", role, f"one of {', '.join(HEADINGS)}")
    try:
        encoding, head = _head(path, encoding)
    except OSError as error:
        raise TrackError(f"Cannot read {path}: {error.strerror}.") from None
    start, delimiter, places = _find_header(path, head, named)
    header, *body = (_cells(line, delimiter) for line in head[start:])
    filled = [cells for cells in body if any(cells)]
    if not filled and len(head) < _HEAD_LINES:
        raise TrackError(f"{path} has a header, but no rows.")
    roles = {place: role for role, found in places.items() for place in found}
    units = {place: name_and_unit(header[place], loosely=True)[1] for place in roles}
    for cells in filled[:3]:  # TrackMate's row of units
        for place in roles:
            if place < len(cells) and re.fullmatch(r"[(\[].*[)\]]", cells[place]):
                units[place] = cells[place][1:-1].strip()
    for line, cells in enumerate(body, start + 2):
        if any(cells[len(header) :]) and not cells[0].startswith("#"):
            raise TrackError(
                f"Line {line} of {path} has {len(cells)} cells, but the header has {len(header)}."
                " If commas mark decimals, save the file with semicolons between the cells."
            )
    numeric = [place for place, role in roles.items() if role in _NUMERIC]
    samples = (cells[place] for cells in body for place in numeric if place < len(cells))
    decimal = "," if any(re.fullmatch(r"[-+]?\d*,\d+([eE].*)?", s) for s in samples) else "."
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            list(islice(file, start))
            with pd.read_csv(
                file,
                sep=r"\s+" if delimiter == " " else delimiter,
                header=0,
                names=range(len(header)),
                usecols=list(roles),
                index_col=False,
                dtype={place: object for place in roles if place not in numeric},
                decimal="." if delimiter == "," else decimal,
                skip_blank_lines=False,
                skipinitialspace=delimiter != "\t",
                low_memory=False,
                chunksize=_ROWS_AT_ONCE,
            ) as chunks:
                parts = [_parsed(path, c, start + 2, roles, header, decimal) for c in chunks]
    except pd.errors.ParserError as error:
        raise TrackError(f"{path} is not a regular table: {error}") from None
    if not any(map(len, parts)):
        raise TrackError(f"{path} has a header, but no rows of numbers.")
    rows, headings = _by_role(path, pd.concat(parts), places, header, units)
    stated = {role: units[found[0]] for role, found in places.items() if found}
    return Table(rows, headings, stated, _unit_in_rows(header, filled))


def _by_role(
    path: Path,
    columns: pd.DataFrame,
    places: dict[str, list[int]],
    header: list[str],
    units: dict[int, str],
) -> tuple[pd.DataFrame, dict[str, str]]:
    """One column and one heading for each role. A wide table gets a row for each particle."""
    particles = len(places["x"]) if places.get("id") == [] else 1
    rows, headings = {}, {}
    for role, found in places.items():
        if not found:
            rows[role] = np.repeat(np.arange(particles), len(columns))
            headings[role] = "each pair of x and y"
            continue
        first, *others = found
        is_wide = len(found) == particles > 1 and role in ("x", "y", "angle")
        if any(
            units[other] != units[first] or not (is_wide or columns[other].equals(columns[first]))
            for other in others
        ):
            raise TrackError(
                f"{path} has {len(found)} columns for {role} that differ:"
                f" {', '.join(header[i] for i in found)}. Choose one with --columns, or rename one."
            )
        values = pd.concat(
            [columns[place] for place in (found if is_wide else [first] * particles)]
        )
        rows[role] = values.to_numpy() if role in _NUMERIC else _labels(values)
        headings[role] = header[first] + f" to {header[found[-1]]}" * is_wide
    return pd.DataFrame(rows, np.tile(columns.index, particles)), headings


def _unit_in_rows(header: list[str], body: list[list[str]]) -> str:
    places = [place for place, heading in enumerate(header) if plain(heading) == "unit"]
    stated = {cells[place] for cells in body for place in places if place < len(cells)}
    return stated.pop() if len(stated) == 1 else ""


def _head(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")):
        raise TrackError(f"{path} is a workbook or an archive, not text. Save the table as CSV.")
    encoding = encoding or _encoding_of(start)
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            return encoding, list(islice(file, _HEAD_LINES))
    except (LookupError, UnicodeError):
        raise BadValue("--encoding", encoding, "the file's encoding, such as cp1251") from None


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Numbers, µ and ° are the same in all of Windows' one-byte code pages.
        return "cp1252"
    return "utf-8-sig"


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _find_header(
    path: Path, head: list[str], named: Mapping[str, str]
) -> tuple[int, str, dict[str, list[int]]]:
    """The header's line, the delimiter and each role's columns. A title may name x and y too."""
    if not any(line.strip() for line in head):
        raise TrackError(f"{path} is empty.")
    candidates = [
        (start, delimiter, cells, places_of(cells, named))
        for delimiter in _DELIMITERS
        for start, line in enumerate(head[:_TITLE_LINES])
        if (cells := _cells(line, delimiter)) and not re.fullmatch(r"[-+\d\s.,;|eE]*", line)
    ]
    if not candidates:
        raise TrackError(f"{path} has no header. Add a first line such as: id,frame,x,y")

    def merit(candidate: tuple[int, str, list[str], dict[str, list[int]]]) -> tuple[int, bool]:
        _, delimiter, cells, places = candidate
        # Only what is needed counts, so that TrackMate's first header row wins over its others.
        needed = len(places.keys() & {"x", "y", "id", *named}) + bool(
            places.keys() & {"frame", "time"}
        )
        return needed, delimiter != " " and len(cells) > 1

    tables = [c for c in candidates if c[1] != " " and {"x", "y"} <= c[3].keys()]
    start, delimiter, cells, places = max(tables or candidates, key=merit)
    listed = ", ".join(cell for cell in cells[:40] if cell)[:500]
    for role in ("x", "y", *(role for role in named if named[role].lower() != "none")):
        if role not in places:
            heading = f'"{named[role]}"' if role in named else f"for {role}"
            raise TrackError(
                f"{path} has no column {heading}. Line {start + 1} has: {listed}. Name the columns"
                " as in --columns x=X y=Y id=Track frame=Slice, and give --encoding if their"
                " letters look wrong. Each particle needs its own rows, or columns such as x1, y1."
            )
    return start, delimiter, places


def _parsed(
    path: Path,
    rows: pd.DataFrame,
    first_line: int,
    roles: dict[int, str],
    header: list[str],
    decimal: str,
) -> pd.DataFrame:
    """Rows without a single number are further headers, comments or empty, and are left out."""
    rows.index += first_line
    numeric = [place for place, role in roles.items() if role in _NUMERIC]
    unreadable = {}
    for place in numeric:
        if rows[place].dtype.kind not in "iuf":
            text = rows[place].dropna().astype(str).str.strip()
            tidy = text.str.replace("−", "-")
            if decimal == ",":  # A point may then mark thousands, so it is not read.
                tidy = tidy.str.replace(".", "?").str.replace(",", ".")
            numbers = pd.to_numeric(tidy, errors="coerce")
            failed = text[numbers.isna()]
            unreadable[place] = failed[~failed.str.lower().isin(_MISSING)]
            rows[place] = numbers
        rows[place] = rows[place].astype(float).replace([np.inf, -np.inf], np.nan)
    rows = rows.dropna(subset=numeric, how="all")
    for place, text in unreadable.items():
        if len(text := text[text.index.isin(rows.index)]):
            role = roles[place]
            raise TrackError(
                f'Line {text.index[0]} of {path} has "{text.iloc[0]}" under {header[place]}, which'
                f" is not a number like 1234{decimal}5. Use one decimal mark throughout, and no"
                " mark between thousands."
                + (f" --columns {role}=none leaves the column out." * (role not in ("x", "y")))
            )
    return rows


def _labels(column: pd.Series) -> np.ndarray:
    """A number for each label, in the labels' order. It is -1 for none, and for a negative one."""
    codes, labels = pd.factorize(column)
    text = pd.Series(labels, dtype=str).str.strip().str.replace(r"[.,]0+$", "", regex=True)
    text = text.mask(text.str.lower().isin(_MISSING) | text.str.fullmatch(r"[-−]\d+"))
    return np.append(pd.factorize(text, sort=True)[0], -1)[codes]
