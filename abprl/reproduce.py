"""python -m abprl.reproduce: make the paper's figures and check its claims. See --help."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cache
from typing import Any

from omegaconf import DictConfig

from abprl.config._paths import as_typed
from abprl.config.cli import output_folder, run_hydra_command
from abprl.config.compose import load_config, resolved
from abprl.runs.signals import Interrupted


def reproduce(config: DictConfig) -> None:
    from abprl.reproduction.report import tally_in_words
    from abprl.reproduction.reproduction_run import run_reproduction

    load_once = cache(load_config)

    def compose(overrides: Sequence[str]) -> dict[str, Any]:
        return deepcopy(load_once(tuple(overrides)))

    settings = resolved(config)
    settings["cache"] = as_typed(settings["cache"])
    try:
        summary = run_reproduction(settings, output_folder(), compose)
    except Interrupted as stop:
        stop.advice = "Finished points are kept: give the same command to carry on."
        raise
    print(tally_in_words(summary["verdicts"]))
    for name, claims in summary["claims"].items():
        for claim in claims:
            if claim["verdict"] == "disagrees":
                print(f"  {name}: {claim['statement']}. Measured: {claim['measured']}.")
    print(f"Report: {output_folder() / 'report.html'}")


if __name__ == "__main__":
    run_hydra_command(reproduce, "reproduce")
