"""Figures 5 and 7: policies that respond to the direction of a chemical's gradient."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle

from abprl.evaluation.scene import PREDATOR, field_on_grid
from abprl.physics.box import geometry
from abprl.physics.fields.chemical import direct_field
from abprl.physics.particles import wca
from abprl.reproduction import curves, paper
from abprl.reproduction.claims import Claim, learned
from abprl.reproduction.drawing import colour, draw_q_matrix
from abprl.reproduction.points import Result, SteadyState
from abprl.reproduction.section import Findings, Section
from abprl.reproduction.study import Study
from abprl.statistics import Estimate
from abprl.tables import Row, rows_of

# The heading that puts a particle in each state when the predator lies straight up.
HEADINGS = {"away": (0, -1), "toward": (0, 1), "right": (-1, 0), "left": (1, 0)}
TURNS = {"turn_left": 1, "turn_right": -1}
STATEMENTS = {
    "evade_motility": "Prey swim when they face away from the predator, and rest otherwise",
    "evade_steering": "Prey turn away from the predator",
    "chemotaxis": "Particles turn towards the higher concentration",
}


def _policy_claim(study: Study, task: str) -> Claim:
    policies = [seed["policy"] for seed in study.trained(task)]
    return learned(STATEMENTS[task], policies, paper.POLICIES[task], study.too_few_episodes())


def _rewards_in_words(study: Study, task: str) -> str:
    """Every seed's, since the best one alone would flatter."""
    rewards = ", ".join(str(Estimate(*seed["greedy_reward"])) for seed in study.trained(task))
    return f"the seeds earn {rewards} in fresh episodes"


def _arrow(axes: Axes, start: Any, end: Any, shade: str, bend: float = 0, **style: Any) -> None:
    props = {"arrowstyle": "-|>", "color": shade, "shrinkA": 0, "shrinkB": 0}
    props |= {"connectionstyle": f"arc3,rad={bend}", **style}
    axes.annotate("", tuple(end), tuple(start), arrowprops=props, annotation_clip=False)


def _sketch(axes: Axes, result: Result) -> None:
    """A particle in each state below a predator, doing what the Q-matrix says."""
    axes.add_patch(Circle((0, 3.2), 0.45, color=PREDATOR))
    axes.text(0.6, 3.2, "predator", va="center")
    _arrow(axes, (0, 1.5), (0, 2.6), "grey")
    axes.text(0.15, 1.9, r"$\nabla c$", color="grey")
    for x, state, action in zip((-1.3, 1.3), result["states"], result["policy"], strict=True):
        centre, heading = np.array([x, 0.3]), np.array(HEADINGS.get(state, (0, 1)))
        if action != "passive":
            turn = TURNS.get(action, 0)
            aside = turn * np.array([-heading[1], heading[0]])
            end = centre + (1.2 if turn else 1.6) * heading + 1.2 * aside
            _arrow(axes, centre, end, colour(1), 0.45 * turn, linewidth=2, zorder=0)
        axes.add_patch(Circle(tuple(centre), 0.35, color=colour(0), zorder=4))
        _arrow(axes, centre, centre + 0.95 * heading, "black")
        axes.text(x, -1.5, f"{state}:\n{action.replace('_', ' ')}", ha="center", va="top")
    axes.set(xlim=(-3, 3), ylim=(-2.6, 3.8), aspect="equal")
    axes.set_axis_off()


class GradientPolicies(Section):
    name, title = "figure5", "Figure 5: the gradient strategies"
    tasks = ("evade_motility", "evade_steering")

    def findings(self, results: Mapping[Any, Result]) -> Findings:
        figure = Figure(figsize=(7.0, 4.2), layout="constrained")
        grid = figure.subplots(2, 3, width_ratios=(1, 0.8, 1.2))
        rows: list[Row] = []
        titles = {"a": "motility switching", "b": "steering"}
        for (sketch, matrix, curve), task, panel in zip(grid, self.tasks, titles, strict=True):
            best = self.study.best(task)
            _sketch(sketch, best)
            sketch.set_title(f"({panel}) {titles[panel]}")
            draw_q_matrix(matrix, best)
            matrix.set_title("$Q$-matrix")
            rows += curves.q_rows(best, panel)
            rows += curves.draw_curve(curve, self.study.trained(task), "reward", 0, panel)
        method = (
            f"The paper's recipe for {self.study.episodes} episodes. Sketches follow the best"
            " seed's Q-matrix: black arrows are headings, orange ones the motion chosen. For"
            f" motility switching {_rewards_in_words(self.study, self.tasks[0])}; for steering"
            f" {_rewards_in_words(self.study, self.tasks[1])}. {curves.BLOCKS_IN_WORDS}"
        )
        return Findings(figure, rows, method, [_policy_claim(self.study, t) for t in self.tasks])


class SelfGeneratedField(Section):
    name, title, tasks = "figure7", "Figure 7: the self-generated field", ("chemotaxis",)
    TIME, CELLS = 0.3, 200

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._env = self.points(paper.POLICIES)["snapshot"].config["env"]

    def points(self, policies: Mapping[str, list[str]]) -> dict[Any, SteadyState]:
        changes, policy = {"env.interval": 100}, policies["chemotaxis"]
        return {"snapshot": self.study.steady_state("chemotaxis", policy, changes, 0, self.TIME)}

    def findings(self, results: Mapping[Any, Result]) -> Findings:
        position, angle = (torch.from_numpy(results["snapshot"][k]) for k in ("position", "angle"))
        box, decay = self._env["box"], self._env["decay_length"]
        everyone = torch.arange(len(angle))
        field = direct_field(position[None], everyone, slice(0, len(angle)), box, decay)
        gradient, heading = field.gradient[0], geometry.unit_vector(angle)
        to_left = geometry.to_body_frame(gradient, heading)[:, 1] / geometry.length(gradient)

        figure = Figure(figsize=(7.0, 5.0), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=(3, 2))
        upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        panels = upper.subplots(1, 2)
        for axes, panel, side, sign in zip(panels, "ab", ("left", "right"), (1, -1), strict=True):
            # The clearest case: a lone particle whose gradient is well to that side.
            one = int((sign * to_left / field.concentration[0] ** 3).argmax())
            others = geometry.wrap(position[everyone != one] - position[one], box)
            image = self._draw_field(axes, others, heading[one], gradient[one])
            axes.set_title(f"({panel}) higher concentration to the {side}")
        upper.colorbar(image, ax=panels, label="$c$", shrink=0.85, extend="max")
        matrix, curve = lower.subplots(1, 2, width_ratios=(1, 1.6))
        best = self.study.best("chemotaxis")
        draw_q_matrix(matrix, best)
        matrix.set_title("(c) $Q$-matrix")
        curve.set_title("(d) learning")
        rows: list[Row] = [
            *rows_of(
                panel="a and b",
                x=position[:, 0].tolist(),
                y=position[:, 1].tolist(),
                angle=angle.tolist(),
                concentration=field.concentration[0].tolist(),
                state=["left" if part > 0 else "right" for part in to_left],
            ),
            *curves.q_rows(best, "c"),
            *curves.draw_curve(curve, self.study.trained("chemotaxis"), "reward", 0, "d"),
        ]
        method = (
            f"(a, b) One box of {len(angle)} particles, {self.TIME} time units after a random start"
            " under the learned policy, centred on each of two particles (white). Shown are the"
            " others' field, the heading (black arrow) and the gradient (green). (c, d) The paper's"
            f" recipe for {self.study.episodes} episodes at its time step;"
            f" {_rewards_in_words(self.study, 'chemotaxis')}. {curves.BLOCKS_IN_WORDS}"
        )
        return Findings(figure, rows, method, [_policy_claim(self.study, "chemotaxis")])

    def _draw_field(
        self, axes: Axes, others: torch.Tensor, heading: torch.Tensor, gradient: torch.Tensor
    ) -> AxesImage:
        box, radius = self._env["box"], wca.EFFECTIVE_DIAMETER / 2
        field = field_on_grid(others, box, self._env["decay_length"], self.CELLS)
        low, high = math.floor(20 * field.min()) / 20, math.ceil(20 * np.quantile(field, 0.9)) / 20
        edges = (-box / 2, box / 2) * 2
        image = axes.imshow(field, "coolwarm", origin="lower", extent=edges, vmin=low, vmax=high)
        for centre in others.tolist():
            axes.add_patch(Circle(centre, radius, facecolor="#08306b", edgecolor="none"))
        axes.add_patch(Circle((0, 0), radius, facecolor="white", edgecolor="black", zorder=4))
        _arrow(axes, (0, 0), (3 * heading).tolist(), "black", linewidth=1.5)
        _arrow(axes, (0, 0), (3 * gradient / gradient.norm()).tolist(), colour(2), linewidth=1.5)
        axes.set(xticks=[], yticks=[])
        return image
