"""Which column of a table plays which role, as far as the headings tell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

# Each role's usual headings, without case or punctuation. The first that a file has is taken.
HEADINGS = {
    "x": ("positionx", "x", "xpos", "posx", "xposition", "centroidx"),
    "y": ("positiony", "y", "ypos", "posy", "yposition", "centroidy"),
    "id": ("trackid", "particle", "trajectory", "track", "particleid", "trajectoryid", "id"),
    "frame": ("frame", "frames", "framenumber", "slice"),
    "time": ("positiont", "time", "t"),
    "angle": ("angle", "theta", "θ", "orientation", "heading", "phi"),
    "action": ("action",),
}
_NUMBER = "(n.?|num|number|id|idx|index)?"  # "n.?" is No., Nr and n° in any encoding.
# These are tried only for a role that the table cannot do without.
_RARER_HEADINGS = {
    "x": "x(in)?",
    "y": "y(in)?",
    "id": f"tid|(track|particle|traj|trajectory){_NUMBER}",
    "frame": f"(frame|slice){_NUMBER}",
    "time": "(t|time|timestamp)(in)?",
}
_UNIT_IN_HEADING = re.compile(
    r"(.*?)\s*[(\[](.*)[)\]]|(.+?)[_ /]+([uμnm]m|px|m?s|rad|deg)", re.IGNORECASE
)
_UNIT_AS_A_WORD = re.compile(
    r"(.+?)[_ /]+([?\ufffd]m|microns?|pix(?:els?)?|[uμ]s|m?sec(?:ond)?s?|"
    r"milliseconds|min|minutes|rad(?:ians)?|deg(?:rees)?)",
    re.IGNORECASE,
)
_ONE_OF_MANY = re.compile(r"(.*\d|)([a-z]+)(\d*)")


def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def name_and_unit(heading: str, *, loosely: bool = False) -> tuple[str, str]:
    """`loosely` also takes a last word for a unit where it might be something else, as in t_min."""
    heading = unicodedata.normalize("NFKC", heading)
    if match := _UNIT_IN_HEADING.fullmatch(heading):
        return plain(match[1] or match[3] or ""), (match[2] or match[4] or "").strip()
    if loosely and (match := _UNIT_AS_A_WORD.fullmatch(heading)):
        return plain(match[1]), match[2]
    return plain(heading), ""


def places_of(cells: list[str], named: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role, the columns that carry its best heading.

    In a wide table each particle has columns of its own, and the id has an empty list.
    """
    whole, bare = [plain(cell) for cell in cells], [name_and_unit(cell)[0] for cell in cells]
    places: dict[str, list[int]] = {}

    def look_for(role: str, pattern: str, names: list[str]) -> None:
        if role not in places:
            taken = [place for found in places.values() for place in found]
            matches = re.compile(pattern).fullmatch
            if found := [i for i, name in enumerate(names) if matches(name) and i not in taken]:
                places[role] = found

    for role, heading in named.items():
        look_for(role, re.escape(heading), cells)
        look_for(role, plain(heading), whole)
        look_for(role, plain(heading), bare)
    for role in (role for role in HEADINGS if role not in named):
        for heading in HEADINGS[role]:
            look_for(role, heading, bare)
    loose = [name_and_unit(cell, loosely=True)[0] for cell in cells]
    for role, pattern in _RARER_HEADINGS.items():
        has_clock = role in ("frame", "time") and places.keys() & {"frame", "time"}
        if role not in named and not has_clock:
            look_for(role, pattern, loose)
    if not places.keys() & {"id"} and not named.keys() & {"x", "y"}:
        places |= _side_by_side(cells, loose, named)
    return places


def _side_by_side(
    cells: list[str], names: list[str], named: Mapping[str, str]
) -> dict[str, list[int]]:
    """The columns of a wide table, such as x1, y1, x2, y2 or x, y, x, y, particle by particle."""
    columns: dict[str, dict[tuple[str, str, int], int]] = {"x": {}, "y": {}, "angle": {}}
    seen: Counter[str] = Counter()
    for place, (cell, name) in enumerate(zip(cells, names, strict=True)):
        seen[cell] += 1
        if match := _ONE_OF_MANY.fullmatch(name):
            for role, found in columns.items():
                if match[2] in HEADINGS[role] and role not in named:
                    found[match[1], match[3], seen[cell]] = place
    particles = columns["x"].keys()
    if len(particles) < 2 or particles != columns["y"].keys():
        return {}
    return {"id": []} | {
        role: [found[particle] for particle in particles]
        for role, found in columns.items()
        if found.keys() == particles
    }
