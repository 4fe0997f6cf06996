"""What a setting means when it is left out.

The default of a plain setting stands in conf/config.yaml. That of a kind's key stands in `Kind`,
and that of a part's argument in its constructor. Those two are looked up only when they are
needed, because they import torch.
"""

import dataclasses
import inspect
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

from hydra import compose
from omegaconf import MISSING, OmegaConf, open_dict

from abprl.config._links import without_links
from abprl.config.keys import Location, as_plain, dotted, sections
from abprl.config.own_hydra import own_hydra
from abprl.config.parts import find_class
from abprl.errors import SettingError

# Every run names its own option of these groups, so their defaults say nothing about it.
ALWAYS_CHOSEN = ("task", "predator", "encoder", "reward", "actions", "learner")


class Shipped(NamedTuple):
    """The unresolved settings of a file in conf/, and its default option in each further group."""

    settings: dict[str, Any]
    choices: dict[str, str | None]


@cache
def shipped(name: str = "config") -> Shipped:
    """What conf/`name`.yaml gives before a task and its parts are chosen."""
    with own_hydra():
        without_task = [f"~{group}" for group in ALWAYS_CHOSEN]
        config = compose(name, without_task, return_hydra_config=True)
    with open_dict(config):
        choices = config.pop("hydra").runtime.choices
    further = [key for key in choices if key not in ALWAYS_CHOSEN and not key.startswith("hydra/")]
    settings: Any = OmegaConf.to_container(config)
    return Shipped(settings, {group: choices[group] for group in further})


def with_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a training's or an evaluation's settings, with every plain setting in it."""
    filled = as_plain(settings)
    _fill(filled, shipped("evaluate" if "evaluate" in settings else "config").settings)
    # A default may refer to other settings. A stranger's ${oc.env:...} must stay text.
    if "${" in repr(filled) and "${" not in repr(settings):
        filled = OmegaConf.to_container(OmegaConf.create(filled), resolve=True)
    return filled


def _fill(section: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    for name, default in defaults.items():
        if name not in section:
            if default != MISSING:
                section[name] = deepcopy(default)
        elif isinstance(default, dict) and _is_plain_section(section[name]):
            _fill(section[name], default)


def _is_plain_section(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" not in value


def aligned(configs: Sequence[Mapping[str, Any]], may_import: bool = True) -> list[dict[str, Any]]:
    """Copies that are equal wherever they mean the same.

    A key that one of them gives to a kind or a part, and another leaves out, is written out there
    with its default. Unless it `may_import`, that is done only for abprl's own parts and those
    that are loaded already, since importing a module runs its code.
    """
    copies = [deepcopy(without_links(config)) for config in configs]
    alike = defaultdict(list)
    for config in copies:
        for location, section in sections(config):
            alike[location, str(section.get("_target_"))].append(section)
    for (location, target), group in alike.items():
        if "_target_" in group[0] and not (may_import or _is_at_hand(target)):
            continue
        names = dict.fromkeys(name for section in group for name in section)
        if any(len(section) < len(names) for section in group):
            defaults = section_defaults(location, group[0])
            for section in group:
                _fill(section, {name: defaults[name] for name in names if name in defaults})
    return copies


def _is_at_hand(target: str) -> bool:
    return target.startswith("abprl.") or target.rpartition(".")[0] in sys.modules


def left_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that the kinds and parts in `settings` could also be given, with their defaults."""
    return {
        dotted((*location, name)): default
        for location, section in sections(settings)
        for name, default in section_defaults(location, section).items()
        if name not in section
    }


def section_defaults(location: Location, section: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults of the kind or part at `location`; none for any other section."""
    if "_target_" in section:
        return _argument_defaults(str(section["_target_"]))
    if location[:1] != ("kinds",) or len(location) < 2:
        return {}
    # A further kind repeats sections of the main kind, such as sensing.
    repeated = {
        name: default
        for name, default in shipped().settings.items()
        if isinstance(default, dict) and default and name not in ("env", "train", "lab")
    }
    if len(location) == 2:
        return {"count": 1} | _argument_defaults("abprl.Kind") | repeated
    return repeated.get(str(location[2]), {}) if len(location) == 3 else {}


def _argument_defaults(target: str) -> dict[str, Any]:
    try:
        found = find_class("_target_", target, object)
    except SettingError:  # Someone else's part, which is not installed here.
        return {}
    defaults: dict[str, Any] = {}
    if dataclasses.is_dataclass(found):
        makers = {field.name: field.default_factory for field in dataclasses.fields(found)}
        defaults = {name: make() for name, make in makers.items() if callable(make)}
    for owner in found.__mro__[:-1]:
        if "__init__" in vars(owner):
            parameters = inspect.signature(vars(owner)["__init__"]).parameters.values()
            defaults = {one.name: one.default for one in parameters} | defaults
            if not any(one.kind is one.VAR_KEYWORD for one in parameters):
                break
    return {
        name: as_plain(default)
        for name, default in defaults.items()
        if isinstance(default, str | int | float | tuple | list | Mapping | None)
    }
