"""What a swimmer knows of a rigid body, and of the place to which it should go."""

import torch
from torch import Tensor

from abprl._support import checks
from abprl.encoders import Encoder
from abprl.physics.box.geometry import cross, length, to_body_frame
from abprl.physics.world import World
from abprl.swarm import bodies
from abprl.swarm.bodies import pick, unit
from abprl.view import View


class BodySense(Encoder):
    """Where the nearest rigid body is. All features are 0 while a segment hides its nearest bead.

    With b the vector from the swimmer to that bead and c the one to the body's centre, they are:
    `seen` (1); the direction of b, ahead of the swimmer and to its left, and |b|; the same for c;
    and `lever`, (b − c) × b / |b|, the anticlockwise torque of a unit push on that bead.

    Args:
        body: The name of a kind of rigid body.
    """

    features = (
        "seen",
        "bead_ahead",
        "bead_left",
        "bead_distance",
        "centre_ahead",
        "centre_left",
        "centre_distance",
        "lever",
    )

    def __init__(self, body: str) -> None:
        self.body = bodies.kind_name("body", body)

    def check(self, world: World, kind: str) -> None:
        bodies.require_body(self, self.body, world)

    def observe(self, view: View) -> Tensor:
        pose = view.pose(self.body)
        bead, index = bodies.nearest(view, view.position, self.body)
        arm = pick(pose.arms.flatten(1, 2), index)
        columns = [
            torch.ones_like(bead[..., :1]),
            _direction_and_distance(bead, view.heading),
            _direction_and_distance(bead - arm, view.heading),
            cross(arm, unit(bead))[..., None],
        ]
        return _unless_hidden(columns, _is_hidden(view, bead))


class TargetSense(Encoder):
    """Where the nearest body has to go. All features are 0 while a segment hides the body's
    centre or its target from the swimmer.

    With g the vector from the body's centre to its nearest target and c the one from the swimmer
    to that centre, they are: `seen` (1); the direction of g, ahead of the swimmer and to its left;
    and `behind` and `beside`, the cosine and the sine of the angle from g to c. A swimmer right
    behind the body has `behind` = 1, and one on its right side has `beside` = 1.

    Args:
        body: The name of a kind of rigid body.
        target: The name of the kind that marks where it should go.
        distance: Whether |g| is a feature too.
    """

    _fixed_settings = ("distance",)

    def __init__(self, body: str, target: str = "target", distance: bool = False) -> None:
        self.body, self.target = bodies.kind_name("body", body), bodies.kind_name("target", target)
        self.distance = checks.flag("distance", distance)
        self.features = ("seen", "goal_ahead", "goal_left", "behind", "beside")
        self.features += ("goal_distance",) * self.distance

    def check(self, world: World, kind: str) -> None:
        bodies.require_cargo(self, self.body, self.target, world)

    def observe(self, view: View) -> Tensor:
        own, space = bodies.nearest_body(view, self.body), view.space
        centre = space.separation(view.position, pick(view.pose(self.body).centre, own))
        goal = pick(bodies.to_target(view, self.body, self.target), own)
        columns = [
            torch.ones_like(goal[..., :1]),
            to_body_frame(unit(goal), view.heading),
            to_body_frame(unit(centre), unit(goal)),
            *[length(goal)[..., None]] * self.distance,
        ]
        hidden = _is_hidden(view, centre) | _is_hidden(view, space.shortest(centre + goal))
        return _unless_hidden(columns, hidden)


def _is_hidden(view: View, line: Tensor) -> Tensor:
    """A segment always hides a body or its target, and an obstacle does if it is opaque."""
    space = view.space
    return (space.obstructs if space.opaque else space.blocks)(view.position, line)


def _direction_and_distance(vector: Tensor, heading: Tensor) -> Tensor:
    return torch.cat((to_body_frame(unit(vector), heading), length(vector)[..., None]), dim=-1)


def _unless_hidden(columns: list[Tensor], hidden: Tensor) -> Tensor:
    return torch.cat(columns, dim=-1).float().masked_fill_(hidden[..., None], 0.0)
