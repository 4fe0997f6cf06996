"""Turning the settings under `lab` into the settings of a simulation.

The units of length and time are such that the particles keep the task's own diameter and speed.
All that the laboratory leaves open then keeps its proportions: the distance swum in one decision,
the radius of a turn, a predator's speed and the strength of a force.
"""

import math
from collections.abc import Collection, Mapping
from copy import deepcopy
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf, flag_override

from abprl._support import checks
from abprl.config.build import build_actions, build_world, deciding_kinds
from abprl.config.conversion import (
    Scales,
    contact_diameter,
    counted_in_decisions,
    given_values,
    scales_of,
    unit_name,
)
from abprl.config.defaults import section_defaults
from abprl.config.keys import value_at
from abprl.config.lab_values import filled_in, read_values
from abprl.errors import BadValue, SettingError

# The values that are one setting each: its key, and the powers of length and of time.
PLAIN = {
    "speed": ("actions.speed", 1, -1),
    "steering_rate": ("actions.torque", 0, -1),
    "diffusion": ("env.diffusion", 2, -1),
    "rotational_diffusion": ("env.rotational_diffusion", 0, -1),
    "field_of_view": ("env.box", 1, 0),
    "position_noise": ("sensing.position_noise", 1, 0),
    "angle_noise": ("sensing.angle_noise", 0, 0),
}
MOST_HALVINGS = 30
# Ten digits hide the rounding of a conversion from the stored settings.
DIGITS = 10


def converted(config: Mapping[str, Any] | DictConfig, typed: Collection[str] = ()) -> DictConfig:
    """A copy of `config` in which the values under `lab` have taken effect.

    Settings that were converted before keep their units, so that a policy keeps its meaning.

    Args:
        config: A training's or an evaluation's settings.
        typed: The keys that the user has set directly. A value under `lab` replaces one that comes
            with the task, but it is refused together with one of these.
    """
    settings = deepcopy(config) if isinstance(config, DictConfig) else DictConfig(dict(config))
    with flag_override(settings, ["struct", "readonly"], False):
        _Conversion(settings, typed).run()
    return settings


class _Conversion:
    def __init__(self, settings: DictConfig, typed: Collection[str]) -> None:
        self._settings, self._typed = settings, set(typed)
        self._changes: dict[str, dict[str, Any]] = {}
        self._table: list[list[str]] = []

    def run(self) -> None:
        settings = self._settings
        if OmegaConf.select(settings, "lab.field_of_view") and OmegaConf.is_missing(
            settings.env, "box"
        ):
            settings.env.box = 1.0
        before = self._resolved()
        given, record = given_values(before), before.get("conversion") or {}
        for change in record.get("changes", ()):
            if self._get(change["key"]) != change["now"]:
                self._typed.add(change["key"])
        if given == record.get("given", {}):
            for change in record.get("changes", ()):
                self._refuse_if_typed(change["key"], change["from"])
            return
        for change in record.get("changes", ()):
            if change["key"] not in self._typed:
                OmegaConf.update(settings, change["key"], change["was"], merge=False)
        values = read_values(given)
        self._values, self._sources, self._notes = filled_in(values)
        self._scales = self._convert_size(scales_of(before))
        for name in PLAIN:
            self._convert_plain(name)
        self._convert_turning()
        interval = self._convert_times()
        self._choose_step(interval)
        self._advise(interval)
        settings.conversion = self._scales._asdict() | {
            "given": given,
            "values": values,
            "changes": list(self._changes.values()),
            "table": self._table,
            "notes": self._notes,
        }

    def _convert_size(self, kept: Scales | None) -> Scales:
        diameter, size = self._values["diameter"], contact_diameter(self._resolved())
        length = kept.micrometres if kept else diameter / size
        if kept and not math.isclose(diameter, length * size):
            grown = diameter / (length * size)
            self._set("env.diameter", grown * self._number("env.diameter"), "diameter")
        self._show("diameter", f"{diameter:.4g} um", diameter / length)
        seconds = self._values.get("time_unit")
        if kept and seconds and not math.isclose(seconds, kept.seconds):
            raise SettingError("A trained run keeps its units, so lab.time_unit cannot change.")
        return kept or Scales(length, seconds or self._time_unit(length))

    def _time_unit(self, length: float) -> float:
        """The first of these that is known keeps the number that the task gives it."""
        for name in ("speed", "diffusion", "rotational_diffusion"):
            key, power, _ = PLAIN[name]
            if self._values.get(name) and (own := _top(self._get(key))):
                return own * length**power / self._values[name]
        raise SettingError('Nothing here sets a unit of time. Give one, as lab.time_unit="60 s".')

    def _convert_plain(self, name: str) -> None:
        key, *powers = PLAIN[name]
        unit, own = self._scales.unit(*powers), self._get(key)
        shown = unit_name(*powers)
        shown = {"angle_noise": "rad", "steering_rate": "rad/s"}.get(name, shown)
        if name in self._values:
            if own is None:
                raise SettingError(
                    f"lab.{name} is refused: it sets {key}, and this task has no such setting."
                )
            value = _scaled(self._values[name], 1 / unit)
            if isinstance(own, list) and key.startswith("actions."):  # The bounds of a range.
                value = _scaled(own, value / (_top(own) or 1))
            own = self._set(key, value, name)
        if name in self._values or _top(own):
            self._show(name, f"{_text(_scaled(own, unit))} {shown}", own)

    def _convert_turning(self) -> None:
        if (rate := self._values.get("turning_rate")) is None:
            return
        if not (speed := _top(self._get("actions.speed"))):
            raise SettingError("lab.turning_rate is refused: these actions have no speed.")
        own = rate * self._scales.seconds * (-1 if self._values.get("y_down") else 1)
        self._set("actuation.curvature", own / speed, "turning_rate")
        self._show("turning_rate", f"{rate:.4g} rad/s", own)

    def _convert_times(self) -> float:
        """Returns the decision interval, in simulation units."""
        values, second = self._values, self._scales.seconds
        seconds = values.get("interval") or (
            checks.count("env.interval", self._get("env.interval"))
            * self._number("env.dt")
            * second
        )
        self._show("interval", f"{seconds:.4g} s", seconds / second)
        for key, (count, source) in counted_in_decisions(values, seconds).items():
            self._set(key, count, source)
        decisions = checks.count("train.decisions", self._get("train.decisions"))
        self._show("episode", f"{decisions * seconds:.4g} s", f"{decisions} decisions")
        late = sum(checks.finite(key, self._get(key)) for key in ("sensing.delay", "sensing.lag"))
        if late:
            self._show("delay", f"{late * seconds:.4g} s", f"{late:.3g} decisions")
        return seconds / second

    def _choose_step(self, interval: float) -> None:
        """The task's own step, made to fit the interval and halved until every check passes."""
        steps = max(1, math.ceil(interval / self._number("env.dt") - 1e-6))
        for attempt in range(MOST_HALVINGS + 1):
            self._set("env.interval", steps, "interval" if "interval" in self._values else None)
            self._set("env.dt", interval / steps)
            try:
                count, step = _checked_schedule(self._resolved() | {"lab": {}, "conversion": {}})
                break
            except BadValue as error:
                key = error.key.removeprefix("env.")
                if key not in ("dt", "long_dt") or attempt == MOST_HALVINGS:
                    raise
                if key == "dt":
                    steps *= 2
                else:
                    self._set("env.long_dt", self._number("env.long_dt") / 2)
        self._sources["time_step"] = f"stable, {count} to a decision"
        self._show("time_step", f"{step * self._scales.seconds:.4g} s", step)

    def _advise(self, interval: float) -> None:
        speed, torque = (_top(self._get(f"actions.{name}")) for name in ("speed", "torque"))
        swum = speed * interval * self._get("train.decisions")
        if 0 < swum < _top(self._get("env.box")) / 10:
            self._notes.append(
                f"In one episode a particle swims only {swum * self._scales.micrometres:.3g} um."
                " If it learns nothing, give a longer lab.episode."
            )
        rotation = self._get("env.rotational_diffusion")
        if rotation * interval > 1:
            self._notes.append(
                "A particle forgets its heading between two decisions. To steer it, give a"
                f" lab.interval well below {self._scales.seconds / rotation:.3g} s."
            )
        if 0 < torque < rotation and "steering_rate" not in self._values:
            self._notes.append(
                "The task's steering is weaker than the rotational noise. Give lab.steering_rate."
            )

    def _resolved(self) -> dict[str, Any]:
        plain = OmegaConf.to_container(self._settings, resolve=True, throw_on_missing=True)
        return cast(dict[str, Any], plain)

    def _get(self, key: str) -> Any:
        """Where a part's argument is left out, its default."""
        location, _, name = key.partition(".")
        section: Any = OmegaConf.to_container(self._settings[location], resolve=True)
        if name not in section:
            section = section_defaults((location,), section)
        return value_at(section, (name,))

    def _number(self, key: str) -> float:
        return checks.positive(key, self._get(key))

    def _set(self, key: str, value: Any, source: str | None = None) -> Any:
        self._refuse_if_typed(key, source)
        value = value if isinstance(value, int) else _scaled(value, 1.0)
        change = self._changes.setdefault(key, {"key": key, "was": self._get(key)})
        change |= {"now": value, "from": source}
        OmegaConf.update(self._settings, key, value, merge=False)
        return value

    def _refuse_if_typed(self, key: str, source: str | None) -> None:
        if source and key in self._typed:
            raise SettingError(
                f"{key} is refused here: this run is in laboratory units, where lab.{source} sets"
                f" it. Give lab.{source} alone."
            )

    def _show(self, name: str, in_lab: str, own: Any) -> None:
        source = self._sources.get(name, "the task")
        self._table.append([name.replace("_", " "), in_lab, _text(own), source])


def _checked_schedule(config: dict[str, Any]) -> tuple[int, float]:
    """How many steps make a decision, and their length. Refuses as an `Env` would."""
    world = build_world(config)
    actions = {kind: build_actions(*where) for kind, where in deciding_kinds(config).items()}
    for kind, own in actions.items():
        world.check_drive(kind, own.top_speed, own.top_torque)
        own.check(world, kind)
    paced = world.paced({kind: own.top_speed for kind, own in actions.items()})
    return paced.schedule(config["env"]["interval"])


def _top(value: Any) -> float:
    """The largest size of a number or of several; 0 for anything else."""
    if isinstance(value, list):
        return max(map(_top, value), default=0.0)
    return abs(value) if isinstance(value, int | float) else 0.0


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_scaled(one, factor) for one in value]
    return float(f"{value * factor:.{DIGITS}g}")


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return value if isinstance(value, str) else f"{value:.4g}"
