"""What a pair term does along the line between two particles, found before anything runs."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from abprl._graph.derivatives import derivative
from abprl._graph.expressions import SQUARED_DISTANCE, evaluate_numbers, variable
from abprl._graph.reading import EDGES
from abprl.forces import Pair
from abprl.physics._step.names import OTHER, Names
from abprl.physics._time_step.limits import LONGEST_PUSH
from abprl.physics.box.regions import Region
from abprl.physics.particles.kinds import Kind

# The share of the area that soft clearances may cover. Caught prey must find a gap, and even a
# crystal has some below 0.3.
_FULLEST, _FULLEST_WITH_PREY = 0.5, 0.25
_ANGLES = np.array(list(product(np.arange(4) * math.pi / 2, repeat=2))).T[..., None]


class PairProfile:
    """The force on a particle of `kind` from one of `other`, from the cutoff inwards.

    Where the term depends on the two headings, the strongest of sixteen combinations counts.
    Variables have typical values.
    """

    def __init__(self, term: Pair, kind: Kind, other: Kind, names: Names) -> None:
        edges = names.world.space.edges
        self._kind, sigma = kind, (kind.diameter + other.diameter) / 2
        self._cutoff = term.cutoff_at(sigma, edges)
        self._distance = r = self._cutoff * np.geomspace(1 - 1e-9, 1e-3, 2000)
        pull = term.law.force_x
        slope = derivative(pull, "dx") + 2.0 * variable("dx") * derivative(pull, SQUARED_DISTANCE)
        numbers = {"dx": r, "dy": 0.0, SQUARED_DISTANCE: r * r, "sigma": sigma, "t": 0.0}
        for prefix, one, angle in zip(("", OTHER), (kind, other), _ANGLES, strict=True):
            numbers |= names.typical(one, angle, prefix)
        numbers |= {**dict(zip(EDGES, edges, strict=True)), **term.parameters}
        self._pushes, stiffnesses = (
            np.nan_to_num(values + np.zeros((_ANGLES.shape[1], len(r))), posinf=1e200)
            for values in evaluate_numbers((-pull, slope), numbers)
        )
        self._push, self._stiffness = self._pushes.max(0), stiffnesses.max(0)
        with np.errstate(all="ignore"):
            energy = np.cumsum(self._push * -np.gradient(r))
            self._climb = energy - np.minimum.accumulate(np.minimum(energy, 0))

    def stable_step(self, speed: float) -> float:
        """The longest Euler step at which a close-packed cluster is stable, as for WCA: at the
        distance where the repulsion holds both k_BT and a swimmer at `speed`."""
        kind = self._kind
        held = (self._climb > kind.thermal_energy) & (self._push * kind.mobility > speed)
        reached = self._stiffness[: np.argmax(held) + 1 if held.any() else None]
        rate = reached.max() * kind.compliance
        return 2 / (6 * rate) if rate > 0 else math.inf

    def core(self, step: float, gently: bool = True) -> float:
        """How far apart the two are placed; 0 if the force is harmless at any distance.

        Any closer, a step of this length would throw them apart. Placed `gently`, they are
        also no closer than heat would bring them.
        """
        return self._core(self._push, step, gently)

    def closest(self, step: float) -> float:
        """The least `core` that any two headings allow."""
        return min(self._core(push, step, gently=False) for push in self._pushes)

    def _core(self, force: np.ndarray, step: float, gently: bool) -> float:
        kind = self._kind
        push = force * kind.mobility * kind.motion.yielding(kind, step) * step
        if push.max() < LONGEST_PUSH * self._cutoff / 4:
            return 0.0
        steep = (self._climb > 3 * kind.thermal_energy) & (push > 0) & gently
        return float(self._distance[np.argmax(steep | (push > 0.02 * self._distance))])


def _roomy_clearances(
    kinds: Sequence[Kind], area: float, gentle: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The `gentle` clearances, shrunk towards the `least` until box and regions have room."""
    has_prey = any(kind.is_prey for kind in kinds) and any(kind.is_predator for kind in kinds)
    fullest = _FULLEST_WITH_PREY if has_prey else _FULLEST
    # Those that cannot be pushed aside take more room.
    counts = np.array(
        [one.count * (2 if one.start_points or one.body or one.is_predator else 1) for one in kinds]
    )
    for share in 0.97 ** np.arange(200):
        clearances = np.maximum(share * gentle, least)
        covered = math.pi / 4 * clearances**2 * counts
        packings = list(covered.sum(1) / area)
        for row, kind in enumerate(kinds):
            if isinstance(kind.start, Region) and kind.objects > 1 and clearances[row].any():
                region, rim = kind.start, clearances[row].max() / 2
                wider = region._replace(width=region.width + rim, height=region.height + rim)
                sharing = [one.start == region for one in kinds]
                packings.append(covered[row, sharing].sum() / wider.area)
        if max(packings) <= fullest:
            return clearances
    return least
