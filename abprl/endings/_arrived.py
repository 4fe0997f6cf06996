import torch
from torch import Tensor

from abprl._graph.expressions import variables_in
from abprl._support import checks
from abprl._support.settings import Setting
from abprl.endings._base import Ending
from abprl.forces import Pair
from abprl.motions import Brownian, Steered
from abprl.physics.box import geometry
from abprl.physics.box.space import Space, _nearest_share
from abprl.physics.world import World
from abprl.policies.navigation import QuickestPath, drift_in, quickest_path
from abprl.view import PAIRS_PER_BATCH, View

# So many moments of a meeting are tried for a way between the segments.
_MOMENTS = 17


class Arrived(Ending):
    """Done on coming within `radius` of any particle of the kind `target`.

    Both are taken to move evenly along a straight line from one decision to the next, so that
    neither can jump over the other. If one of them was caught and put back meanwhile, only the
    present places count, and the capture itself if it proves that they met. A goal behind a
    segment is not reached.
    """

    history = 1
    radius = Setting(checks.positive)

    def __init__(self, target: str = "goal", radius: float = 1.0) -> None:
        self.target, self.radius = target, radius

    def check(self, world: World, kind: str) -> None:
        self.require_kind(self.target, world, kind)

    def __call__(self, view: View) -> Tensor:
        world, state, before = view.world, view.state, view.earlier().state
        goals, gone = world.slices[self.target], view.course.gone(state)
        back = before.travelled - state.travelled
        numbers = torch.arange(world.particles, device=back.device)
        batch = max(1, PAIRS_PER_BATCH // state.angle[:, goals].numel())
        arrived = []
        for first in range(view.members.start, view.members.stop, batch):
            own = slice(first, min(first + batch, view.members.stop))
            own_back, goal_back = back[:, own, None], back[:, None, goals]
            if world.predators:
                is_prey = world.per_particle("is_prey", back.device)
                stayed = ((state.captures == before.captures) | ~is_prey)[..., None]
                is_known = stayed[:, own, None] & stayed[:, None, goals]
                own_back, goal_back = own_back * is_known, goal_back * is_known
            place, goal = state.position[:, own, None], state.position[:, None, goals]
            met = self._met(view.space, place, own_back, goal - place, own_back - goal_back)
            if self.target == view.kind:
                met &= numbers[own, None] != numbers[goals]
            arrived.append((met if gone is None else met & ~gone[:, None, goals]).any(-1))
        if self._is_proved_by_a_capture(world, view.kind):
            return torch.cat(arrived, 1) | (view.captures > view.earlier().captures)
        return torch.cat(arrived, 1)

    def _met(
        self, space: Space, place: Tensor, back: Tensor, toward: Tensor, drift: Tensor
    ) -> Tensor:
        """For each pair, whether it was near enough at some moment. A share s of the interval
        ago, the swimmer was at `place` + s `back`, and its goal `toward` - s `drift` from it."""
        pieces = 1
        if any(space.wraps):
            # A piece this short comes near only that image of the goal which its middle is nearest.
            longest = max(2 * (space.longest_range - self.radius), space.longest_range / 8)
            pieces += int(geometry.length(drift).max() / longest)
        met = torch.zeros_like(toward[..., 0], dtype=torch.bool)
        for piece in range(pieces):
            middle = (piece + 0.5) / pieces * drift
            image = space.shortest(toward - middle) + middle
            share = _nearest_share(image, drift)
            is_near = geometry.length(image - share * drift) <= self.radius
            if space.segments and is_near.any():
                lines = (one.expand_as(image)[is_near] for one in (place, back, image, drift))
                is_near[is_near.clone()] = self._had_free_way(space, *lines)
            met |= is_near
        return met

    def _had_free_way(
        self, space: Space, place: Tensor, back: Tensor, toward: Tensor, drift: Tensor
    ) -> Tensor:
        """For pairs that met, whether the way between them was free at some moment of that."""
        speed = geometry.length(drift).clamp(min=1e-100)[:, None]
        closest = (toward * drift).sum(-1, keepdim=True) / speed**2
        miss = geometry.length(toward - closest * drift)[:, None]
        half = (self.radius**2 - miss**2).clamp(min=0).sqrt() / speed
        first, last = (closest - half).clamp(0, 1), (closest + half).clamp(0, 1)
        share = first.lerp(last, torch.linspace(0, 1, _MOMENTS).to(first)[:, None, None])
        then = space.wrap(place + share * back)
        # The straight line may cut through a room that the swimmer went round.
        is_cut_off = space.blocks(then, -share * back) & space.blocks(then, (1 - share) * back)
        return (~is_cut_off & ~space.blocks(then, toward - share * drift)).any(0)

    def _is_proved_by_a_capture(self, world: World, name: str) -> bool:
        """Whether each capture that the kind makes or suffers is within `radius` of a target."""
        kind, target = world.kind(name), world.kind(self.target)
        if kind.is_predator:
            partners, reach = [one for one in world.kinds if one.is_prey], kind.capture_radius
        else:
            partners, reach = list(world.predators), target.capture_radius
        return partners == [target] and reach <= self.radius

    def quickest_path(self, view: View, speed: float, time_limit: float) -> QuickestPath | None:
        """Known for a pinned goal, if forces depend on the place alone and no wall is met."""
        world = view.world
        laws = [term.law for term in world.terms.values() if not isinstance(term, Pair)]
        pushes = [(law.force_x, law.force_y, law.flow_x, law.flow_y) for law in laws]
        is_steady = not any({"t", "angle"} & set(variables_in(push)) for push in pushes)
        is_steady &= not any(term._free for term in world.terms.values())
        is_steady &= world.kind(view.kind).motion in (Brownian(), Steered())
        if not (speed and is_steady and world.kind(self.target).pinned):
            return None
        start = view.position[0, 0]
        toward = world.space.separation(start, view.state.position[0, world.slices[self.target]])
        goal = start + toward[geometry.length(toward).argmin()]
        drift = drift_in(world, view.kind)
        path = quickest_path(drift, start.tolist(), goal.tolist(), speed, time_limit, self.radius)
        if path is None:
            return None
        begins, moves = world.space.wrap(path.points[:, :-1]), path.points.diff(dim=1)
        return path if torch.allclose(world.space.reflect(begins, moves), moves) else None
