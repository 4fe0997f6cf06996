"""A scripted way to a goal, against which learned navigation is measured."""

from collections.abc import Sequence

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.physics.box.geometry import length
from abprl.policies import Rule
from abprl.policies.navigation import drift_in
from abprl.problem import Problem
from abprl.view import View

POINTS_ON_THE_LINE = 64


class LineOrArc(Rule):
    """Heads for the goal, or goes round to the left on an arc, whichever is quicker.

    It knows the forces: the line from the start takes ∫ ds / (v + drift along it), and the arc is
    taken to be free of drift. It steers a `ContinuousDrive` by its heading from the goal.

    Args:
        target: The kind that is the goal.
        radius: The arc's.
        speed: The swimmer's speed v.
        bounds: The range of headings. `fitted_to` fills it in.
    """

    radius = Setting(checks.positive)
    bounds = Setting(checks.point)

    def __init__(
        self,
        target: str = "goal",
        radius: float = 0.5,
        speed: float = 1.0,
        bounds: Sequence[float] = (-torch.pi, torch.pi),
    ) -> None:
        self.target, self.radius = target, radius
        self.speed, self.bounds = speed, bounds

    def fitted_to(self, problem: Problem) -> "LineOrArc | None":
        if problem.actions != (f"heading_from_{self.target}",) or not problem.bounds:
            return None
        speed = checks.non_negative("speed", self.speed)
        return self.with_arguments(speed=speed, bounds=list(problem.bounds[0]))

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        # The heading is reached at the next decision, by when the goal is nearer.
        chord = view.distance_to(self.target) - self.speed * view.interval
        heading = self._half_angle(chord) * self._arc_is_quicker(view)[:, None]
        low, high = self.bounds
        return (2 * (heading - low) / (high - low) - 1)[..., None]

    def _half_angle(self, chord: Tensor) -> Tensor:
        """The angle between a chord and its arc."""
        return (chord / (2 * self.radius)).clamp(0, 1).asin()

    def _arc_is_quicker(self, view: View) -> Tensor:
        """From the start of each box's first particle, [replicas]."""
        travelled = view.travelled[:, :1]
        start, line = (
            view.position[:, :1] - travelled,
            view.to_nearest(self.target)[:, :1] + travelled,
        )
        shares = (torch.arange(POINTS_ON_THE_LINE, device=line.device) + 0.5) / POINTS_ON_THE_LINE
        points = start + shares[:, None] * line
        drift = drift_in(view.world, view.kind)(points.flatten(0, 1)).view_as(points)
        distance = length(line)
        pace = 1 / (self.speed + (drift * line).sum(-1) / distance).clamp(min=0)
        on_line = distance[:, 0] * pace.mean(1)
        return 2 * self.radius * self._half_angle(distance[:, 0]) < self.speed * on_line
