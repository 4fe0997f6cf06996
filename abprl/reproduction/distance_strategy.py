"""Figure 4: the paper's three-ring policy at other speeds and diffusion coefficients."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abprl._support import checks
from abprl.errors import BadValue
from abprl.physics.world import ROTATIONAL_DIFFUSION
from abprl.reproduction import paper
from abprl.reproduction.absorption import (
    CURRENT_LABEL,
    draw_profile,
    jump,
    reduced_current,
)
from abprl.reproduction.claims import Claim, near, shortfall, within
from abprl.reproduction.drawing import THEORY, draw_values, two_panels
from abprl.reproduction.points import Result, SteadyState
from abprl.reproduction.section import Findings, Section
from abprl.reproduction.study import Study, prey_gas, steps_in
from abprl.statistics import Value
from abprl.tables import Row

BOX, DENSITY, SPEED = 50.0, 0.2, 5.0
# In units of 1/D: the longest time between decisions, and the time in which the corners fill.
LONGEST_INTERVAL, RELAXATION = 0.005, 100.0
FIT_TOLERANCE = 0.1


class Case(NamedTuple):
    density: float
    diffusion: float
    speed: float
    refinement: int = 1

    @property
    def reduced_speed(self) -> float:
        return self.speed / self.diffusion


def _cases(key: str, listed: Any) -> list[Case]:
    if not (isinstance(listed, list) and all(isinstance(x, list) and len(x) == 3 for x in listed)):
        raise BadValue(key, listed, "a list of [density, D, speed]")
    rows = ([checks.positive(key, number) for number in row] for row in listed)
    return [Case(density, diffusion, speed) for density, diffusion, speed in rows]


def fit_current(speeds: np.ndarray, currents: Sequence[Value]) -> tuple[Value, Value]:
    """c₁ and c₂ of Eq. (11) by weighted least squares, in Gauss-Newton steps on their logarithms.

    Where the points scatter about the curve by more than their errors, the errors grow to match.
    """
    measured, errors = np.array([(value.mean, value.stderr) for value in currents]).T
    constants, freedom = np.ones(2), len(speeds) - 2
    powers = np.stack((np.ones_like(speeds), speeds**2), 1)
    for _ in range(500):
        residual = (measured - paper.active_current(speeds, BOX, *constants)) / errors
        slope = (
            -(speeds**2 / (2 * (powers @ constants) ** 2 * errors))[:, None] * powers * constants
        )
        step = np.linalg.lstsq(slope, residual)[0]
        if np.abs(step).max() < 1e-9 and freedom > 0:
            scatter = max(1.0, residual @ residual / freedom)
            stderr = constants * np.sqrt(scatter * np.diag(np.linalg.pinv(slope.T @ slope)))
            first, second = (
                Value(*pair, freedom + 1) for pair in zip(constants, stderr, strict=True)
            )
            return first, second
        constants = constants * np.exp(step.clip(-0.3, 0.3))
    return Value(math.nan, math.nan, 0), Value(math.nan, math.nan, 0)


class DistanceStrategy(Section):
    name, title = "figure4", "Figure 4: the distance strategy"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        options = study.options("distance")
        self.profiles = [Case(DENSITY, d, SPEED) for d in options.series("diffusions")]
        cases = {*self.profiles, *options.get("further", _cases)}
        self.cases = sorted(cases, key=lambda case: (case.reduced_speed, case))
        self.particles, self.stride = options.count("particles"), options.get("stride")
        self.warmup, self.duration = options.get("warmup"), options.get("duration")
        self.checked = min(self.cases, key=lambda case: abs(case.reduced_speed - 10))
        self.refined = self.checked._replace(refinement=study.refinement)

    def points(self, policies: Mapping[str, list[str]]) -> dict[Any, SteadyState]:
        return {case: self._point(case) for case in (self.refined, *reversed(self.cases))}

    def _point(self, case: Case) -> SteadyState:
        time = min(LONGEST_INTERVAL / case.diffusion, self.stride / case.speed) / case.refinement
        changes = {
            "actions.speed": case.speed,
            "env.diffusion": case.diffusion,
            "env.rotational_diffusion": case.diffusion * ROTATIONAL_DIFFUSION,
            "env.interval": steps_in(time),
            **prey_gas(BOX, case.density, self.particles, time * case.refinement),
        }
        times = (self.warmup / case.diffusion, self.duration / case.diffusion)
        policy = paper.POLICIES["evade_distance"]
        return self.study.steady_state(
            "evade_distance", policy, changes, *times, coarse_warmup=True
        )

    def findings(self, results: Mapping[Any, Result]) -> Findings:
        figure, left, right = two_panels(rf"$v_0 = {SPEED:g}$, $\bar\rho = {DENSITY}$")
        rows: list[Row] = []
        for index, case in enumerate(self.profiles):
            label = f"$D = {case.diffusion:g}$"
            rows += draw_profile(left, results[case], index, label, "a", D=case.diffusion, v0=SPEED)
        left.axvline(paper.ACTIVE_RADIUS, **THEORY)
        left.set(xlim=(0, 33), ylim=(0, None))
        left.legend(loc="upper left")

        currents = {case: reduced_current(results[case], case.diffusion) for case in results}
        for index, density in enumerate(sorted({case.density for case in self.cases})):
            own = [case for case in self.cases if case.density == density]
            at, values = [case.reduced_speed for case in own], [currents[case] for case in own]
            draw_values(right, at, values, index, label=rf"$\bar\rho = {density:g}$", linestyle="")
        rows += [
            {"panel": "b", "D": case.diffusion, "v0": case.speed, "density": case.density}
            | {"interval": int(results[case]["interval"])}
            | {"reduced_current": value.mean, "stderr": value.stderr}
            for case, value in currents.items()
        ]
        speeds = np.array([case.reduced_speed for case in self.cases])
        c1, c2 = fit_current(speeds, [currents[case] for case in self.cases])
        x = np.linspace(0, 1.05 * speeds[-1], 200)
        label = f"paper: $c_1 = {paper.C1}$, $c_2 = {paper.C2}$"
        right.plot(x, paper.active_current(x, BOX), label=label, **THEORY)
        label = f"our fit: $c_1 = {c1.mean:.2f}$, $c_2 = {c2.mean:.3f}$"
        right.plot(x, paper.active_current(x, BOX, c1.mean, c2.mean), color="0.5", label=label)
        right.set(xlabel="$v_0/D$", ylabel=CURRENT_LABEL, xlim=(0, None), ylim=(0, None))
        right.legend(loc="lower right")

        method = (
            "This figure uses the paper's policy, active in the inner three rings (r <"
            f" {paper.ACTIVE_RADIUS}, dashed), not the one learned in figure 3. L = {BOX:g}, and"
            " the rotational diffusion grows with D. (a) Density about the predator. (b) Capture"
            f" current with Eq. (11). About {self.particles} prey a point, measured for"
            f" {self.duration:g}/D after {self.warmup:g}/D. Prey decide at least every"
            f" {LONGEST_INTERVAL}/D, and swim at most {self.stride:g} between decisions."
        )
        claims = self._claims(results, currents, c1, c2)
        return Findings(figure, rows, method, claims, self._checks(results, currents))

    def _claims(
        self, results: Mapping[Any, Result], currents: Mapping[Case, Value], c1: Value, c2: Value
    ) -> list[Claim]:
        short = shortfall("distance.warmup", self.warmup, RELAXATION)
        low, high = self.profiles[0], self.profiles[-1]
        slowest, fastest = self.cases[0], self.cases[-1]
        passive = paper.passive_current(BOX)
        over_fit = [
            currents[case] / float(paper.active_current(np.array(case.reduced_speed), BOX))
            for case in self.cases
        ]
        return [
            within(
                "The density jumps at R* for low D: outside over inside, relative to passive prey,"
                f" at D = {low.diffusion:g}",
                jump(results[low], BOX, paper.ACTIVE_RADIUS),
                low=1 + FIT_TOLERANCE,
                too_short=short,
            ),
            near(
                f"The jump disappears above D ≈ 7: the same at D = {high.diffusion:g}",
                jump(results[high], BOX, paper.ACTIVE_RADIUS),
                1,
                FIT_TOLERANCE,
                short or shortfall("the largest D", high.diffusion, 7),
            ),
            within(
                "The current rises with speed: largest v₀/D over smallest",
                currents[fastest] / currents[slowest],
                low=1,
                too_short=short,
            ),
            within(
                "The current exceeds the passive one: J/J₀ in the slower half of the points",
                Value.average([currents[c] for c in self.cases[: len(self.cases) // 2]]) / passive,
                low=1,
                too_short=short,
            ),
            near(
                "Eq. (11) describes the current: measured over the paper's fit, mean of all points",
                Value.average(over_fit),
                1,
                FIT_TOLERANCE,
                short,
            ),
            near("The fit gives c₁ ≈ 1.75", c1, paper.C1, FIT_TOLERANCE, short),
            near(
                "The current saturates: the fit gives c₂ ≈ 0.042",
                c2,
                paper.C2,
                FIT_TOLERANCE,
                short,
            ),
        ]

    def _checks(self, results: Mapping[Any, Result], currents: Mapping[Case, Value]) -> list[Claim]:
        if self.refined == self.checked:
            return []
        fine, usual = (
            Value.of(results[case]["action_share/active"]) for case in (self.refined, self.checked)
        )
        where = (
            f"at v₀/D = {self.checked.reduced_speed:g}, deciding {self.refined.refinement} times"
            " as often, over the usual"
        )
        return [
            near(f"Share of active prey {where}", fine / usual, 1),
            near(f"Current {where}", currents[self.refined] / currents[self.checked], 1, 0.1),
        ]
