"""The term that `solid=true` stands for: WCA at short steps, and hard discs at long ones."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from abprl.forces import Pair
from abprl.physics.particles import wca
from abprl.physics.particles.kinds import Kind

# A long step's drift may be this share of a diameter.
DRIFT_PER_LONG_STEP = 0.01


class Contact(NamedTuple):
    """Two solid kinds that can touch, and their mean diameter."""

    kind: Kind
    other: Kind
    sigma: float


class _Exclusion(Pair):
    def __init__(self, contacts: Sequence[Contact], closest: float, **formulas: Any) -> None:
        self.closest = closest
        super().__init__(kinds=[(one.name, other.name) for one, other, _ in contacts], **formulas)


class Repulsion(_Exclusion):
    """The WCA repulsion between solid particles, u = 4ε[(σ/r)¹² - (σ/r)⁶] + ε for r < 2^(1/6)σ."""

    def __init__(self, kinds: Sequence[Kind], epsilon: float, dt: float) -> None:
        quickest = max(kind._yielding(dt) / sigma**2 for kind, _, sigma in contacts_of(kinds))
        super().__init__(
            contacts_of(kinds),
            wca.closest_approach(epsilon, dt * quickest),
            energy=wca.ENERGY,
            cutoff=f"{wca.CUTOFF!r} * sigma",
            parameters={"epsilon": epsilon},
        )


class Mirror(_Exclusion):
    """Its force is an impulse that widens a pair's distance by `widening`, a formula."""

    variables = (*Pair.variables, *Pair._reserved)

    def __init__(self, contacts: Sequence[Contact], widening: str, **parameters: float) -> None:
        force = f"({widening}) / (compliance + other_compliance)"
        super().__init__(contacts, 0.5, force=force, cutoff="share * sigma", parameters=parameters)


def mirrors(
    kinds: Sequence[Kind], epsilon: float, step: float, speed: float | None
) -> list[Mirror]:
    """The terms that turn each overlap of hard discs into a gap of the same width."""
    contacts, overlap = contacts_of(kinds), "(share * sigma - r)"
    if not contacts:
        return []
    plain = [one for one in contacts if not (one.kind.body or one.other.body)]
    diffusion = max(one.kind.thermal_energy * one.kind.compliance for one in contacts)
    drift = (
        DRIFT_PER_LONG_STEP * min(one.sigma for one in contacts) if speed is None else speed * step
    )
    parameters = {
        "share": wca.hard_diameter(epsilon, thermal_energy(kinds)),
        "usual": 2.5 * math.sqrt(4 * diffusion * step) + 2 * drift,
    }
    # An overlap deeper than one step can make comes from other mirrorings, in a jam. Mirroring it
    # in full would make a deeper one still, so beyond the usual depth the push grows gently.
    widening = f"min(2 * {overlap}, 1.6 * usual + 0.4 * {overlap})"
    terms = [Mirror(plain, widening, **parameters)] if plain else []
    if len(plain) < len(contacts):
        # A deep overlap reaches several beads of a row. With the root, their pushes add up to one
        # mirror image, as the integral along the row shows.
        spacing = min(kind.body.bead_spacing for kind in kinds if kind.body and kind.solid)
        each = f"min({widening}, 4 / pi * spacing * sqrt({overlap} / (2 * share * sigma)))"
        with_beads = [one for one in contacts if one not in plain]
        terms.append(Mirror(with_beads, each, spacing=spacing, **parameters))
    return terms


def contacts_of(kinds: Sequence[Kind]) -> list[Contact]:
    """Each solid kind that can move, with each that it can meet."""
    solid = [kind for kind in kinds if kind.solid]
    return [
        Contact(one, other, (one.diameter + other.diameter) / 2)
        for one, other in product(solid, solid)
        if not one.pinned and (one is not other or one.objects > 1)
    ]


def thermal_energy(kinds: Sequence[Kind]) -> float:
    return max(contact.kind.thermal_energy for contact in contacts_of(kinds))
