"""Errors in the settings, Hydra's and OmegaConf's too, put in a line or two."""

import re
from collections.abc import Collection
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from hydra.errors import MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from abprl._support import checks
from abprl._support.extras import missing_extra
from abprl.config.arguments import DECIMAL_COMMA, decimal_comma_advice
from abprl.config.keys import flattened
from abprl.errors import AbprlError, BadValue

LAUNCHER_EXTRAS = {
    "joblib": "joblib",
    "ray": "ray",
    "submitit_local": "submitit",
    "submitit_slurm": "submitit",
}
PLUGIN_EXTRAS = {"hydra/launcher": LAUNCHER_EXTRAS, "hydra/sweeper": {"optuna": "optuna"}}
REPRODUCTION_GROUPS = ("preset",)
HOW_TO_ADD = " To add one that the YAML files leave out, put + before it."
# Groups that leave no key of their own name in the settings.
KEYLESS_GROUPS = ("task", "predator")


def explained(error: BaseException) -> str:
    """The message of an error in the settings, in the user's terms and not in Hydra's."""
    if isinstance(error, BadValue) and DECIMAL_COMMA.fullmatch(str(error.value)):
        return f"{error.key}={error.value} {decimal_comma_advice(str(error.value))}."
    if isinstance(error, BadValue) and isinstance(error.value, str) and "number" in error.allowed:
        with suppress(ValueError):
            return f"{error} It was read as text: write {float(error.value):.15g}, without quotes."
    if isinstance(error, AbprlError):
        return str(error)
    if isinstance(error, MissingConfigException):
        return _no_such_option(error)
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} has no value: give one with {error.full_key}=..."
    lines = str(error).strip().splitlines() or [""]
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}" if error.full_key else lines[0]
    for group in REPRODUCTION_GROUPS:
        if lines[0].startswith(f"Could not override '{group}'. No match"):
            return f"{group}= belongs to the command reproduce, and has no meaning here."
    cause = error.__cause__
    if not isinstance(cause, OmegaConfBaseException):
        return " ".join(line.strip() for line in lines[:3])
    if (unknown := re.match(r"Could not override '(.*)'\.$", lines[0])) and (
        cause.parent_node is not None
    ):
        settings: Any = OmegaConf.to_container(cause.parent_node._get_root())
        return no_such_key(unknown[1], flattened(settings)) + HOW_TO_ADD
    return ": ".join(filter(None, (lines[0], explained(cause))))


def no_such_key(key: str, known: Collection[str]) -> str:
    """The message for a misspelt `key`, with the nearest of the `known` ones."""
    if not key.startswith("hydra."):
        known = [name for name in known if not name.startswith("hydra.")]
    sections = {name.partition(".")[0] for name in known}
    last = key.rpartition(".")[2]
    elsewhere = [name for name in known if name.rpartition(".")[2] == last]
    siblings = [name for name in known if name.rpartition(".")[0] == key.rpartition(".")[0]]
    if elsewhere and not get_close_matches(key, siblings, cutoff=0.95):
        return f"There is no setting {key} (did you mean {' or '.join(elsewhere[:3])}?)."
    return (
        f"There is no setting {key}{checks.suggestion(key, {*known, *sections, *KEYLESS_GROUPS})}."
    )


def _no_such_option(error: MissingConfigException) -> str:
    group, _, name = str(error.missing_cfg_file).rpartition("/")
    if extra := PLUGIN_EXTRAS.get(group, {}).get(name):
        return str(missing_extra(f"{group}={name}", extra))
    if not error.options:
        return str(error).partition("Config search path")[0].strip().replace("\n", " ")
    return (
        f"There is no option {group}={name}{checks.suggestion(name, error.options)}."
        f" The options are: {', '.join(error.options)}."
        f" One of your own needs the file {group}/{name}.yaml in the folder given by --config-dir."
    )
