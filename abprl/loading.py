"""`abprl.load`: a stored run, joined to the tools that use one."""

from importlib import import_module
from pathlib import Path
from typing import Any

from abprl.drawing.gif import Animation
from abprl.evaluation.movie import animate
from abprl.runs.stored import StoredRun


class Run(StoredRun):
    """A run's settings, metrics, policies and environment, as `load` gives them."""

    def animate(self, policy: str = "final", **options: Any) -> Animation:
        """A movie of one episode under the "final" or "best" policies; see `abprl.animate`."""
        options = {"decisions": self.settings["train"]["decisions"]} | options
        return animate(self.env(replicas=1), self.policies(policy), **options)

    def controller(self, *args: Any, **kwargs: Any) -> Any:
        """What runs the policy on real particles; see `abprl.lab.control.controller.Controller`."""
        # Not at the top, since few users need it.
        return import_module("abprl.lab.control.controller").Controller(self, *args, **kwargs)


def load(path: Path | str) -> Run:
    """Open the folder of a training run, without changing anything in it.

    Args:
        path: The folder, which may hold a run that is still going.

    Examples:
        >>> run = abprl.load("outputs/my_run")
        >>> print(run.settings["seed"], run.metrics["reward"][-1], run.summary["greedy_reward"])
        >>> print(abprl.score_policies(run.env(), run.policies("best")))
    """
    return Run(path)
