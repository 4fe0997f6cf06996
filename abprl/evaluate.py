"""python -m abprl.evaluate: run a policy and measure what it does. See --help."""

from contextlib import chdir
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from abprl.config._paths import as_typed
from abprl.config.cli import (
    chosen_options,
    in_sweep,
    output_folder,
    run_hydra_command,
    typed_overrides,
)
from abprl.config.resuming import changes
from abprl.config.upgrade import upgraded
from abprl.evaluation.overrides import evaluation_config, loosened
from abprl.runs.folder import CONFIG, FAILURE, POLICY, RECORD, TAKEN_BY, RunFolder


def evaluate(composed: DictConfig) -> float:
    """One evaluation. Returns `greedy_reward`, for Hydra's sweepers to optimise."""
    with chdir(as_typed(".")):
        config = evaluation_config(composed, typed_overrides(), chosen_options())

    from abprl.evaluation.evaluation_run import in_words, run_evaluation

    summary = _earlier_result(config, RunFolder(output_folder())) if in_sweep() else None
    recorded = {"choices": chosen_options(), "overrides": typed_overrides()}
    summary = summary or run_evaluation(config, output_folder(), **recorded)
    print(f"{in_words(summary)}\nFiles: {output_folder()}")
    return float(summary["greedy_reward"])


def _earlier_result(config: dict[str, Any], folder: RunFolder) -> dict[str, Any] | None:
    """A sweep that is run again keeps its finished jobs, and clears the others to start afresh."""
    if not (folder.has(RECORD) and folder.record().get("command") == "evaluate"):
        return None
    stored = folder.typed_config()
    if changes(stored, upgraded(config)) or stored["train"] != config["train"]:
        return None
    if folder.status() == "finished":
        policy = config["run"] and Path(as_typed(config["run"]), POLICY)
        began = (folder.path / CONFIG).stat().st_mtime
        is_outdated = policy and policy.exists() and policy.stat().st_mtime > began
        return None if is_outdated else folder.summary()
    with folder.locked():
        for name in (FAILURE, *TAKEN_BY):
            (folder.path / name).unlink(missing_ok=True)
    return None


def main() -> None:
    run_hydra_command(evaluate, "evaluate", loosened)


if __name__ == "__main__":
    main()
