"""Runs that differ in nothing but their seed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abprl._support import checks
from abprl.comparison.differences import differing_settings
from abprl.comparison.finding import COMMANDS, Run, find_runs
from abprl.errors import BadValue, StoredFileError
from abprl.runs.comparable import comparable_settings
from abprl.runs.folder import SUMMARY, RunFolder
from abprl.tables import number_in


@dataclass
class Group:
    """The runs of one row of the table.

    Attributes:
        settings: What tells it from the other groups.
        runs: The samples: finished runs, one for each seed, in the order of the seeds.
        left_out: Its other runs, each with its `problem`.
    """

    settings: dict[str, str]
    runs: list[Run] = field(default_factory=list)
    left_out: list[Run] = field(default_factory=list)

    def label(self, keys: Sequence[str]) -> str:
        """The group's values of these settings, as `key=value, ...`."""
        return ", ".join(f"{key}={self.settings[key]}" for key in keys if key in self.settings)

    def values(self, key: str) -> dict[int, Any]:
        """A figure by seed, for the runs that have it."""
        return {run.seed: value for run in self.runs if (value := run.value(key)) is not None}


class Comparison:
    """The runs under `folders`, grouped over seeds.

    Args:
        command: "train" or "evaluate": whose runs to compare. By default trainings, if any.
        ignore: Further settings that, like the seed, do not separate groups.

    Attributes:
        keys: The settings that differ.
        shown: The same without those that come with the task, which its name stands for.
        unrelated: Those of `shown` that change a reward's scale, so that pictures keep them apart.
        ungrouped: Folders whose settings are unknown, or that hold another command's run.
    """

    def __init__(
        self, folders: Iterable[Path | str], command: str | None = None, ignore: Sequence[str] = ()
    ) -> None:
        folders = list(folders)
        found = find_runs(folders, command and checks.choice("of", command, COMMANDS))
        if not found:
            raise StoredFileError(f"There is no run in or under {', '.join(map(str, folders))}.")
        self.ungrouped = [run for run in found if not run.config]
        runs = [run for run in found if run.config]
        self.command = runs[0].command if runs else command
        named = all(run.task for run in runs)
        configs = comparable_settings([RunFolder(run.path) for run in runs])
        if named:
            configs = [{"task": run.task} | one for run, one in zip(runs, configs, strict=True)]
        _check_ignored(ignore, configs)
        differences = differing_settings(configs, ignore)
        self.keys = _in_order(differences)
        groups: dict[frozenset[tuple[str, str]], Group] = {}
        for run, settings in zip(runs, differences, strict=True):
            group = groups.setdefault(frozenset(settings.items()), Group(settings))
            (group.left_out if run.problem else group.runs).append(run)
        self.groups = list(groups.values())
        for group in self.groups:
            _keep_one_per_seed(group)
        self.shown = [key for key in self.keys if not self._comes_with_task(key)]
        self.unrelated = [key for key in self.shown if key.split(".")[0] in ("task", "reward")]
        self.groups.sort(key=lambda one: [_rank(one.settings.get(key, "")) for key in self.shown])

    @property
    def runs(self) -> list[Run]:
        """All runs that count in the means."""
        return [run for group in self.groups for run in group.runs]

    @property
    def left_out(self) -> list[Run]:
        """All runs that do not count."""
        return [run for group in self.groups for run in group.left_out] + self.ungrouped

    def _comes_with_task(self, key: str) -> bool:
        if "task" not in self.keys or key.split(".")[0] in ("task", "learner"):
            return False
        pairs = {(group.settings["task"], group.settings.get(key)) for group in self.groups}
        return len(pairs) == len({task for task, _ in pairs})


def _check_ignored(ignore: Sequence[str], configs: Sequence[dict[str, Any]]) -> None:
    keys = _in_order(differing_settings(configs)) if ignore else []
    for name in ignore:
        if not any(f"{key}.".startswith(f"{name}.") for key in keys):
            allowed = f"a setting that differs between the runs{checks.suggestion(name, keys)}"
            raise BadValue("ignore", name, allowed)


def _in_order(differences: Sequence[dict[str, str]]) -> list[str]:
    """As in the config, with each section's keys together."""
    keys = list(dict.fromkeys(key for settings in differences for key in settings))
    sections = [key.split(".")[0] for key in keys]
    return sorted(keys, key=lambda key: sections.index(key.split(".")[0]))


def _rank(value: str) -> tuple[bool, float, str]:
    number = number_in(value)
    return number is None, number or 0.0, value


def _keep_one_per_seed(group: Group) -> None:
    """A seed run twice is one sample. The later run counts, in case the code has changed."""
    kept: dict[int, Run] = {}
    for run in sorted(group.runs, key=lambda run: -(run.path / SUMMARY).stat().st_mtime_ns):
        newest = kept.setdefault(run.seed, run)
        if newest is not run:
            run.problem = f"repeated: the same settings and seed as {newest.path}"
            if any(
                run.value(key) != newest.value(key) for key in ("final_reward", "greedy_reward")
            ):
                run.problem += ", but another result (has the code changed?)"
            group.left_out.append(run)
    group.runs = [kept[seed] for seed in sorted(kept)]
