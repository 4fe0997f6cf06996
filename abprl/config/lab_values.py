"""The settings under `lab` as numbers in µm, s and radians, with the missing ones filled in."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from abprl._support import checks, units
from abprl.config.parts import refuse_unknown
from abprl.errors import BadValue

BOLTZMANN = 1.380649e-23
# Water at 20 °C, in K and Pa s.
WATER = {"temperature": 293.15, "viscosity": 1.002e-3}
ASSUMED_DIAMETER = 1.0

DIMENSIONS = {
    "diameter": units.LENGTH,
    "speed": units.SPEED,
    "steering_rate": units.ANGULAR_SPEED,
    "turning_rate": units.ANGULAR_SPEED,
    "diffusion": units.DIFFUSION,
    "rotational_diffusion": units.RATE,
    "temperature": units.TEMPERATURE,
    "viscosity": units.VISCOSITY,
    "field_of_view": units.LENGTH,
    "interval": units.TIME,
    "episode": units.TIME,
    "delay": units.TIME,
    "position_noise": units.LENGTH,
    "angle_noise": units.ANGLE,
    "time_unit": units.TIME,
}
MAY_BE_ZERO = (
    "steering_rate",
    "diffusion",
    "rotational_diffusion",
    "delay",
    "position_noise",
    "angle_noise",
)


class Filled(NamedTuple):
    """Values of which the particles' diameter, D and D_r are always three.

    Attributes:
        sources: In words, where each of them comes from.
    """

    values: dict[str, Any]
    sources: dict[str, str]
    notes: list[str]


def read_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """Each as a number in the unit of its dimension. The field of view may be two."""
    refuse_unknown("lab", given, (*DIMENSIONS, "y_down"))
    return {name: _read(name, value) for name, value in given.items()}


def _read(name: str, value: Any) -> Any:
    key = f"lab.{name}"
    if name == "y_down":
        return checks.flag(key, value)
    if name == "field_of_view" and isinstance(value, list):
        if len(value) != 2:
            raise BadValue(key, value, 'one length, or two as ["300 um", "200 um"]')
        width, height = (units.positive_quantity(key, edge, units.LENGTH) for edge in value)
        return width if width == height else [width, height]
    if name == "turning_rate" or name in MAY_BE_ZERO:
        return units.quantity(key, value, DIMENSIONS[name], signed=name == "turning_rate")
    return units.positive_quantity(key, value, DIMENSIONS[name])


def filled_in(given: Mapping[str, Any]) -> Filled:
    """With what is missing as for a free sphere: D = k_BT / (3πηd) and D_r = 3D / d² for it."""
    values, sources = dict(given), {name: f"lab.{name}" for name in given}
    temperature, viscosity = (given.get(name, water) for name, water in WATER.items())
    size_times_diffusion = 1e18 * BOLTZMANN * temperature / (3 * math.pi * viscosity)
    fluid = f"a sphere at {temperature:.4g} K and {1e3 * viscosity:.3g} mPa s"
    notes = []
    if "diameter" not in given:
        sources["diameter"] = fluid
        # A wall slows turning far less than sliding, so D_r tells the size better than D does.
        if given.get("rotational_diffusion"):
            values["diameter"] = math.cbrt(3 * size_times_diffusion / given["rotational_diffusion"])
        elif given.get("diffusion"):
            values["diameter"] = size_times_diffusion / given["diffusion"]
        else:
            values["diameter"], sources["diameter"] = ASSUMED_DIAMETER, "assumed"
        notes.append(
            "The task's lengths follow from the diameter. Give lab.diameter if you know it."
        )
    for name, of_sphere in (
        ("diffusion", size_times_diffusion / values["diameter"]),
        ("rotational_diffusion", 3 * size_times_diffusion / values["diameter"] ** 3),
    ):
        if name not in given:
            values[name], sources[name] = of_sphere, fluid
    if fluid not in sources.values() and given.keys() & WATER.keys():
        notes.append(
            "The temperature and the viscosity are not used, since the size and both diffusion"
            f" coefficients are given. For {fluid}, D would be"
            f" {size_times_diffusion / values['diameter']:.3g} um^2/s."
        )
    return Filled(values, sources, notes)
