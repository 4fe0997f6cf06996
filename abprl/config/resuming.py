"""Which settings a run may be resumed with."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from abprl._moved import present_name
from abprl._support.warning import warn
from abprl.config._links import followed, links_of, without_links
from abprl.config.arguments import key_of, parse, tidied, typed_value
from abprl.config.defaults import aligned, left_out, shipped
from abprl.config.explain import no_such_key
from abprl.config.keys import dotted, flattened, nested, value_at
from abprl.errors import SettingError

# None of these changes what happens in an episode.
CHANGEABLE = (
    "train.episodes",
    "train.test_episodes",
    "train.checkpoint_seconds",
    "threads",
    "train.validation_episodes",
)
# These keep the physics, but not the bits.
HARDWARE = ("device", "backend")
UNSET = "(unset)"


def fixed_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, by dotted key, without those that are `CHANGEABLE`."""
    flat = flattened(without_links(config))
    return {key: value for key, value in flat.items() if key not in CHANGEABLE}


def refuse_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """Refuse a value in `after` that differs from the run's own; both have dotted keys."""
    for key, value in after.items():
        if key in before and key not in (*CHANGEABLE, *HARDWARE) and value != before[key]:
            raise SettingError(
                f"{key}={value} is refused: this run was made with {key}={before[key]}."
                f" On resuming, only {', '.join((*CHANGEABLE, *HARDWARE))} may change."
            )


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Both values of each setting that differs and is not changeable. Keys may be dotted."""
    then, now = map(fixed_settings, aligned([nested(flattened(one)) for one in (before, after)]))
    pairs = {key: (then.get(key, UNSET), now.get(key, UNSET)) for key in then | now}
    return {key: (old, new) for key, (old, new) in pairs.items() if old != new}


def resumed_settings(
    stored: Mapping[str, Any], choices: Mapping[str, str], overrides: Sequence[str]
) -> dict[str, Any]:
    """`stored` with the overrides. They may repeat its settings and its `choices` of options."""
    config = deepcopy(dict(stored))
    known = {**flattened(left_out(stored)), **flattened(stored), **shipped().choices, **choices}
    links = {dotted(at): link for at, link in links_of(stored).items()}
    changed = []
    for override in map(tidied, overrides):
        key, parsed = key_of(override), parse(override)
        value = UNSET if parsed.is_delete() else parsed.value()
        if key == "resume":
            continue
        for name, typed in flattened({key: value}).items():
            if name in links and typed == links[name]:
                continue
            if name not in known:
                raise SettingError(no_such_key(name, known))
            refuse_changes(known, {name: present_name(typed) if isinstance(typed, str) else typed})
            if name in (*CHANGEABLE, *HARDWARE):
                section, _, last = name.rpartition(".")
                (config[section] if section else config)[last] = typed
                changed.append(name)
    return _following_where_allowed(stored, config, changed)


def _following_where_allowed(
    stored: Mapping[str, Any], config: dict[str, Any], changed: Sequence[str]
) -> dict[str, Any]:
    """A linked setting follows a change only if it may change itself."""
    moved, kept = followed(stored, config, changed), [*changed]
    for at, link in links_of(stored).items():
        before = value_at(stored, at)
        if dotted(at) not in (*CHANGEABLE, *HARDWARE) and value_at(moved, at) != before:
            kept.append(dotted(at))
            warn(f"{dotted(at)} stays {before}, though it is {link}: it cannot change on resuming.")
    return followed(stored, config, kept)


def for_resuming(overrides: list[str]) -> list[str]:
    """Let Hydra pass on the keys of a stored run, which its defaults may lack."""
    folder, other = typed_value(overrides, "resume"), typed_value(overrides, "hydra.run.dir")
    if folder is None:
        return overrides
    if not folder:
        raise SettingError("resume= is empty: name the folder of the run to carry on with.")
    if other and Path(folder).resolve() != Path(other).resolve():
        raise SettingError(
            f"hydra.run.dir={other} is refused: resume={folder} carries on in that folder."
            " To keep it as it is, resume a copy."
        )

    def passed_on(override: str) -> str:
        key = key_of(override)
        is_value = (
            "." in key and "@" not in key and not key.startswith("hydra.") and override[0] != "~"
        )
        return f"++{override.lstrip('+')}" if is_value else override

    return [*map(passed_on, overrides), "hydra.run.dir=."]
