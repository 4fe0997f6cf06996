"""The one step that brings stored settings up to date, wherever they are read.

A new setting whose default does what abprl did before needs nothing here. Any other change to what
stored settings mean needs a migration. tests/runs/test_upgrade.py fails if one is missing.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from abprl import __version__
from abprl._moved import present_name
from abprl.config.defaults import with_defaults
from abprl.config.keys import sections
from abprl.errors import StoredFileError


def _keep_pinned_kinds_still(config: dict[str, Any]) -> None:
    """Before revision 1, a pinned kind had no angular noise, whatever its settings said."""
    for kind in (config["env"], *config["kinds"].values()):
        if isinstance(kind, dict) and kind.get("pinned") and "rotational_diffusion" in kind:
            kind["rotational_diffusion"] = 0.0


def _keep_listed_beads(config: dict[str, Any]) -> None:
    """Before revision 2, a spacing beside a body's list of points added no beads."""
    for kind in config["kinds"].values():
        body = kind.get("body") if isinstance(kind, dict) else None
        if isinstance(body, dict) and isinstance(body.get("shape"), list):
            body.pop("spacing", None)


# Each changes settings in place. Only append: stored settings record, as their revision, how many
# of these existed. A checkpoint's settings lack those that may change on resuming.
MIGRATIONS: list[Callable[[dict[str, Any]], None]] = [_keep_pinned_kinds_still, _keep_listed_beads]


def revision() -> int:
    """The revision of settings that are written now."""
    return len(MIGRATIONS)


def upgraded(
    settings: Mapping[str, Any], written_at: int | None = None, source: Path | str = "The settings"
) -> dict[str, Any]:
    """A copy of `settings` that means today what they meant when they were written.

    Args:
        settings: Those of a training or an evaluation. Any others are returned as they are.
        written_at: Their revision; None for the present one.
        source: Where they come from, for messages.
    """
    written_at = revision() if written_at is None else written_at
    if not (isinstance(written_at, int) and 0 <= written_at <= revision()):
        raise StoredFileError(
            f"{source} has settings of revision {written_at}, from a newer abprl. This one"
            f" ({__version__}) reads revisions up to {revision()}: upgrade it."
        )
    config = deepcopy(dict(settings))
    if not all(isinstance(config.get(name), dict) for name in ("env", "kinds", "train")):
        return config
    for migrate in MIGRATIONS[written_at:]:
        migrate(config)
    for _, section in sections(config):
        if isinstance(section.get("_target_"), str):
            section["_target_"] = present_name(section["_target_"])
    return with_defaults(config)
