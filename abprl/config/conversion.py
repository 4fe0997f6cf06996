"""The record that converting from laboratory units leaves in the settings, and what reads it.

Settings are converted once, when they are composed. All else sees simulation units, and a stored
run needs neither pint nor the same rules of conversion. The section `conversion` holds:

- `micrometres`, `seconds`: the units of length and time;
- `given`: the settings under `lab`, as typed, and `values`: the same in µm, s and radians;
- `changes`: for each setting that was written, its `key`, what it `was`, what it is `now`, and
  the key under `lab` that it comes `from`, if any;
- `table`, `notes`: the conversion in words.
"""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, NamedTuple

from abprl._support import checks
from abprl.config.keys import replace_at
from abprl.errors import BadValue, SettingError
from abprl.tables import aligned, printable


class Scales(NamedTuple):
    """The simulation's units of length and of time."""

    micrometres: float
    seconds: float

    def unit(self, length: int, time: int) -> float:
        """The simulation's unit of a quantity with these powers, in µm and s."""
        return self.micrometres**length * self.seconds**time

    def in_words(self) -> str:
        return (
            f"The simulation's unit of length is {self.micrometres:.4g} um, and its unit of time"
            f" is {self.seconds:.4g} s."
        )


def scales_of(config: Mapping[str, Any]) -> Scales | None:
    """None for settings without laboratory values."""
    record = config.get("conversion")
    return Scales(record["micrometres"], record["seconds"]) if record else None


def contact_diameter(config: Mapping[str, Any]) -> float:
    """The main kind's diameter as a laboratory would measure it, in simulation units.

    Solid particles touch at their effective diameter, which is a little more than σ.
    """
    from abprl.physics.particles.wca import EFFECTIVE_DIAMETER  # It imports torch.

    env = config["env"]
    size = checks.positive("env.diameter", env.get("diameter"))
    return size * (EFFECTIVE_DIAMETER if env.get("solid") is True else 1.0)


def unit_name(length: int, time: int) -> str:
    """Such as um^2/s."""

    def product(sign: int) -> str:
        powers = {"um": sign * length, "s": sign * time}
        return " ".join(name + f"^{n}" * (n > 1) for name, n in powers.items() if n > 0)

    return (product(1) or "1") + (f"/{product(-1)}" if product(-1) else "")


def given_values(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings under `lab` that are not null."""
    lab = config.get("lab") or {}
    if not isinstance(lab, Mapping):
        raise BadValue("lab", lab, 'a section such as {speed: "2 um/s"}')
    return {key: value for key, value in lab.items() if value is not None}


def rig_interval(config: Mapping[str, Any]) -> int | None:
    """`lab.interval` as a number of time steps, if it is given."""
    record = config.get("conversion")
    if not (record and "interval" in record["values"]):
        return None
    step = checks.positive("env.dt", config["env"]["dt"]) * record["seconds"]
    return max(1, round(record["values"]["interval"] / step))


def at_env_interval(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config`, with `lab.episode` and `lab.delay` counted in decisions of `env.interval`.

    An evaluation may set `lab.interval` apart from `env.interval`, which stays that of training.
    """
    settings = dict(config)
    if rig_interval(config) in (None, config["env"]["interval"]):
        return settings
    record = config["conversion"]
    seconds = config["env"]["interval"] * config["env"]["dt"] * record["seconds"]
    for key, (value, _) in counted_in_decisions(record["values"], seconds).items():
        settings = replace_at(settings, tuple(key.split(".")), value)
    return settings


def counted_in_decisions(values: Mapping[str, Any], seconds: float) -> dict[str, tuple[float, str]]:
    """For decisions this many seconds apart: each setting's value, and its key under `lab`."""
    counts: dict[str, tuple[float, str]] = {}
    if "episode" in values:
        counts["train.decisions"] = max(1, round(values["episode"] / seconds)), "episode"
    if "delay" in values:
        whole, share = divmod(round(values["delay"] / seconds, 6), 1)
        counts |= {"sensing.delay": (int(whole), "delay"), "sensing.lag": (share, "delay")}
    return counts


def require_converted(config: Mapping[str, Any]) -> None:
    """Refuse laboratory values that have had no effect on the other settings."""
    if given_values(config) != (config.get("conversion") or {}).get("given", {}):
        raise SettingError(
            "The settings under lab were changed after they were converted. Give them as overrides"
            " to load_config, or pass the settings through abprl.config.laboratory.converted."
        )


def as_given(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings without all that follows from `lab`, whose values are numbers in µm and s."""
    settings = deepcopy(dict(config))
    if record := settings.get("conversion"):
        for change in record["changes"]:
            settings = replace_at(settings, tuple(change["key"].split(".")), change["was"])
        settings |= {"lab": settings["lab"] | record["values"], "conversion": None}
    return settings


def conversion_in_words(config: Mapping[str, Any]) -> str:
    """What a run in laboratory units prints before it begins; "" for any other."""
    record = config.get("conversion")
    if not record:
        return ""
    rows = [["", "laboratory", "simulation", "from"], *record["table"]]
    lines = [
        Scales(record["micrometres"], record["seconds"]).in_words(),
        *aligned([[f"  {name}", *cells] for name, *cells in rows]).splitlines(),
        *record["notes"],
    ]
    return "\n".join(map(printable, lines))
