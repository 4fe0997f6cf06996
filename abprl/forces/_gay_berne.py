from collections.abc import Sequence

from abprl._support import checks
from abprl.errors import BadValue
from abprl.forces.terms import Names, Pair

# The cosines between the line of centres and each axis, and between the two axes.
_OWN, _OTHER = "((dx * ex + dy * ey) / r)", "((dx * other_ex + dy * other_ey) / r)"
_BOTH = "(ex * other_ex + ey * other_ey)"


def _anisotropy(chi: str) -> str:
    plus, minus = (f"({_OWN} {s} {_OTHER})**2 / (1 {s} {chi} * {_BOTH})" for s in "+-")
    return f"(1 - {chi} / 2 * ({plus} + {minus}))"


class GayBerne(Pair):
    """The energy of two equal ellipsoids, after Gay and Berne (1981). It pushes and turns them.

    U = 4ε (ρ⁻¹² - ρ⁻⁶), where ρ = 1 + (r - σ)/d. The contact distance σ runs from the diameter side
    by side to the length end to end, and d is the smaller of the two. The depth is
    ε = `epsilon` ε₁^`nu` ε₂^`mu`, where ε₁ favours parallel axes and ε₂ lying side by side.

    Args:
        aspect_ratio: Their length along the heading, over their diameter.
        epsilon: The depth of the well for crossed axes.
        well_ratio: The depth side by side, over that end to end.
        attracts: If so, it reaches 1.5 d beyond the longest contact distance. If not, it is cut
            off at its minimum and raised to 0 there, as WCA is.
        mu: An exponent of the depth.
        nu: The other one.
        kinds: As for `Pair`.
    """

    def __init__(
        self,
        aspect_ratio: float = 3.0,
        epsilon: float = 1.0,
        well_ratio: float = 5.0,
        attracts: bool = True,
        mu: float = 2.0,
        nu: float = 1.0,
        kinds: Names | Sequence[Sequence[str]] | None = None,
    ) -> None:
        ratio = checks.positive("aspect_ratio", aspect_ratio)
        if checks.finite("mu", mu) == 0:
            raise BadValue("mu", mu, "a number other than 0")
        wells = checks.positive("well_ratio", well_ratio) ** (1 / mu)
        beyond = 1.5 if checks.flag("attracts", attracts) else 2 ** (1 / 6) - 1
        parameters = {
            "epsilon": checks.positive("epsilon", epsilon),
            "chi_shape": (ratio**2 - 1) / (ratio**2 + 1),
            "chi_wells": (wells - 1) / (wells + 1),
            "thinnest": min(ratio, 1.0),
            "farthest": max(ratio, 1.0) + beyond * min(ratio, 1.0),
        }
        rho = f"(1 + (r / sigma - {_anisotropy('chi_shape')}**-0.5) / thinnest)"
        depth = f"epsilon * (1 - (chi_shape * {_BOTH})**2)**{-checks.finite('nu', nu) / 2}"
        shape = f"4 * ({rho}**-12 - {rho}**-6)"
        shape = shape if attracts else f"where({rho} < 2**(1 / 6), {shape} + 1, 0)"
        energy = f"{depth} * {_anisotropy('chi_wells')}**{float(mu)} * {shape}"
        super().__init__(energy, cutoff="farthest * sigma", parameters=parameters, kinds=kinds)
