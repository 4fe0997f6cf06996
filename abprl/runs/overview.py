"""The first screen of TensorBoard: the reward with its baselines, the particles and the policy."""

import io
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from abprl.config.build import Settings
from abprl.runs.board import OVERVIEW, REWARD_CHART, SNAPSHOTS, Board
from abprl.runs.candidates import learning_kinds
from abprl.runs.progress import Stopwatch
from abprl.runs.results import baseline_scores, policy_picture_names
from abprl.runs.summary_words import in_words
from abprl.runs.trials import Trials
from abprl.training import Trainer, label

BASELINES = "baselines"
POINTS_SHOWN = 1000
# Snapshots may take this share of the time, and they thin out as the run grows older.
SNAPSHOT_SHARE, FIRST_SNAPSHOT_SECONDS, SNAPSHOT_SPACING = 0.01, 0.5, 1.5
SNAPSHOT_PIXELS, MOST_PARTICLES_DRAWN = 400, 20_000
# Time Series puts this group after the overview. HParams, which sorts otherwise, puts it first.
HEADLINES = f"{OVERVIEW} scores"


class Overview:
    """Adds to a training run's `board` as it goes. It may watch the clock: it changes no result."""

    def __init__(
        self, board: Board, path: Path, config: Settings, trainer: Trainer, test: Trials
    ) -> None:
        self._board, self._path = board, path
        self._config, self._trainer, self._test = config, trainer, test
        self._episodes = int(config["train"]["episodes"])
        self._watch, self._snapshot_due = Stopwatch(), FIRST_SNAPSHOT_SECONDS
        # TensorBoard draws one line for each folder, so a sweep's chart would drown in baselines.
        in_sweep = any((above / "multirun.yaml").exists() for above in path.absolute().parents)
        self._lacks_baselines = not in_sweep

    def after_episode(self) -> None:
        if self._trainer.env.world.particles > MOST_PARTICLES_DRAWN:
            return
        began = self._watch.seconds()
        if began >= self._snapshot_due or self._trainer.episode == self._episodes:
            self._add_snapshot()
            cost = self._watch.seconds() - began
            self._snapshot_due = max(began * SNAPSHOT_SPACING, began + cost / SNAPSHOT_SHARE)

    def after_checkpoint(self) -> None:
        """Score the baselines early, at a moment when stopping loses nothing.

        The run's test would need their scores anyway, unless an opponent is still learning.
        """
        trainer = self._trainer
        is_settled = set(learning_kinds(trainer)) <= {trainer.env.main}
        if is_settled and self._episodes / 10 <= trainer.episode < self._episodes:
            self._add_baselines()

    def finish(self, summary: Mapping[str, Any]) -> None:
        board, trainer, last = self._board, self._trainer, self._trainer.episode - 1
        self._add_baselines()
        board.add(last, {f"score/{k}": v for k, v in summary.items() if isinstance(v, float)})
        board.add(last, {"score/episodes": trainer.episode})
        board.add(last, {f"{HEADLINES}/greedy_reward": summary["greedy_reward"]})
        board.add_text(last, "result", in_words(summary))
        tags = (label(trainer.env, kind, "policy").replace("/", " ") for kind in trainer.learners)
        files = dict(zip(tags, policy_picture_names(trainer), strict=True))
        for tag, name in (files | {"reward curve": "reward.png", "paths": "paths.png"}).items():
            if (self._path / name).exists():
                board.add_png(last, f"{OVERVIEW}/the {tag}", (self._path / name).read_bytes())

    def _add_snapshot(self) -> None:
        png = io.BytesIO()
        Image.fromarray(self._trainer.env.render(pixels=SNAPSHOT_PIXELS)).save(png, "png")
        self._board.add_png(self._trainer.episode - 1, SNAPSHOTS, png.getvalue())

    def _add_baselines(self) -> None:
        if not self._lacks_baselines:
            return
        # With far fewer points than the curve, a line would be cut off the chart as an outlier.
        steps = np.linspace(0, self._episodes - 1, min(self._episodes, POINTS_SHOWN), dtype=int)
        for name, scores in baseline_scores(self._config, self._trainer, self._test).items():
            (self._path / BASELINES / name).mkdir(parents=True, exist_ok=True)
            with closing(Board(self._path / BASELINES / name)) as line:
                for step in steps.tolist():
                    line.add(step, {REWARD_CHART: scores["reward"].mean})
        self._lacks_baselines = False
