"""Warning of a term that jumps where a periodic box joins its opposite edges."""

from typing import Any

import numpy as np
import torch

from abprl._graph.expressions import evaluate_numbers
from abprl._graph.reading import EDGES
from abprl._support.warning import warn_once
from abprl.forces import External, Flow, Term
from abprl.physics._step.names import Names
from abprl.physics.box.space import Space

# The parts of a law, by what a warning calls them.
_PARTS = {
    "force": ("force_x", "force_y"),
    "flow": ("flow_x", "flow_y"),
    "torque": ("turning", "twist"),
    "energy": ("energy",),
}
# A jump counts if it exceeds this share of the largest value in the box, or else 1.
_NOTICEABLE = 0.01
# In edges from the centre. No simple fraction is among them, at which a term may jump on purpose.
_ACROSS = (np.arange(128) + 0.382) / 128 - 0.5
_ALONG = np.array([-0.5 + 1e-9, *_ACROSS[4::8], 0.5 - 1e-9])
# Each time comes with a heading.
_TIMES, _ANGLES = np.array([[0.0, 0.37, 2.9], [0.3, 2.1, -1.9]])[..., None, None]


def warn_of_seams(names: Names) -> None:
    """Warn of each formula that does not fit a periodic axis, once in a process."""
    world, space = names.world, names.world.space
    for name, term in world.forces.items():
        feeling = [kind for kind in world.kinds if term.acts_on(kind.name) and not kind.pinned]
        if not (isinstance(term, External | Flow) and feeling):
            continue
        carried = names.typical(feeling[0], _ANGLES)
        for axis, letter in enumerate("xy"):
            if not (
                space.wraps[axis]
                and _jumps(term, carried, space, axis, np.full(len(_ACROSS), True))
            ):
                continue
            # Most terms never get here, and are spared the search for walls along the edge.
            edge = torch.from_numpy(np.stack(_points(space, axis, _ALONG[[0, -1]]), -1))
            is_open = space.is_open(edge, 1e-6 * space.edges[axis]).all(0).numpy()
            if jumps := _jumps(term, carried, space, axis, is_open):
                listed = " and ".join(f"its {part} by {size:.3g}" for part, size in jumps.items())
                warn_once(
                    f"forces.{name} jumps at the periodic edge {letter} ="
                    f" ±{space.edges[axis] / 2:g}: {listed}. If particles get there, make the"
                    f" formula periodic in {letter}, or close that axis with env.periodic."
                )


@np.errstate(all="ignore")
def _jumps(
    term: Term, carried: dict[str, Any], space: Space, axis: int, is_open: np.ndarray
) -> dict[str, float]:
    """Each part's largest jump where an edge `is_open`, but for those that suit a periodic box."""
    inside, beyond = (_values(term, carried, space, axis, _ALONG + shift) for shift in (0, 1))
    low, high = ({part: one[..., side, :] for part, one in inside.items()} for side in (0, -1))
    scales = {part: _largest(values) for part, values in inside.items()}
    scales["energy"] = _largest(inside["energy"] - inside["energy"][..., :1, :1])

    def noticeable(part: str, difference: np.ndarray) -> float:
        size = _largest(difference[..., is_open])
        return size if size > min(_NOTICEABLE * scales[part] + 1e-9, 1.0) else 0.0

    gaps = {part: high[part] - low[part] for part in _PARTS}
    # A trap about the centre meets its mirror image in a ridge.
    if not noticeable("force", (high["force"] + low["force"])[axis]):
        gaps["force"][axis] = 0.0
    # A formula that repeats, such as a ratchet, means its jumps.
    meant = {part for part in _PARTS if not noticeable(part, beyond[part] - inside[part])}
    # The energy of a steady pull, such as gravity, has to jump by the work done across the box.
    unexplained = gaps["energy"] + high["force"][axis] * space.edges[axis]
    if "force" in meant or not noticeable("energy", unexplained):
        meant.add("energy")
    sizes = {part: noticeable(part, gap) for part, gap in gaps.items() if part not in meant}
    return {part: size for part, size in sizes.items() if size}


def _points(space: Space, axis: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y, as [`places` along the axis, places across it]."""
    along, across = np.meshgrid(places, _ACROSS, indexing="ij")
    x, y = (across, along) if axis else (along, across)
    return x * space.edges[0], y * space.edges[1]


def _values(
    term: Term, carried: dict[str, Any], space: Space, axis: int, places: np.ndarray
) -> dict[str, np.ndarray]:
    """Each part at the `_points`, as [components, times, along, across]."""
    x, y = _points(space, axis, places)
    numbers = carried | {"x": x, "y": y, "t": _TIMES}
    numbers |= {**dict(zip(EDGES, space.edges, strict=True)), **term.parameters}
    law = dict(zip(term.law._fields, evaluate_numbers(term.law, numbers), strict=True))
    zeros = np.zeros((len(_TIMES), *x.shape))
    return {part: np.stack([law[name] + zeros for name in names]) for part, names in _PARTS.items()}


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
