"""A sweep whose values Optuna chooses, in search of the highest `greedy_reward`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from omegaconf import DictConfig, OmegaConf

FOLDER = "abprl_folder"


def is_study(outline: DictConfig) -> bool:
    """Whether Optuna chooses this sweep's values."""
    return "optuna" in OmegaConf.select(outline, "hydra.sweeper._target_", default="")


def set_study_defaults() -> None:
    """The plugin's own defaults seek the lowest score, and give up at the first refused trial."""
    Plugins.instance()  # Plugins register their options as Hydra finds them.
    if option := ConfigStore.instance().repo["hydra"]["sweeper"].get("optuna.yaml"):
        option.node.direction = "maximize"
        option.node.max_failure_rate = 1.0


def seeding(outline: DictConfig) -> list[str]:
    """Overrides that make a study repeatable, so that a stopped one can be carried on.

    A study in a database is continued or shared instead, and would draw its trials twice.
    """
    sweeper, seed = outline.hydra.sweeper, outline.get("seed")
    if not is_study(outline) or sweeper.storage is not None or not isinstance(seed, int):
        return []
    is_unseeded = "seed" in sweeper.sampler and sweeper.sampler.seed is None
    return [f"hydra.sweeper.sampler.seed={seed}"] if is_unseeded else []


class TrialFolders:
    """Notes each trial's folder in the study itself, where a later command finds it too."""

    def __init__(self, sweeper: Any) -> None:
        self._trials: list[Any] = []
        own = sweeper.custom_search_space_extender

        # The plugin shows its trials to this hook alone, in the order in which it launches them.
        def collect(config: DictConfig, trial: Any) -> None:
            self._trials.append(trial)
            if own:
                own(config, trial)

        sweeper.custom_search_space_extender = collect

    def note(self, folders: Sequence[Path]) -> None:
        """`folders` are those of the trials that were launched last."""
        for trial, folder in zip(self._trials[-len(folders) :], folders, strict=True):
            trial.set_user_attr(FOLDER, str(folder))

    def of_best(self, values: Mapping[str, Any]) -> str | None:
        """None if it was not noted, or if a command that shares the study has just beaten it."""
        best = self._trials[-1].study.best_trial if self._trials else None
        return best.user_attrs.get(FOLDER) if best and best.params == values else None


def best_in_words(outline: DictConfig, folders: TrialFolders) -> str:
    """The result of a finished study."""
    path = Path(outline.hydra.sweep.dir, "optimization_results.yaml").absolute()
    results: Any = OmegaConf.to_container(OmegaConf.load(path))
    if "best_value" not in results:
        return f"The best trade-offs are in {path}"
    best = results["best_value"]
    values = " ".join(f"{key}={value}" for key, value in results["best_params"].items())
    folder = folders.of_best(results["best_params"]) or f"those of another command. See {path}"
    return f"Best trial: greedy_reward {best:.6g} with {values}\nFiles: {folder}"
