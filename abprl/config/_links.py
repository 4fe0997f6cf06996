"""Linked settings, such as `speed: ${actions.speed}`, once they have become plain values.

Resolved settings note their links in the section `_links_`, by dotted key, so that these can follow
a later change. There `@{` stands for `${`, which whoever reads the YAML would resolve.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from abprl._moved import present_name
from abprl.config.arguments import key_of, parse
from abprl.config.keys import Location, as_plain, dotted, replace_at, sections, value_at

LINKS = "_links_"
# These would change what a policy means, were they allowed to reach its encoder.
HELD_BACK = ("env.box", "env.dt", "env.interval")
# The releases 0.1.0 noted no links. These are the ones in their options, by class and argument.
_RELEASED = {
    "abprl.actions.ContinuousDrive": ("target", "${oc.select:ending.target,cue}"),
    "abprl.actions.GradedDrive": ("target", "${oc.select:ending.target,cue}"),
    "abprl.encoders.DistanceRings": ("box", "${env.box}"),
    "abprl.policies.routes.LineOrArc": ("speed", "${actions.speed}"),
    "abprl.swarm.Counterfactual": ("objective", "${measures.objective}"),
    "abprl.swarm.Share": ("objective", "${measures.objective}"),
    "abprl.swarm.Team": ("objective", "${measures.objective}"),
}


def with_links_noted(settings: Mapping[str, Any], unresolved: Any) -> dict[str, Any]:
    """`settings`, noting the links in the `unresolved` ones that they were made from."""
    return _noting(settings, {dotted(at): value for at, value in _entries(unresolved)})


def with_released_links(settings: Mapping[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a run of 0.1.0, noting the links that its `record` (run.json) implies."""
    links: dict[str, Any] = {}
    if value_at(settings, predator := ("kinds", "predator", "encoder", "target")):
        links[dotted(predator)] = "${env.kind}"
    # The other options of these classes write the cue out.
    steers = any(
        name in ("heading", "graded_heading") for _, name in _entries(record.get("choices"))
    )
    for location, section in sections(settings):
        name, link = _RELEASED.get(present_name(str(section.get("_target_"))), ("", None))
        if name in section and (steers or section[name] != "cue"):
            links[dotted((*location, name))] = link
    for _, word in _entries(record.get("overrides")):
        override, typed = str(word), None
        if "{" in override:
            with suppress(HydraException):
                typed = parse(override).value()
        links |= {dotted(at): value for at, value in _entries({key_of(override): typed})}
    return _noting(settings, links)


def without_links(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name != LINKS}


def links_of(settings: Mapping[str, Any]) -> dict[Location, str]:
    """The noted links that still give their setting's value: one may have been edited since."""
    notes, plain = settings.get(LINKS), without_links(settings)
    if not isinstance(notes, Mapping) or "${" in repr(plain):
        return {}
    noted = ((at, str(notes[dotted(at)])) for at, _ in _entries(plain) if dotted(at) in notes)
    links = {at: text.replace("@{", "${") for at, text in noted}
    return {
        at: link
        for at, link in links.items()
        if _is_link(link) and _value_of(link, at, plain) == [value_at(plain, at)]
    }


def relinked(
    before: Mapping[str, Any], after: Mapping[str, Any], kept: Collection[str] = ()
) -> dict[str, Any]:
    """`after`, a changed copy of the resolved settings `before`, with their links put back.

    A link stays a plain value if it was changed itself, if what it points at is gone, or if it is
    or holds one of the dotted keys `kept`.
    """
    settings = without_links(after)
    gone = {dotted(at) for at, _ in _entries(before)} - {dotted(at) for at, _ in _entries(after)}
    for at, link in links_of(before).items():
        is_kept = any(f"{key}.".startswith(f"{dotted(at)}.") for key in kept)
        is_same = dotted(at) not in gone and value_at(after, at) == value_at(before, at)
        if is_same and not (is_kept or gone & _keys_in(link)) and _value_of(link, at, settings):
            settings = replace_at(settings, at, link)
    return settings


def followed(
    before: Mapping[str, Any], after: Mapping[str, Any], kept: Collection[str] = ()
) -> dict[str, Any]:
    """As `relinked`, but resolved again."""
    if not links_of(before) or as_plain(after) == before:
        return dict(after)
    unresolved = relinked(before, as_plain(after), kept)
    settings: Any = OmegaConf.to_container(_resolvable(unresolved), resolve=True)
    return with_links_noted(settings, unresolved)


def links_to_keep(settings: Mapping[str, Any]) -> list[str]:
    """The keys of the links that must not follow, for a trained policy to keep its meaning."""
    links = links_of(settings).items()
    return [dotted(at) for at, link in links if "encoder" in at and _keys_in(link) & {*HELD_BACK}]


def _keys_in(link: str) -> set[str]:
    """The dotted keys that `link` points at."""
    return set(re.findall(r"\$\{\s*(?:oc\.select:\s*)?([\w.]+)", link))


def _is_link(value: Any) -> bool:
    """To other settings only. A run may come from a stranger, whose ${oc.env:...} must not be
    read, and ${now:...} would not give the same again."""
    return isinstance(value, str) and "${" in value and ":" not in value.replace("${oc.select:", "")


def _noting(settings: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    notes = {key: value.replace("${", "@{") for key, value in values.items() if _is_link(value)}
    return without_links(settings) | ({LINKS: notes} if notes else {})


def _value_of(link: str, at: Location, settings: Mapping[str, Any]) -> list[Any]:
    """What `link` would give at its place, in a list that is empty if it leads nowhere."""
    with suppress(OmegaConfBaseException):
        value: Any = _resolvable(replace_at(settings, at, link))
        for name in at:
            value = value[name]
        is_section = OmegaConf.is_config(value)
        return [OmegaConf.to_container(value, resolve=True) if is_section else value]
    return []


def _resolvable(settings: dict[str, Any]) -> DictConfig:
    """A program may have put a function of its own among a loaded run's settings."""
    return OmegaConf.create(settings, flags={"allow_objects": True})


def _entries(value: Any, location: Location = ()) -> Iterator[tuple[Location, Any]]:
    """Every setting and section in `value`, those inside lists included."""
    if isinstance(value, Mapping | list):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield (*location, name), item
            yield from _entries(item, (*location, name))
