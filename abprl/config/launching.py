"""A sweep from its checks to its report: which jobs failed, which were stopped, which was best."""

import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, configure_log
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from abprl._support.warning import warn
from abprl.config.application import Application
from abprl.config.arguments import key_of, parse
from abprl.config.explain import HOW_TO_ADD, explained
from abprl.config.studies import TrialFolders, best_in_words, is_study
from abprl.errors import AbprlError, SettingError
from abprl.runs.signals import Interrupted, is_time_limit

RUNNERS = ("launcher", "sweeper")


class FailedJob(AbprlError):
    """Its arguments are the folder and the reason of a sweep's job, or of several in turn."""

    def listing(self) -> str:
        jobs = zip(self.args[::2], self.args[1::2], strict=True)
        lines = [f"in the sweep {Path(self.args[0]).parent}, these jobs failed:"]
        return "\n".join(lines + [f"  {Path(folder).name}: {reason}" for folder, reason in jobs])

    def report(self) -> str:
        return f"error: {self.listing()}"


class StoppedJob(Exception):
    """The scheduler has stopped a job. A worker can hand back no `KeyboardInterrupt`."""


class StoppedSweep(Interrupted):
    """The scheduler has stopped the jobs that `jobs` describes."""

    jobs = "some jobs"

    def __str__(self) -> str:
        return (
            f"Stopped by the scheduler, as at its time limit (hydra.launcher.timeout_min):"
            f" {self.jobs}. {self.advice}"
        )


def warn_of_unused(outline: DictConfig, typed: Sequence[str], sweeping: bool) -> None:
    """Hydra says nothing about a sweep's settings in a single run, or the reverse."""
    keys = set(map(key_of, typed))
    if sweeping:
        if "hydra.run.dir" in keys:
            warn("hydra.run.dir has no effect on a sweep. Name its folder with hydra.sweep.dir.")
        return
    unused = [f"hydra/{name}={option}" for name, option in _options(outline) if option != "basic"]
    if OmegaConf.select(outline, "hydra.sweeper.params"):
        unused.append("hydra.sweeper.params")
    unused += sorted(key for key in keys if key.startswith("hydra.sweep."))
    if unused:
        warn(f"a single run ignores {' and '.join(unused)}. Add -m to make it a sweep.")


def _typed(outline: DictConfig) -> list[str]:
    return cast(list[str], OmegaConf.to_container(outline.hydra.overrides.task, resolve=False))


def _options(config: DictConfig) -> list[tuple[str, str]]:
    return [(name, config.hydra.runtime.choices.get(f"hydra/{name}", "basic")) for name in RUNNERS]


def check_jobs(app: Application, outline: DictConfig) -> None:
    """Check the keys against each combination of swept options, before any job starts."""
    if "BasicSweeper" in outline.hydra.sweeper._target_:
        for override in _typed(outline):
            if parse(override).is_interval_sweep():
                raise SettingError(
                    f"{override} needs a sweeper that chooses values: add hydra/sweeper=optuna."
                    " For a grid, write range(start,stop,step)."
                )
    ignored = []
    for swept, overrides in app.jobs(outline, options_only=True):
        try:
            settings = app.job_settings(overrides)
        except HydraException as error:
            if not swept:
                raise
            # A + would be refused by those options that do have the key.
            reason = explained(error).removesuffix(HOW_TO_ADD)
            raise SettingError(f"With {' '.join(swept)}: {reason}") from None
        for name, option in _options(settings):
            theirs, ours = (OmegaConf.to_container(c.hydra[name]) for c in (settings, outline))
            if theirs != ours:
                ignored.append(f"{' '.join(swept)} sets hydra/{name}={option}")
    if ignored:
        warn(
            f"{'; '.join(ignored)}. Hydra ignores this, because one launcher and one sweeper serve"
            " the whole sweep. Choose and set them on the command line."
        )


class _Watched:
    """Stands in for the launcher, because a sweeper tells of the first failure at most."""

    def __init__(self, launcher: Launcher, needs_scores: bool, trials: TrialFolders | None) -> None:
        self._launcher, self._needs_scores, self._trials = launcher, needs_scores, trials
        self.has_scores = False
        self.errors: dict[Path, Exception] = {}

    def launch(self, job_overrides: Any, initial_job_idx: int) -> Sequence[JobReturn]:
        try:
            results = self._launcher.launch(job_overrides, initial_job_idx=initial_job_idx)
        except Exception as error:
            # Submitit's FailedJobError is a fault, unless time ran out before the job could begin.
            is_fault = type(error).__name__ == "FailedJobError" and "not requeued" not in str(error)
            if is_fault or not is_time_limit(error):
                raise
            raise _stopped("a job left no result, so see its log in .submitit") from None
        stopped = []
        folders = [Path(cast(Any, one.hydra_cfg).hydra.runtime.output_dir) for one in results]
        if self._trials:
            self._trials.note(folders)
        for result, folder in zip(results, folders, strict=True):
            if result.status == JobStatus.COMPLETED:
                self.has_scores = True
            elif isinstance(result._return_value, StoppedJob):
                stopped.append(folder.name)
            else:
                self.errors[folder] = result._return_value
        if stopped:
            raise _stopped(", ".join(stopped))
        # Shown a failure, the basic sweeper would drop the batches that are still to come.
        return results if self._needs_scores else []

    def failure(self) -> FailedJob:
        return FailedJob(
            *(
                part
                for folder, error in self.errors.items()
                for part in (folder, error.args[1] if isinstance(error, FailedJob) else repr(error))
            )
        )


def _stopped(jobs: str) -> StoppedSweep:
    stop = StoppedSweep(signal.SIGTERM)
    stop.jobs = jobs
    return stop


def run_sweep(app: Application, outline: DictConfig, job: Callable[[DictConfig], Any]) -> None:
    """Run `job` for each point of the sweep that `outline` describes, and report on them all."""
    configure_log(outline.hydra.hydra_logging, outline.hydra.verbose)
    callbacks = Callbacks(outline)
    callbacks.on_multirun_start(config=outline, config_name=app.config_name)
    sweeper = Plugins.instance().instantiate_sweeper(
        config=outline, hydra_context=HydraContext(app.config_loader, callbacks), task_function=job
    )
    # Hydra's plugins are shells around the sweeper that does the work.
    worker: Any = getattr(sweeper, "sweeper", sweeper)
    needs_scores = "BasicSweeper" not in outline.hydra.sweeper._target_
    trials = TrialFolders(worker) if is_study(outline) else None
    watched = worker.launcher = _Watched(worker.launcher, needs_scores, trials)
    if trials:
        # As the basic sweeper does. This file is what marks a folder as a sweep's.
        Path(outline.hydra.sweep.dir).mkdir(parents=True, exist_ok=True)
        OmegaConf.save(outline, Path(outline.hydra.sweep.dir, "multirun.yaml"))
    try:
        sweeper.sweep(_typed(outline))
    except Interrupted:
        if watched.errors:
            warn(watched.failure().listing())
        raise
    except Exception as error:
        # The sweeper has had too many failures, or has found no best among none.
        if error in watched.errors.values() or (watched.errors and not watched.has_scores):
            _raise_failures(watched)
        # Optuna ends a grid with this error, which its plugin catches only after a success.
        elif "`Study.stop` is supposed" not in str(error):
            raise
    callbacks.on_multirun_end(config=outline, config_name=app.config_name)
    if trials:
        print(best_in_words(outline, trials))
    if watched.errors:
        are_refusals = all(isinstance(error, FailedJob) for error in watched.errors.values())
        if not (trials and are_refusals):
            _raise_failures(watched)
        # A search may well propose values that are refused.
        warn(watched.failure().listing())


def _raise_failures(watched: _Watched) -> None:
    """A fault in the code, perhaps the user's own, keeps its traceback."""
    for error in watched.errors.values():
        if not isinstance(error, FailedJob):
            print(watched.failure().report(), file=sys.stderr)
            raise error from None
    raise watched.failure() from None
