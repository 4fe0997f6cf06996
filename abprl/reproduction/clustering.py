"""Figure 8: chemotactic collapse, and its hysteresis."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

from abprl.physics.particles import wca
from abprl.physics.world import ROTATIONAL_DIFFUSION
from abprl.reproduction.claims import Claim, near, shortfall, within
from abprl.reproduction.drawing import draw_values, two_panels
from abprl.reproduction.points import Result, SteadyState
from abprl.reproduction.section import Findings, Section
from abprl.reproduction.study import Study
from abprl.statistics import Value
from abprl.tables import Row

BOX, PARTICLES, SPEED = 70.0, 255, 60.0
STARTS = {"random": "random start", "cluster": "clustered start"}
LARGEST, CLUSTERED = "largest_cluster_fraction", "clustered_fraction"
# Time for a cluster to form from the gas or to dissolve, away from the transition.
RELAXATION = 10.0
GAS, COLLAPSED = 0.2, 0.9


class Case(NamedTuple):
    start: str
    torque: float
    refinement: int = 1


class Clustering(Section):
    name, title, tasks = "figure8", "Figure 8: clustering", ("chemotaxis",)

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        options = study.options("clustering")
        self.torques = options.series("torques")
        self.replicas, self.interval = options.count("replicas", 2), options.count("interval")
        self.warmup, self.duration = options.get("warmup"), options.get("duration")
        self.checked = Case("cluster", min(self.torques, key=lambda torque: abs(torque - 6)))
        self.refined = self.checked._replace(refinement=study.refinement)

    def points(self, policies: Mapping[str, list[str]]) -> dict[Any, SteadyState]:
        return {
            case: self.study.steady_state(
                "chemotaxis",
                policies["chemotaxis"],
                {
                    "env.box": BOX,
                    "env.particles": PARTICLES,
                    "env.start": case.start,
                    "env.replicas": self.replicas,
                    "env.interval": max(1, self.interval // case.refinement),
                    "actions.speed": SPEED,
                    "actions.torque": case.torque,
                },
                self.warmup,
                self.duration,
            )
            for case in (self.refined, *(Case(*one) for one in product(STARTS, self.torques)))
        }

    def findings(self, results: Mapping[Any, Result]) -> Findings:
        figure, *panels = two_panels("in the largest cluster", "in any cluster of two or more")
        largest, clustered = (
            {case: Value.of(result[name]) for case, result in results.items()}
            for name in (LARGEST, CLUSTERED)
        )
        for axes, fractions in zip(panels, (largest, clustered), strict=True):
            for index, (start, label) in enumerate(STARTS.items()):
                values = [fractions[Case(start, torque)] for torque in self.torques]
                draw_values(axes, self.torques, values, index, label=label, mfc="none")
            axes.set(xlabel=r"$\omega_0$", ylabel=r"$N_\mathrm{c}/N$", ylim=(0, 1.05))
            axes.legend(loc="lower right")
        rows: list[Row] = [
            {"start": case.start, "torque": case.torque, "interval": int(result["interval"])}
            | {LARGEST: largest[case].mean, f"{LARGEST}_stderr": largest[case].stderr}
            | {CLUSTERED: clustered[case].mean, f"{CLUSTERED}_stderr": clustered[case].stderr}
            for case, result in results.items()
        ]
        packing = PARTICLES * math.pi * (wca.EFFECTIVE_DIAMETER / 2) ** 2 / BOX**2
        peclet = SPEED / math.sqrt(2 * ROTATIONAL_DIFFUSION)
        method = (
            f"The policy of figure 7 with N = {PARTICLES}, edge {BOX:g} and v₀ = {SPEED:g} (a"
            f" packing fraction of {packing:.2f} and a Péclet number of {peclet:.0f}), at the"
            f" paper's time step with a decision every {self.interval} steps. {self.replicas} boxes"
            f" a point, measured for {self.duration:g} time units after {self.warmup:g}. The loop"
            " may narrow with longer waiting, and the paper does not say how long it waited."
        )
        checks = []
        if self.refined != self.checked:
            text = (
                f"Largest cluster at ω₀ = {self.checked.torque:g} from a clustered start, deciding"
                f" {self.refined.refinement} times as often, over the usual"
            )
            checks.append(near(text, largest[self.refined] / largest[self.checked], 1))
        return Findings(figure, rows, method, self._claims(largest, clustered), checks)

    def _claims(
        self, largest: Mapping[Case, Value], clustered: Mapping[Case, Value]
    ) -> list[Claim]:
        short = shortfall("clustering.warmup", self.warmup, RELAXATION)
        short = short or self.study.too_few_episodes()
        low, high = self.torques[0], self.torques[-1]
        gaps = {t: largest[Case("cluster", t)] - largest[Case("random", t)] for t in self.torques}
        widest = max(gaps, key=lambda torque: gaps[torque].mean)
        return [
            within(
                f"A small torque leaves a gas: largest cluster at ω₀ = {low:g}, clustered start",
                largest[Case("cluster", low)],
                high=GAS,
                too_short=short,
            ),
            within(
                f"A large torque collapses it: share in clusters at ω₀ = {high:g}, random start",
                clustered[Case("random", high)],
                low=COLLAPSED,
                too_short=short,
            ),
            within(
                f"It collapses into a single cluster: the largest at ω₀ = {high:g}, random start",
                largest[Case("random", high)],
                low=COLLAPSED,
                too_short=short,
            ),
            within(
                "There is considerable hysteresis: widest gap in the largest cluster between the"
                f" starts, at ω₀ = {widest:g}",
                gaps[widest],
                low=0.5,
                too_short=short,
                candidates=len(gaps),
            ),
        ]
