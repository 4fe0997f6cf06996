"""Hydra's composition of the YAML files, as a plain dict."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from hydra import compose
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from abprl.config._links import with_links_noted
from abprl.config.arguments import key_of, parse, quoted, tidied
from abprl.config.conversion import given_values
from abprl.config.explain import explained
from abprl.config.keys import flattened
from abprl.config.own_hydra import own_hydra
from abprl.config.user_files import CONFIG_MODULE as CONFIG_MODULE
from abprl.config.user_files import use_config_dir
from abprl.errors import SettingError


def resolved(config: DictConfig, overrides: Sequence[str] | None = None) -> dict[str, Any]:
    """Plain settings, in which any values under `lab` have become simulation units.

    `overrides` are those that were typed; by default, those of the running job.
    """
    try:
        if _has_lab_values(config):
            from abprl.config.laboratory import converted  # It imports torch.

            if overrides is None:
                overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else ()
            config = converted(config, typed_keys(overrides))
        settings = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise SettingError(explained(error)) from None
    return with_links_noted(cast(dict[str, Any], settings), OmegaConf.to_container(config))


def _has_lab_values(config: DictConfig) -> bool:
    lab = config.get("lab")
    plain = OmegaConf.to_container(lab) if isinstance(lab, DictConfig) else lab
    return bool(given_values({"lab": plain}) or config.get("conversion"))


def typed_keys(overrides: Sequence[str]) -> list[str]:
    """`env={box: 30}` counts as `env.box`."""
    return [key for one in overrides for key in flattened({key_of(one): parse(one).value()})]


def load_config(
    overrides: Sequence[str] = (), name: str = "config", config_dir: Path | str | None = None
) -> dict[str, Any]:
    """The settings that `abprl train` would use, as nested dicts in simulation units.

    Args:
        overrides: Words as on the command line, such as `["task=hunt", "seed=3"]`.
        name: The YAML file to start from: "config", "evaluate", "reproduce" or one of your own.
        config_dir: A folder of your own options, as for --config-dir.

    Raises:
        SettingError: If a key or an option is unknown.
    """
    overrides = [tidied(override) for override in overrides]
    if config_dir is not None:
        use_config_dir(config_dir, name if name != "config" else None)
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]")
    try:
        with own_hydra():
            return resolved(compose(name, overrides), overrides)
    except HydraException as error:
        raise SettingError(explained(error)) from None
