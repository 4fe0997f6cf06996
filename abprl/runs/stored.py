"""A run's folder, read from Python."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from abprl._support import checks
from abprl.config._links import followed, links_to_keep
from abprl.config.build import build_env
from abprl.config.limits import check_size
from abprl.env import Env
from abprl.policies import Policy
from abprl.runs.folder import RunFolder
from abprl.runs.hardware import hardware_at_hand
from abprl.runs.metrics import read_metrics


class StoredRun:
    """What a run left in its folder. Nothing here writes to that folder.

    Args:
        path: The folder. A run that has not finished has settings and metrics, but no more.

    Attributes:
        path: The folder, as an absolute path.
        settings: The run's settings as nested dicts, brought up to date. A setting that names an
            input file names the run's own copy of it.
    """

    def __init__(self, path: Path | str) -> None:
        self._folder = RunFolder(Path(path).expanduser().absolute())
        self.path = self._folder.path
        self.settings: dict[str, Any] = self._folder.config()

    @property
    def kind(self) -> str:
        """The name of the main kind of particle."""
        return self.settings["env"]["kind"]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The run's results, as in summary.json."""
        return self._folder.summary()

    @cached_property
    def metrics(self) -> dict[str, np.ndarray]:
        """Each column of metrics.csv by its name, [episodes]. `pandas.DataFrame` takes it."""
        return read_metrics(self._folder)

    def policies(self, policy: str = "final") -> dict[str, Policy]:
        """The policy of each kind that decides, by the kind's name.

        Args:
            policy: "final" for those that training ended with, or "best" for the best that it met.
        """
        return self._folder.policies(policy)

    def policy(self, policy: str = "final", kind: str | None = None) -> Policy:
        """One kind's policy, which is the main kind's by default. `policy` is as in `policies`."""
        policies = self.policies(policy)
        return policies[self.kind if kind is None else checks.choice("kind", kind, policies)]

    def env(self, replicas: int | None = None) -> Env:
        """A new environment with the run's settings, at the start of an episode.

        It is on the run's own device, or on the CPU if this machine has no GPU.

        Args:
            replicas: The number of independent boxes; None for the run's own number.
        """
        self._folder.inputs.check(self._folder.typed_config())
        config = self.settings | hardware_at_hand(self.settings)
        if replicas is not None:
            config["env"] = config["env"] | {"replicas": replicas}
        stored = self._folder.config()
        config = followed(stored, config, links_to_keep(stored))
        check_size(config)
        env = build_env(config)
        env.reset()
        return env

    def __repr__(self) -> str:
        return f"<{self._folder.status()} run in {self.path}>"
