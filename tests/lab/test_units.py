import math

import pytest

from abprl._support import units
from abprl.config.lab_values import DIMENSIONS, filled_in, read_values
from abprl.errors import BadValue


@pytest.mark.parametrize(
    ("text", "dimension", "number"),
    [
        *[(t, units.LENGTH, 0.35) for t in ("0.35um", "0,35 µm", "0.35\xa0μm", "350 nm", ".35 UM")],
        ("6 Microns", units.LENGTH, 6),
        ("6 micrometres", units.LENGTH, 6),
        ("2 microns/sec", units.SPEED, 2),
        ("0,125 mm/min", units.SPEED, 125 / 60),
        *[(t, units.DIFFUSION, 0.2) for t in ("0.2 µm²/s", "0.2 um2/s", "2e-13 m^2 s⁻¹")],
        *[(t, units.RATE, 0.1) for t in ("0.1 1/s", "0.1/s", "0.1 Hz", "0.1 rad^2/s")],
        ("90 deg/s", units.ANGULAR_SPEED, math.pi / 2),
        ("180°", units.ANGLE, math.pi),
        *[(f"6 {micro}m", units.LENGTH, 6) for micro in ("?", "??", "\ufffd", "Âµ", "Î¼", "\\mu")],
        ("20 ?s", units.TIME, 2e-5),
        ("1 inch", units.LENGTH, 25400),
        ("1 furlong/fortnight", units.SPEED, 201168402.3 / (14 * 86400)),
        ("2 µm s-1", units.SPEED, 2),
        ("0.5 pi rad", units.ANGLE, math.pi / 2),
        ("60 rpm", units.ANGULAR_SPEED, math.tau),
        ("0.1 rad/s", units.RATE, 0.1),
        ("5 deg²/s", units.RATE, 5 * math.radians(1) ** 2),
        *[(f"0.35 {t}", units.PIXEL_SIZE, 0.35) for t in ("um", "um/pixel", "µm per px")],
        *[(f"24 {t}", units.FRAME_RATE, 24) for t in ("FPS", "frames/s", "frames per second")],
        ("120 frames/min", units.FRAME_RATE, 2),
        *[
            (f"22 {degrees}", units.TEMPERATURE, 295.15)
            for degrees in ("°C", "degrees celsius", "deg C", "ºC", "˚C", "℃", "° c", "Centigrade")
        ],
        ("295 degrees kelvin", units.TEMPERATURE, 295),
        ("68 degrees Fahrenheit", units.TEMPERATURE, 293.15),
        ("1 cP", units.VISCOSITY, 1e-3),
        ("1 mPa·s", units.VISCOSITY, 1e-3),
    ],
)
def test_quantities_are_read_as_people_type_them(text, dimension, number):
    assert units.quantity("key", text, dimension) == pytest.approx(number)
    written = units.as_text(number, dimension)
    assert units.quantity("key", written, dimension) == pytest.approx(number, rel=1e-4)


@pytest.mark.parametrize("value", ["3 s", "3", 3, None, "um", "3 blobs", "3 um)", "1e999 um"])
def test_a_wrong_dimension_is_refused_by_name(value):
    with pytest.raises(BadValue, match=r"lab\.diameter=.*a length with its unit"):
        units.quantity("lab.diameter", value, units.LENGTH)


def test_what_could_mean_two_things_is_refused():
    with pytest.raises(BadValue, match=r"1\.250 or 1250"):
        units.quantity("key", "1,250 um", units.LENGTH)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[("diameter", u) for u in ("px", "pt", "points", "pc", "mil", "au", "Mm", "~m", "um deg")],
        *[("speed", unit) for unit in ("px/s", "um/frame", "fps")],
        ("diffusion", "px^2/s"),
        *[("rotational_diffusion", unit) for unit in ("deg/s", "rpm", "cycle/s")],
        *[("turning_rate", unit) for unit in ("Hz", "deg^2/s")],
        *[("angle_noise", unit) for unit in ("grad", "mil", "deg^2")],
        *[("temperature", unit) for unit in ("degrees", "delta_degC")],
        ("viscosity", "MPa s"),
        ("interval", "Ms"),
    ],
)
def test_a_unit_that_pint_would_misread_is_refused(name, unit):
    with pytest.raises(BadValue, match=rf"lab\.{name}=.*{DIMENSIONS[name].name}"):
        read_values({name: f"6 {unit}"})


def test_a_temperature_in_words_gives_the_diffusion_of_a_sphere():
    given = read_values({"temperature": "22 degrees celsius", "diameter": "6 um"})
    stokes_einstein = 1.380649e-23 * 295.15 / (3 * math.pi * 1.002e-3 * 6e-6) * 1e12
    assert filled_in(given).values["diffusion"] == pytest.approx(stokes_einstein)


def test_signs():
    assert units.quantity("key", "−2 rad/s", units.ANGULAR_SPEED, signed=True) == -2
    with pytest.raises(BadValue, match="zero or more"):
        units.quantity("key", "-1 s", units.TIME)
    with pytest.raises(BadValue, match="more than zero"):
        units.positive_quantity("key", "0 s", units.TIME)
