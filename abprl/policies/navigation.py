"""The quickest way from one point to another through a steady drift: Zermelo's problem.

A swimmer of speed v that can point in any direction θ, in a drift (u, w), moves as

    dx/dt = v cos θ + u,    dy/dt = v sin θ + w.

On a quickest path its heading obeys Zermelo's equation,

    dθ/dt = sin²θ ∂w/∂x + sin θ cos θ (∂u/∂x - ∂w/∂y) - cos²θ ∂u/∂y.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from abprl._support import checks
from abprl.physics.box.geometry import length, unit_vector
from abprl.physics.interactions import sample
from abprl.physics.world import World

# From points [n, 2] to the velocity [n, 2] that the surroundings add there.
Drift = Callable[[Tensor], Tensor]
FIRST_RAYS, MOST_RAYS = 128, 50_000
# Neighbouring rays stay closer than this: in radians, and as a share of the goal's distance.
WIDEST_GAP = 0.03
# Paths tie if they are as near to the goal, to within this share of its distance.
TIE = 1e-4


class QuickestPath(NamedTuple):
    """The least `time`, and `points` [paths, moments, 2] along each path that takes it."""

    time: float
    points: Tensor


def drift_in(world: World, kind: str) -> Drift:
    """The velocity that the flows and outside forces give a lone particle of `kind` at time 0."""

    def drift(points: Tensor) -> Tensor:
        felt = sample(world, kind, world.space.wrap(points))
        return felt.flow + world.kind(kind).mobility * felt.force

    return drift


def quickest_path(
    drift: Drift,
    start: Sequence[float],
    goal: Sequence[float],
    speed: float,
    time_limit: float,
    radius: float = 0.0,
    steps: int = 200,
) -> QuickestPath | None:
    """The quickest path without noise and without walls.

    Rays leave the start in all directions and follow Zermelo's equation, and the first to reach
    the goal wins. Neighbouring rays part exponentially in a steep landscape, which defeats a
    search for the right first heading, so a new ray is put between any two that have parted.

    Args:
        drift: See `drift_in`.
        start: The point [x, y].
        goal: Another point.
        speed: The swimmer's own.
        time_limit: How long to look.
        radius: The distance from the goal that counts as arrival.
        steps: Time steps in the time that the straight way would take without drift.

    Returns:
        None if the goal is not reached in time, or if the front needs more than `MOST_RAYS` rays.
    """
    origin, target = (torch.tensor(one, dtype=torch.float64) for one in (start, goal))
    distance = math.dist(start, goal)
    if distance <= checks.non_negative("radius", radius):
        return QuickestPath(0.0, origin[None, None])
    dt = distance / checks.positive("speed", speed) / checks.count("steps", steps)
    scale = origin.new_tensor([distance, distance, 1.0])
    headings = torch.linspace(0, math.tau, FIRST_RAYS + 1, dtype=torch.float64)
    rays = torch.cat((origin.expand(len(headings), 2), headings[:, None]), dim=1)
    # A ray's label is its fractional index in the front before, by which it is traced back.
    labels = torch.arange(len(rays), dtype=torch.float64)
    fronts: list[tuple[Tensor, Tensor]] = []
    while len(fronts) * dt < time_limit and len(rays) <= MOST_RAYS:
        rates = _rates(drift, rays, speed, 1e-6 * distance)
        wait, winners = _arrival(rays, rates, target, radius, TIE * distance)
        fronts.append((rays[:, :2], labels))
        if wait <= dt:
            time = (len(fronts) - 1) * dt + wait
            last = _between(rays + wait * rates, winners)[:, :2]
            return QuickestPath(time, torch.stack([*_traced_back(fronts, winners), last], dim=1))
        rays = rays + dt * _rates(drift, rays + dt / 2 * rates, speed, 1e-6 * distance)
        wide = (length(rays.diff(dim=0) / scale) > WIDEST_GAP).nonzero()[:, 0]
        labels = torch.cat((torch.arange(len(rays)), wide + 0.5)).double().sort().values
        rays = _between(rays, labels)
    return None


def _rates(drift: Drift, rays: Tensor, speed: float, step: float) -> Tensor:
    """The time derivative of each ray's (x, y, θ), with gradients by finite differences."""
    shifts = rays.new_tensor([[[0, 0]], [[step, 0]], [[0, step]]])
    here, right, above = drift((rays[:, :2] + shifts).flatten(0, 1)).unflatten(0, (3, -1))
    (du_dx, dw_dx), (du_dy, dw_dy) = ((right - here) / step).T, ((above - here) / step).T
    heading = unit_vector(rays[:, 2])
    cos, sin = heading.T
    turn = sin**2 * dw_dx + sin * cos * (du_dx - dw_dy) - cos**2 * du_dy
    return torch.cat((speed * heading + here, turn[:, None]), dim=1)


def _arrival(
    rays: Tensor, rates: Tensor, goal: Tensor, radius: float, tie: float
) -> tuple[float, Tensor]:
    """How soon the front's nearest point will be at the goal, and the winners' indices in it."""
    along, toward = rays[:, :2].diff(dim=0), goal - rays[:-1, :2]
    share = ((toward * along).sum(1) / along.square().sum(1).clamp(min=1e-300)).clamp(0, 1)
    gaps = toward - share[:, None] * along
    # At the start all rays are equally near, so a little weight goes to pointing the right way.
    closing = (rates[:-1, :2].lerp(rates[1:, :2], share[:, None]) * gaps).sum(1)
    nearness = length(gaps) - 1e-9 * closing
    nearest = nearness.argmin()
    is_dip = (nearness <= nearness.roll(1)) & (nearness <= nearness.roll(-1))
    winners = (is_dip & (nearness <= nearness[nearest] + tie)).nonzero()[:, 0]
    gap = length(gaps[nearest]).item()
    rate = closing[nearest].item() / max(gap, 1e-300)
    wait = 0.0 if gap <= radius else (gap - radius) / rate if rate > 0 else math.inf
    return wait, winners + share[winners]


def _between(rows: Tensor, index: Tensor) -> Tensor:
    """`rows` [n, columns] at fractional indices."""
    below = index.long().clamp(max=len(rows) - 2)
    return rows[below].lerp(rows[below + 1], (index - below)[..., None])


def _traced_back(fronts: Sequence[tuple[Tensor, Tensor]], index: Tensor) -> list[Tensor]:
    points = []
    for positions, earlier in reversed(fronts):
        points.append(_between(positions, index))
        index = _between(earlier[:, None], index)[:, 0]
    return points[::-1]
