"""The command line's share of an evaluation: what was typed, on top of the training's settings."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict

from abprl._support import checks
from abprl.config._links import HELD_BACK, links_of, links_to_keep, relinked
from abprl.config.arguments import key_of, parse, tidied, typed_value
from abprl.config.compose import load_config, resolved, typed_keys
from abprl.config.conversion import rig_interval
from abprl.config.defaults import aligned, left_out
from abprl.config.explain import explained, no_such_key
from abprl.config.keys import dotted, flattened, sections, value_at
from abprl.config.own_hydra import own_hydra
from abprl.config.parts import find_class
from abprl.errors import SettingError
from abprl.evaluation.times import with_times
from abprl.runs.folder import RunFolder
from abprl.runs.storage import DamagedFile

# These describe the evaluation or the machine, so a run does not hand them down.
NOT_INHERITED = ("run", "policy", "evaluate", "env.replicas", "device", "backend", "threads")
ABSENT = object()


def loosened(overrides: list[str]) -> list[str]:
    """With run=, let Hydra pass keys that only the run knows. `_on_top_of_run` checks them."""
    if not any(key_of(one) == "run" and not one.endswith("=null") for one in overrides):
        return overrides

    def may_be_unknown(override: str) -> bool:
        key = override.partition("=")[0]
        is_plain = "." in key and not set(key) & set("+~@/")
        return is_plain and not key.startswith(("hydra.", "evaluate."))

    return [f"++{one}" if may_be_unknown(one) else one for one in overrides]


def load_evaluation(overrides: Sequence[str]) -> dict[str, Any]:
    """The settings that `abprl evaluate` would use.

    Args:
        overrides: Words as on the command line, such as `["run=outputs/first", "env.box=70"]`.
    """
    overrides = loosened([tidied(override) for override in overrides])
    try:
        with own_hydra():
            composed = compose("evaluate", overrides, return_hydra_config=True)
            with open_dict(composed):
                groups = composed.pop("hydra").runtime.choices
            return evaluation_config(composed, overrides, dict(groups))
    except HydraException as error:
        raise SettingError(explained(error)) from None


def evaluation_config(
    composed: DictConfig, overrides: Sequence[str], groups: Mapping[str, str]
) -> dict[str, Any]:
    """Resolved settings in which `env.interval` still lasts as long as it did in training."""
    if composed.resume is not None:
        raise SettingError("resume= carries on with a training. To evaluate a run, give run=DIR.")
    if composed.run is None:
        config = resolved(composed, overrides)
        trained = _composed([one for one in overrides if key_of(one) not in HELD_BACK], config)
        _keep_encoders(config, trained)
    else:
        folder = RunFolder(composed.run)
        folder.inputs.check(folder.typed_config())
        trained = folder.config()
        config = _on_top_of_run(trained, composed, overrides, groups)
        config["run"] = str(Path(composed.run))
    for key in ("env.interval", "lab.interval"):
        if typed_value(overrides, key) is not None and config["evaluate"]["interval"] is not None:
            raise SettingError(f"{key} and evaluate.interval mean the same here: give one.")
    if typed_value(overrides, "env.interval") is not None:
        config["evaluate"]["interval"] = checks.count("env.interval", config["env"]["interval"])
    elif config["evaluate"]["interval"] is None:
        config["evaluate"]["interval"] = rig_interval(config)
    lasted = checks.count("env.interval", trained["env"]["interval"]) * trained["env"]["dt"]
    config["env"]["interval"] = max(
        1, round(lasted / checks.positive("env.dt", config["env"]["dt"]))
    )
    return with_times(config)


def _composed(overrides: Sequence[str], otherwise: dict[str, Any]) -> dict[str, Any]:
    """The settings for these overrides, or `otherwise` if the task cannot do without the rest."""
    try:
        # The running Hydra knows the user's --config-dir.
        if GlobalHydra.instance().is_initialized():
            return resolved(compose("evaluate", list(overrides)), overrides)
        return load_config(overrides, "evaluate")
    except SettingError:
        return otherwise


def _keep_encoders(config: dict[str, Any], trained: Mapping[str, Any]) -> None:
    config["encoder"] = trained["encoder"]
    for name, kind in config["kinds"].items():
        if isinstance(kind, dict) and "encoder" in kind:
            kind["encoder"] = trained["kinds"][name]["encoder"]


def _on_top_of_run(
    trained: dict[str, Any],
    composed: DictConfig,
    overrides: Sequence[str],
    groups: Mapping[str, str],
) -> dict[str, Any]:
    if "${" in repr(trained) or not {"env", "kinds"} <= trained.keys():
        raise DamagedFile(f"{composed.run} does not hold the resolved settings of a training run.")
    config = OmegaConf.create(trained)
    unresolved = OmegaConf.to_container(composed)

    def take_over(key: str) -> None:
        value = _lookup(unresolved, key)
        if value is ABSENT:
            _remove(config, key)
        else:
            OmegaConf.update(config, key, value, merge=False)

    for key in NOT_INHERITED:
        take_over(key)
    keys = [key_of(one) for one in overrides]
    if "task" in keys:
        raise SettingError("Give either run= or task=: a run brings its own task.")
    # As in Hydra, groups are chosen first and single values changed afterwards.
    for group in filter(groups.__contains__, keys):
        if group in ("forces", "lab"):  # These add to the run's own.
            for name, value in composed[group].items():
                if value is not None:
                    take_over(f"{group}.{name}")
            continue
        take_over("kinds.predator" if group == "predator" else group.rpartition("@")[2])
    for override, key in zip(overrides, keys, strict=True):
        if key in groups or key in NOT_INHERITED or key.startswith("evaluate."):
            continue
        known: Any = OmegaConf.to_container(config)
        if override.startswith("~"):
            _remove(config, key)
        elif override.startswith("++") and not _is_setting(known, key):
            advice = " To add one that the run lacks, put + before it."
            raise SettingError(no_such_key(key, flattened(known)) + advice)
        else:
            OmegaConf.update(config, key, parse(override).value())
    kept = [*typed_keys(overrides), *links_to_keep(trained), *_links_of_training(trained)]
    changed: Any = OmegaConf.to_container(config)
    config = OmegaConf.create(relinked(trained, changed, kept))
    return _keeping_learners(resolved(config, overrides), trained)


def _links_of_training(trained: dict[str, Any]) -> Iterator[str]:
    """The links inside learners that learn. They tell how a policy was made, which is over."""
    for at in links_of(trained):
        if "learner" in at:
            target = value_at(trained, (*at[: at.index("learner") + 1], "_target_"))
            if target and getattr(find_class("learner._target_", target, object), "learns", True):
                yield dotted(at)


def _is_setting(settings: dict[str, Any], key: str) -> bool:
    return _lookup(settings, key) is not ABSENT or key in flattened(left_out(settings))


def _keeping_learners(config: dict[str, Any], trained: dict[str, Any]) -> dict[str, Any]:
    """A learner that is named again is still the trained one, though its file has gained keys."""
    now, then = aligned([config, trained])
    for location, section in sections(config):
        at = (*location, "learner")
        if "learner" in section and value_at(now, at) == value_at(then, at):
            section["learner"] = value_at(trained, at)
    return config


def _lookup(settings: Any, key: str) -> Any:
    for name in key.split("."):
        if isinstance(settings, list):
            settings = {str(index): item for index, item in enumerate(settings)}
        settings = settings.get(name, ABSENT) if isinstance(settings, dict) else ABSENT
    return settings


def _remove(config: DictConfig, key: str) -> None:
    section, _, name = key.rpartition(".")
    parent = OmegaConf.select(config, section)
    if isinstance(parent, DictConfig):
        parent.pop(name, None)
