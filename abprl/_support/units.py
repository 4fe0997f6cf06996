"""Quantities as people type them, such as "0,35 µm", turned into micrometres and seconds."""

import math
import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from abprl._support.extras import require
from abprl.errors import BadValue


class Dimension(NamedTuple):
    """What a quantity measures, and the unit in which abprl holds it."""

    name: str
    unit: str
    example: str


LENGTH = Dimension("a length", "um", "0.35 um")
TIME = Dimension("a time", "s", "0.2 s")
ANGLE = Dimension("an angle", "rad", "5 deg")
SPEED = Dimension("a speed", "um/s", "0.5 um/s")
DIFFUSION = Dimension("an area per time", "um^2/s", "0.2 um^2/s")
RATE = Dimension("a rate or an angle squared per time", "1/s", "0.1 1/s")
ANGULAR_SPEED = Dimension("an angle per time", "rad/s", "0.5 rad/s")
TEMPERATURE = Dimension("a temperature", "K", "295 K")
VISCOSITY = Dimension("a viscosity", "Pa*s", "1 mPa*s")
PIXEL_SIZE = Dimension("a length", "um", "0.35 um/pixel")
FRAME_RATE = Dimension("frames per second", "1/s", "24 Hz")

# Other units in which a quantity has the same number.
_ALSO_IN = {RATE: ["rad^2/s"], PIXEL_SIZE: ["um/pixel"], FRAME_RATE: ["frame/s", "count/s"]}

_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SPELLINGS = {
    # Wrong encodings make these of μ, which is the only prefix that they can damage.
    r"([ÂВ]μ|Î1⁄4|ï¿1⁄2|\\u00b5|\\u03bc|\\mu|(?<!\w)[?\ufffd]{1,2})(?=[ms]2?\b)": "μ",
    r"\b(microns?|micromet(er|re)s?|m?um|μm)(?=2?\b)": "um",
    r"\b(secs?|seconds?)\b": "s",
    r"\b(radians?|rad)\b": "rad",
    r"Â?°|\b(degrees?|deg)\b": " deg ",
    r"\b(fps|hz)\b": "Hz",
    r"\b(px|pix|pixels?)\b": "pixel",
    r"\bframes?\b": "frame",
    r"(?<=[a-z])(?=-?[12]\b)": "^",
    r"^(?=/|per\b)": "1 ",
}
# To pint, "degrees Celsius" is an angle times a difference of temperatures.
_DEGREES_OF = re.compile(r"(deg(rees?)?|Â?°|[o?\ufffd\u030a])?[ ._]*(\w+)", re.IGNORECASE)
_SCALES = {
    "degC": ("c", "celsius", "centigrade"),
    "degF": ("f", "fahrenheit"),
    "degR": ("r", "rankine"),
    "K": ("k", "kelvin", "kelvins"),
}
# The units that may be abbreviated. pint knows hundreds more, so that nearly any few letters are
# one: to it "au" is the distance to the sun, "pc" a parsec, and "grad" 0.9 degrees.
_FAMILIAR = re.compile(
    "(femto|pico|nano|micro|milli|centi|deci|kilo)?"
    "(meter|micron|second|radian|hertz|kelvin|gram|newton|pascal|poise|stokes)"
    "|megahertz|angstrom|inch|foot|thou|minute|hour|day|week|degree(_.*)?|turn|dyne|pi|percent"
    "|.*_per_(second|minute|hour)"
)
_LONGEST_ABBREVIATION = 4
_NEVER_MEANT = re.compile("point|css_pixel|delta_.*")


@cache
def _registry() -> Any:
    registry = require("pint", "lab").UnitRegistry()
    registry.define("frame = [frame]")
    return registry


def _tidied(unit: str, dimension: Dimension) -> str:
    unit = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), unit)
    unit = unicodedata.normalize("NFKC", unit).strip()  # The micro sign becomes the letter mu.
    if dimension == TEMPERATURE and (degrees := _DEGREES_OF.fullmatch(unit.strip("()."))):
        return next((name for name in _SCALES if degrees[3].lower() in _SCALES[name]), unit)
    for spelling, usual in _SPELLINGS.items():
        unit = re.sub(spelling, usual, unit, flags=re.IGNORECASE)
    return unit.strip()


def _is_plain(unit: str) -> bool:
    """Whether pint will read `unit` as it is meant."""
    for word in set(re.findall(r"[^\W\d]\w*", unit)) - {"per", "squared", "square", "sq"}:
        name = _registry().get_name(word)
        is_clear = len(word) > _LONGEST_ABBREVIATION or _FAMILIAR.fullmatch(name)
        if not is_clear or _NEVER_MEANT.fullmatch(name):
            return False
    # pint skips a sign that it does not know, though it may be all that is left of a prefix.
    return not re.search(r"(^|[\s/(])[^\w\s*/(·×⋅•]+[^\W\d]", unit)


def convert(number: float, unit: str, dimension: Dimension) -> float | None:
    """`number` of `unit` in `dimension.unit`, or None if that is no unit of this dimension."""
    registry, unit = _registry(), _tidied(unit, dimension)
    try:
        if not _is_plain(unit):
            return None
        given = registry.Quantity(number, registry.parse_units(unit))
        if dimension == RATE and dict(given.unit_items()).get("radian") == 1:
            given *= registry.radian  # Many write rad/s for rad²/s, which changes no number.
        # Unlike pint's dimensions, its root units tell Hz from rad/s, and that from rad²/s.
        for own in (dimension.unit, *_ALSO_IN.get(dimension, ())):
            if registry.get_root_units(own)[1] == given.to_root_units().units:
                return float(given.to(own).magnitude)
    except Exception:  # pint's parser fails on odd text with many kinds of error.
        pass
    return None


def quantity(key: str, value: object, dimension: Dimension, *, signed: bool = False) -> float:
    """Read a number with its unit.

    Args:
        key: The setting's name, for the message if it is refused.
        value: Text such as "0.35 um", "0,35 µm", "2 microns/sec" or "0.2 µm²/s".
        dimension: What it must measure.
        signed: Whether it may be negative.

    Returns:
        The number in `dimension.unit`.

    Raises:
        BadValue: The unit is missing, unknown or of another dimension, or the number is ambiguous.
    """
    wanted = f'{dimension.name} with its unit, such as "{dimension.example}"'
    match = _QUANTITY.fullmatch(str(value).strip().replace("−", "-"))
    if not match or not match[2]:
        raise BadValue(key, value, wanted)
    digits, unit = match.groups()
    if _THOUSANDS.fullmatch(digits):
        readings = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise BadValue(key, value, f"written without the comma, which could mean {readings}")
    number = convert(float(digits.replace(",", ".")), unit, dimension)
    if number is None or not math.isfinite(number):
        raise BadValue(key, value, wanted)
    if number < 0 and not signed:
        raise BadValue(key, value, "zero or more")
    return number


def positive_quantity(key: str, value: object, dimension: Dimension) -> float:
    """As `quantity`, for what must be more than zero."""
    number = quantity(key, value, dimension, signed=True)
    if number <= 0:
        raise BadValue(key, value, "more than zero")
    return number


def length(key: str, value: object, pixel_size: str | None) -> float:
    """A positive length in µm. It may be given in pixels if their size is known."""
    if pixel_size is not None:
        pixel = positive_quantity("--pixel-size", pixel_size, PIXEL_SIZE)
        with suppress(BadValue):
            return pixel * positive_quantity(key, value, Dimension("pixels", "pixel", "6 px"))
    return positive_quantity(key, value, LENGTH)


def as_text(number: float, dimension: Dimension) -> str:
    """Text that `quantity` and pint read back, to five digits."""
    return f"{number:.5g} {dimension.unit}"
