"""Where rigid bodies are, and the torch backend's loops over their beads."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from abprl.physics._step import rigid
from abprl.physics.box._walls import merged
from abprl.physics.box.geometry import length, rotated
from abprl.physics.box.neighbours import find_pairs
from abprl.physics.world import World


class Pose(NamedTuple):
    """The bodies of one kind.

    Attributes:
        centre: [replicas, bodies, 2], in the box.
        angle: [replicas, bodies], of the body's x axis.
        arms: [replicas, bodies, beads, 2], from the centre to each bead.
    """

    centre: Tensor
    angle: Tensor
    arms: Tensor


class Bodies:
    """The bodies of the kind `name`. Every bead's angle is that of its body."""

    def __init__(self, world: World, name: str) -> None:
        self.kind, self.members, self._space = world.kind(name), world.slices[name], world.space
        assert self.kind.body is not None
        self._world, self._body, self._beads = world, self.kind.body, self.kind.body.beads
        self.mobilities = [1 / one for one in self.kind.body.friction(self.kind.mobility)]

    def of_beads(self, values: Tensor) -> Tensor:
        """From [replicas, particles, ...], this kind's as [replicas, bodies, beads, ...]."""
        return values[:, self.members].unflatten(1, (-1, len(self._beads)))

    def pose(self, position: Tensor, angle: Tensor) -> Pose:
        """Each body's centre, angle and arms, from the positions and angles of all particles."""
        angle = self.of_beads(angle)[..., 0]
        arms = rotated(position.new_tensor(self._beads), angle[..., None])
        centre = self._space.wrap(self.of_beads(position)[:, :, 0] - arms[:, :, 0])
        return Pose(centre, angle, arms)

    def response(self, pose: Pose, impulse: Tensor) -> Tensor:
        """The step (x, y, angle) that force times time on the beads causes."""
        angle, arms = pose.angle[..., None], rotated(pose.arms, -pose.angle[..., None])
        vectors = *arms.unbind(-1), *impulse.unbind(-1)
        shares = rigid.response(angle.cos(), angle.sin(), *vectors, *self.mobilities)
        return torch.stack(torch.broadcast_tensors(*shares), dim=-1).sum(2)

    @cached_property
    def links(self) -> np.ndarray:
        """[links, 4], the arms of every two beads that touch. No wall may come between them."""
        reach = max(self.kind.diameter, self._body.spacing or 0.0) * (1 + 1e-9)
        box = 4 * (self._body.radius + reach)
        first, second, way = find_pairs(torch.from_numpy(self._beads)[None], box, reach)
        kept = (first < second) & (length(way) > 0)
        return np.hstack((self._beads[first[kept].numpy()], self._beads[second[kept].numpy()]))

    def rigid(
        self, position: Tensor, angle: Tensor, move: Tensor, turn: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The `move` and the `turn` of all particles, with the beads' shares replaced by the rigid
        step that they add up to, and that no wall is in the way of."""
        pose, beads = self.pose(position, angle), self.of_beads(position)
        step = self.of_beads(torch.cat((move, turn[..., None]), dim=-1)).sum(2)
        for pushes in range(rigid.MOST_WALL_PUSHES + 1):
            contacts = self._contacts(pose, beads, step)
            depth, deepest = length(contacts[..., 2:]).max(-1)
            if not (depth > 0).any():
                break
            contact = contacts.take_along_dim(deepest[..., None, None], 2)[:, :, 0].unbind(-1)
            *push, can_yield = rigid.wall_push(pose.angle, *contact, *self.mobilities)
            may_yield = can_yield[..., None] & (pushes < rigid.MOST_WALL_PUSHES)
            pushed = torch.where(may_yield, step + torch.stack(push, dim=-1), 0.0)
            step = torch.where(depth[..., None] > 0, pushed, step)
        where = 1, self.members.start, self.members.stop
        turns = step[..., 2].repeat_interleave(len(self._beads), dim=1)
        moves = self._bead_moves(pose, beads, step).flatten(1, 2)
        return move.slice_scatter(moves, *where), turn.slice_scatter(turns, *where)

    @cached_property
    def _corners(self) -> np.ndarray:
        return corners(self._world)

    def _bead_moves(self, pose: Pose, beads: Tensor, step: Tensor) -> Tensor:
        moved = torch.cat((pose.centre, pose.angle[..., None]), dim=-1) + step
        places = rigid.place(*moved[:, :, None].unbind(-1), *beads.new_tensor(self._beads).T)
        return self._space.separation(beads, torch.stack(places, dim=-1))

    def _contacts(self, pose: Pose, beads: Tensor, step: Tensor) -> Tensor:
        """[replicas, bodies, places, 4]: an arm, and how far the walls push it back."""
        moves = self._bead_moves(pose, beads, step)
        back = self._space.reflect(beads, moves) - moves
        contacts = torch.cat((beads.new_tensor(self._beads).expand_as(back), back), dim=-1)
        if not (len(self._corners) and len(self.links)):
            return contacts
        posts = beads.new_tensor(self._corners)
        ways = self._space.separation(pose.centre[:, :, None], posts[:, :2])
        reach = self._body.radius + posts[:, 2] + length(step[..., :2])[..., None]
        is_near = (length(ways) < reach).flatten(0, 1).any(0)
        body = (one[..., None, None] for one in (pose.angle, *step.unbind(-1)))
        corner = *ways[:, :, is_near, None].unbind(-1), posts[is_near, 2, None]
        found = rigid.corner_push(*body, *corner, *beads.new_tensor(self.links).T)
        return torch.cat((contacts, torch.stack(found, dim=-1).flatten(2, 3)), dim=2)


def corners(world: World) -> np.ndarray:
    """[corners, 3], the place and the radius of all that is thin enough to pass between beads."""
    if not (world.bodies and world.space.walls):
        return np.zeros((0, 3))
    widest = max(
        max(kind.diameter, (kind.body and kind.body.spacing) or 0.0) for kind in world.bodies
    )
    found = {(*end, 0.0) for line in merged(world.space.segments) for end in (line[:2], line[2:])}
    found |= {post[:3] for post in world.space.circles if post.side > 0 and post.radius < widest}
    return np.reshape(sorted(found), (-1, 3)) + np.array((0.0, 0.0, world.space.walls.margin))
