"""A training run from its settings to its folder, begun or resumed."""

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

from abprl._support.warning import warn
from abprl.backends import expect_steps
from abprl.config.arguments import typed_value
from abprl.config.build import Settings, build_trainer
from abprl.config.defaults import with_defaults
from abprl.config.keys import dotted
from abprl.config.limits import check_size, check_training
from abprl.config.resuming import (
    HARDWARE,
    changes,
    fixed_settings,
    refuse_changes,
    resumed_settings,
)
from abprl.errors import BadValue, StoredFileError
from abprl.runs import storage
from abprl.runs.candidates import Candidates
from abprl.runs.checkpoints import Checkpoints
from abprl.runs.folder import (
    BEST_POLICY,
    CHECKPOINT,
    CONFIG,
    FAILURE,
    POLICY,
    RECORD,
    SUMMARY,
    RunFolder,
    versions,
)
from abprl.runs.frozen import recover_opponents
from abprl.runs.hardware import hardware_at_hand, hardware_in_words, set_torch_threads
from abprl.runs.metrics import MetricsLog
from abprl.runs.overview import Overview
from abprl.runs.progress import Progress, Stopwatch, saying_compiling
from abprl.runs.results import write_results
from abprl.runs.signals import Interrupted, StopSignals
from abprl.runs.trials import Trials


def run_training(config: Settings, path: Path | str, **recorded: Any) -> dict[str, Any]:
    """Train as `config` says, write everything to the folder `path`, and return the summary.

    Further keywords are recorded in run.json.
    """
    config = with_defaults(config)
    run = _Run(config, RunFolder(path), recorded.get("choices", {}))
    with run.folder.claim(config, **recorded):
        return run.finish()


def resume_training(path: Path | str, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Carry on with the run in `path`, or extend it with `["train.episodes=..."]`."""
    folder = RunFolder(path)
    folder.config()  # Locking would make the folder, even from a misspelt path.
    with folder.locked():
        if not folder.has(RECORD):
            folder.write_record(folder.typed_config())
        stored, record = folder.typed_config(), folder.record()
        if record.get("command") != "train":
            raise StoredFileError(f"{path} holds no training run, so there is nothing to resume.")
        choices = record.get("choices", {})
        config = resumed_settings(stored, choices, overrides)
        check_training(config)
        hardware = {} if typed_value(overrides, "device") else hardware_at_hand(config)
        for named in folder.inputs.changed_sources(config):
            warn(
                f"{dotted(named.location)}={named.source} has changed since {path} began. That run"
                " keeps to its own copy."
            )
        summary = folder.summary() if folder.status() == "finished" else None
        if summary:
            _refuse_fewer_episodes(config, summary["episodes"])
            if config == stored and summary["episodes"] == config["train"]["episodes"]:
                return summary
        _secure_inputs(folder, config)
        run = _Run(config, folder, choices, hardware)
        trials = ("test_episodes", "validation_episodes")
        same_tests = all(stored["train"][key] == config["train"][key] for key in trials)
        if summary and summary["episodes"] == run.episodes and same_tests:
            return summary
        run.restore(stored)
        if record.get("versions") != versions(stored):
            warn(
                f"{path} was begun with other versions (see run.json), so its last digits may"
                " differ from an unbroken run's."
            )
        with folder.recording_failure():
            return run.finish(resumed=True)


def _refuse_fewer_episodes(config: Settings, done: int) -> None:
    if (episodes := config["train"]["episodes"]) < done:
        raise BadValue("train.episodes", int(episodes), f"{done} or more: so many are done")


def _secure_inputs(folder: RunFolder, config: Settings) -> None:
    """Check a run's copies. One that has trained without any gets the best that can be had."""
    folder.inputs.check(config)
    if not folder.has(CHECKPOINT):
        return
    if folder.has(POLICY):
        recover_opponents(folder, config)
    for named in folder.inputs.lacking(config):
        if named.path.exists():
            warn(
                f"{folder.path} has no copy of {dotted(named.location)}={named.source}, so it takes"
                " one now. If that has changed since the run began, the result will too."
            )
            folder.inputs.add(named)


class _Run:
    """Making one checks all the settings, and writes nothing.

    Attributes:
        config: The settings as they are stored. `hardware` replaces some of them for now.
    """

    def __init__(
        self,
        config: Settings,
        folder: RunFolder,
        choices: Settings,
        hardware: Settings | None = None,
    ) -> None:
        self._watch = Stopwatch()
        check_training(config)
        if config.get("resume") is not None:
            raise BadValue("resume", config["resume"], "null here: call resume_training instead")
        self.config, self.folder, self._choices = config, folder, choices
        self._hardware = dict(hardware or {})
        self._build(folder.inputs.applied(config))
        self.episodes = int(config["train"]["episodes"])
        self._checkpoints = Checkpoints(folder, config["train"]["checkpoint_seconds"])
        self._candidates = Candidates()

    def _build(self, config: dict[str, Any]) -> None:
        self._in_effect = config | self._hardware
        check_size(self._in_effect)
        set_torch_threads(self._in_effect)
        with saying_compiling():
            self._trainer = build_trainer(self._in_effect)

    def restore(self, stored: Settings) -> None:
        """Go to the last checkpoint of the run whose settings were `stored`."""
        checkpoint = self._checkpoints.load()
        if not checkpoint:
            return
        # config.yaml may have been edited.
        for key, (then, now) in changes(checkpoint["settings"], self.config).items():
            refuse_changes({key: then}, {key: now})
        self._trainer.load_state_dict(checkpoint["trainer"])
        _refuse_fewer_episodes(self.config, self._trainer.episode)
        if "candidates" in checkpoint:
            self._candidates.load_state_dict(checkpoint["candidates"])
        else:
            self._candidates.begin_with(self._trainer)
        self._watch.add(checkpoint["seconds"], checkpoint.get("compile_seconds", 0.0))
        here = hardware_in_words(self._in_effect)
        if elsewhere := {*map(hardware_in_words, (stored, checkpoint["settings"]))} - {here}:
            warn(
                f"{self.folder.path} ran with {min(elsewhere)} and carries on with {here}. The"
                " physics is the same, but the bits will differ from an unbroken run's."
            )

    def finish(self, resumed: bool = False) -> dict[str, Any]:
        folder = self.folder
        # An open TensorBoard keeps the settings that it read first, so none may change later.
        shown = {k: v for k, v in fixed_settings(self.config).items() if k not in HARDWARE}
        shown |= {f"{group}.option": name for group, name in self._choices.items()}
        try:
            with StopSignals() as stop, storage.writing(folder.path):
                self._read_own_inputs()
                with closing(MetricsLog(folder.path, shown, self._trainer.episode)) as log:
                    if resumed:
                        self._reopen()
                    summary = self._train_and_test(log, stop)
        except Interrupted as stopped:
            advice = f"Carry on with: python -m abprl.train {folder.resume_argument()}"
            raise Interrupted(stopped.number, advice) from None
        folder.add_to_record(compile_seconds=round(self._watch.compile_seconds(), 2))
        summary["seconds"] = round(self._watch.seconds(), 2)
        folder.write_summary(summary)
        return summary

    def _read_own_inputs(self) -> None:
        """The originals were good for checking the settings, but may have changed since."""
        config = self.folder.with_own_inputs(self.config)
        if config | self._hardware != self._in_effect:
            state = self._trainer.state_dict() if self._trainer.episode else None
            self._build(config)
            if state:
                self._trainer.load_state_dict(state)

    def _reopen(self) -> None:
        """The summary goes first, so that the folder never passes for a longer, finished run."""
        path = self.folder.path
        stale = [path / SUMMARY, path / FAILURE]
        # Without a checkpoint, the old policy is all that is left of the old run.
        if self._trainer.episode:
            stale += [path / POLICY, path / BEST_POLICY]
        for file in stale:
            file.unlink(missing_ok=True)
        self.folder.write_config(self.config)

    def _train_and_test(self, log: MetricsLog, stop: StopSignals) -> dict[str, Any]:
        config, trainer = self._in_effect, self._trainer
        test = Trials(config, trainer)
        overview = Overview(log.board, self.folder.path, config, trainer, test)
        log.board.add_text(0, "settings", (self.folder.path / CONFIG).read_text("utf-8-sig"))
        self._train(log, overview, stop)
        with saying_compiling():
            summary = write_results(config, trainer, self.folder, self._candidates, test)
        overview.finish(summary)
        return summary

    def _train(self, log: MetricsLog, overview: Overview, stop: StopSignals) -> None:
        trainer, env = self._trainer, self._trainer.env
        particle_steps = env.replicas * env.world.particles * env.interval * trainer.decisions
        expect_steps(
            env.backend, (self.episodes - trainer.episode) * trainer.decisions * env.interval
        )
        with closing(Progress(self.episodes, "episode", trainer.episode)) as bar, stop.patient():
            while trainer.episode < self.episodes:
                episode, watch = trainer.episode, Stopwatch()
                metrics = trainer.run_episode()
                seconds = watch.seconds()
                log.add(episode, metrics | {"particle_steps_per_second": particle_steps / seconds})
                self._candidates.note(trainer, metrics)
                if stopping := stop.requested:
                    stop.hold()
                is_last = stopping or trainer.episode == self.episodes
                if saving := is_last or self._checkpoints.due(seconds):
                    self._save(log)
                if stopping:
                    break
                bar.advance(f"reward {metrics['reward']:.4g}")
                overview.after_episode()
                if saving:
                    overview.after_checkpoint()
        stop.raise_if_requested()

    def _save(self, log: MetricsLog) -> None:
        log.sync()
        self._checkpoints.save(
            {
                "trainer": self._trainer.state_dict(),
                "candidates": self._candidates.state_dict(),
                "settings": self._stored_settings,
                "seconds": self._watch.seconds(),
                "compile_seconds": self._watch.compile_seconds(),
            }
        )

    @cached_property
    def _stored_settings(self) -> dict[str, Any]:
        """As read back from YAML, which is how a resumed run will see them."""
        return fixed_settings(self.folder.typed_config() | self._hardware)
