"""The two newest checkpoints of a training run, and when the next is due."""

import time
from typing import Any

from abprl._support.warning import warn
from abprl.config import upgrade
from abprl.config.keys import nested
from abprl.runs import storage
from abprl.runs.folder import CHECKPOINT, RunFolder

PREVIOUS = "checkpoint.previous.pt"
# A longer episode may be abandoned on a signal, so the one before it has to be stored already.
LONG_EPISODE_SECONDS = 0.5
# Storing after every long episode may take this share of the time.
LARGEST_SHARE = 0.02


class Checkpoints:
    """The newest two checkpoints in `folder`, of which one is due `every_seconds`."""

    def __init__(self, folder: RunFolder, every_seconds: float) -> None:
        self._newest, self._previous = folder.path / CHECKPOINT, folder.path / PREVIOUS
        self._every_seconds = every_seconds
        self._saved_at, self._cost = time.monotonic(), 0.0
        self._newest_is_good = True

    def due(self, episode_seconds: float) -> bool:
        """Whether to save now, after an episode that took so long."""
        unsaved = time.monotonic() - self._saved_at
        is_cheap = self._cost <= LARGEST_SHARE * unsaved
        return unsaved >= self._every_seconds or (
            episode_seconds > LONG_EPISODE_SECONDS and is_cheap
        )

    def save(self, content: dict[str, Any]) -> None:
        """Store `content`. The last good checkpoint is kept as the previous one."""
        began = time.monotonic()
        keep_old_as = self._previous if self._newest_is_good else None
        content = content | {"revision": upgrade.revision()}
        storage.save_tensors(self._newest, "checkpoint", content, keep_old_as)
        self._newest_is_good = True
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - began

    def load(self) -> dict[str, Any] | None:
        """The newest good one. Without any, the start serves: it leads to the same result."""
        for path in (self._newest, self._previous):
            if path.exists():
                try:
                    content = storage.load_tensors(path, "checkpoint")
                except storage.DamagedFile as error:
                    warn(f"{error} Going back to an earlier episode.")
                    self._newest_is_good = False
                else:
                    settings, revision = nested(content["settings"]), content.get("revision", 0)
                    return content | {"settings": upgrade.upgraded(settings, revision, path)}
        return None
