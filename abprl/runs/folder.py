"""The files in a run's folder. None of them refers to the folder's own path."""

import os
import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from abprl import __version__
from abprl._support import checks
from abprl._support.warning import warn
from abprl.config import upgrade
from abprl.config._links import LINKS, with_released_links
from abprl.config.keys import value_at
from abprl.errors import AbprlError, StoredFileError
from abprl.runs import storage
from abprl.runs.advice import shell_word
from abprl.runs.inputs import Inputs
from abprl.runs.locking import sole_writer
from abprl.runs.signals import is_time_limit
from abprl.tables import printable

if TYPE_CHECKING:
    from abprl.policies import Policy

CONFIG, RECORD, SUMMARY, FAILURE = "config.yaml", "run.json", "summary.json", "failure.json"
POLICY, METRICS, CHECKPOINT = "policy.pt", "metrics.csv", "checkpoint.pt"
BEST_POLICY = "best_policy.pt"
POLICY_FILES = {"final": POLICY, "best": BEST_POLICY}
# Where the summary keeps what speaks against each of those.
WARNINGS = {"final": "warnings", "best": "best_warnings"}
# A folder with any of these is not free for a new run. Other files, such as a job's log, may stay.
TAKEN_BY = (CONFIG, RECORD, SUMMARY, POLICY, METRICS, CHECKPOINT, "trajectory.gsd", "reward.png")
# YAML that is cut short is often still valid, so the file ends with YAML's end marker.
END_OF_YAML = "..."


class RunFolder:
    """Reads and writes the files of one run. To only read a run, `abprl.load` is simpler.

    Args:
        path: The folder, which need not exist yet.
    """

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._warned_of: set[str] = set()

    @property
    def inputs(self) -> Inputs:
        """The run's own copies of the files that its settings name."""
        return Inputs(self.path)

    @contextmanager
    def claim(
        self, config: Mapping[str, Any], command: str = "train", **recorded: Any
    ) -> Iterator["RunFolder"]:
        """Be the only writer of a new run here. Check the settings first: this makes files."""
        self._refuse_if_taken()
        with self.locked():
            self.begin(config, command, **recorded)
            with self.recording_failure():
                yield self

    def locked(self) -> AbstractContextManager[None]:
        """Keep other writers out."""
        return sole_writer(self.path)

    @contextmanager
    def recording_failure(self) -> Iterator[None]:
        """Leave the reason for an error in failure.json. An interruption is not a failure."""
        try:
            yield
        except Exception as error:
            if is_time_limit(error):
                raise
            reason = str(error) if isinstance(error, AbprlError) else repr(error)
            with suppress(StoredFileError):  # The error may well be a full disk.
                storage.write_json(self.path / FAILURE, {"error": reason})
            raise

    def begin(self, config: Mapping[str, Any], command: str = "train", **recorded: Any) -> None:
        """Record the settings, the versions, the seed and anything else that is `recorded`."""
        self._refuse_if_taken()
        with storage.writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        self.write_config(config)
        self.write_record(config, command, **recorded)

    def write_record(
        self, config: Mapping[str, Any], command: str = "train", **recorded: Any
    ) -> None:
        """Write run.json, with the command, the seed, the versions and all that is `recorded`."""
        record = {"command": command, "seed": config.get("seed"), "versions": versions(config)}
        storage.write_json(self.path / RECORD, record | {"revision": upgrade.revision()} | recorded)

    def add_to_record(self, **recorded: Any) -> None:
        """Add these entries to run.json, or replace them there."""
        storage.write_json(self.path / RECORD, self.record() | recorded)

    def with_own_inputs(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """Copy the files that `config` names, if not yet done, and return it naming the copies."""
        for named in self.inputs.lacking(config):
            if named.path.exists():
                self.inputs.add(named)
        return self.inputs.applied(config)

    def resume_argument(self) -> str:
        """What to type after the command to carry on with this run."""
        return shell_word(f"resume={self.path}")

    def has(self, name: str) -> bool:
        """Whether the folder holds a file of this name."""
        return os.path.isfile(self.path / name)  # noqa: PTH113 (Path's raises on some names)

    def status(self) -> Literal["finished", "failed", "unfinished"]:
        """An unfinished run is still running, or was stopped."""
        if self.has(SUMMARY):
            return "finished"
        return "failed" if self.has(FAILURE) else "unfinished"

    def failure(self) -> str:
        """Why a failed run stopped."""
        return str(storage.read_json(self.existing(FAILURE)).get("error"))

    def record(self) -> dict[str, Any]:
        """The command, seed and versions; from the command line also `choices` and `overrides`."""
        return storage.read_json(self.existing(RECORD))

    def write_config(self, config: Mapping[str, Any]) -> None:
        """Write config.yaml, with the marks that show its format and that it is whole."""
        header = f"# format: {storage.FORMAT_VERSION}\n# revision: {upgrade.revision()}\n"
        text = header + OmegaConf.to_yaml(dict(config))
        storage.write_atomically(self.path / CONFIG, f"{text}{END_OF_YAML}\n".encode())
        if self.has(RECORD) and self.record().get("revision", 0) != upgrade.revision():
            self.add_to_record(revision=upgrade.revision())

    def config(self) -> dict[str, Any]:
        """The run's settings, brought up to date, and naming its own copies of input files."""
        return self.inputs.applied(self.typed_config())

    def typed_config(self) -> dict[str, Any]:
        """The same, but with the paths of input files as they were typed."""
        path = self.existing(CONFIG)
        text = storage.read_bytes(path).decode("utf-8-sig", errors="replace")
        # A tool that rewrites YAML drops both marks. Then run.json alone gives the format.
        header = re.match(r"# format: (\d+)(?:\s+# revision: (\d+))?", text)
        if header:
            storage.check_format(path, int(header[1]))
        record = self.record() if self.has(RECORD) or not header else {}
        settings: Any = None
        if not header or text.rstrip().endswith(f"\n{END_OF_YAML}"):
            with suppress(yaml.YAMLError, OmegaConfBaseException):
                # Not resolved: a stranger's ${oc.env:...} stays text.
                settings = OmegaConf.to_container(OmegaConf.create(text))
        if not (isinstance(settings, dict) and "seed" in settings):
            raise storage.DamagedFile(f"{path} is cut short or damaged.")
        revision = int(header[2] or 0) if header else record.get("revision", 0)
        if LINKS not in settings and value_at(record, ("versions", "abprl")) == "0.1.0":
            settings = with_released_links(settings, record)
        return upgrade.upgraded(settings, revision, path)

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Written last: a folder with a summary holds a finished run."""
        storage.write_json(self.path / SUMMARY, summary)

    def summary(self) -> dict[str, Any]:
        """The results of a finished run, as in summary.json."""
        return storage.read_json(self.existing(SUMMARY))

    def write_policies(self, policies: Mapping[str, "Policy"], policy: str = "final") -> None:
        """Store a policy for each kind, as the run's "final" or its "best" ones."""
        from abprl.runs.stored_policies import packed

        content = {kind: packed(one) for kind, one in policies.items()}
        storage.save_tensors(self.path / POLICY_FILES[policy], "policy", content)

    def policies(self, policy: str = "final") -> dict[str, "Policy"]:
        """Each deciding kind's "final" policy, or the "best" that training met."""
        # This imports torch, which reading a summary should not wait for.
        from abprl.runs.stored_policies import unpacked

        name = POLICY_FILES[checks.choice("policy", policy, POLICY_FILES)]
        if self.has(SUMMARY) and self.has(POLICY) and not self.has(name):
            raise StoredFileError(
                f"{self.path} has no {name}: that run kept only its final policy. Choose that one,"
                " or train again."
            )
        content = storage.load_tensors(self.existing(name), "policy")
        self._repeat_warnings(policy)
        return {kind: unpacked(stored, name) for kind, stored in content.items()}

    def _repeat_warnings(self, policy: str) -> None:
        """Whoever takes a policy hears once what its run had to say against it."""
        if policy not in self._warned_of and self.has(SUMMARY):
            self._warned_of.add(policy)
            with suppress(StoredFileError):
                for warning in self.summary().get(WARNINGS[policy], ()):
                    warn(printable(f"{self.path}: {warning}"))

    def _refuse_if_taken(self) -> None:
        if found := next(filter(self.has, TAKEN_BY), None):
            advice = f", or carry on with {self.resume_argument()}" if self.has(METRICS) else ""
            raise StoredFileError(
                f"{self.path} already holds a run ({found}), which is never overwritten."
                f" Choose another folder{advice}."
            )

    def existing(self, name: str) -> Path:
        """The path of the run's file `name`, or an error that says why there is none."""
        if self.has(name):
            return self.path / name
        if not os.path.isdir(self.path):  # noqa: PTH112
            raise StoredFileError(f"There is no folder {self.path}: name a run's folder.")
        if self.has(METRICS) and self.has(CONFIG) and self.status() != "finished":
            reason = f"its run is {self.status()}. Finish it with {self.resume_argument()}"
        elif self.has("multirun.yaml"):
            reason = "it holds a sweep. Name one of the folders inside it."
        else:
            reason = "is it a training run's folder?"
        raise StoredFileError(f"{self.path} has no {name}: {reason}")


def versions(config: Mapping[str, Any] | None = None) -> dict[str, str]:
    """Of the libraries on which the bits of a run with these settings depend."""
    own = {"abprl": __version__, "python": platform.python_version()}
    if config and (config.get("device", "cpu") != "cpu" or config.get("backend") == "triton"):
        with suppress(PackageNotFoundError):
            own["triton"] = version("triton")
    return own | {name: version(name) for name in ("torch", "numpy", "numba", "hydra-core")}
