"""What the parts of a swarm ask about rigid bodies."""

import math

import torch
from torch import Tensor

from abprl._support import checks
from abprl.errors import BadValue, SettingError
from abprl.part import Part
from abprl.physics.box import geometry
from abprl.physics.world import World
from abprl.view import PAIRS_PER_BATCH, View


def kind_name(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise BadValue(key, value, "the name of a kind")
    return value


def require_body(part: Part, body: str, world: World) -> None:
    """Refuse a world in which the kind `body` is missing or is not made of rigid bodies."""
    names = [kind.name for kind in world.bodies]
    if body not in names:
        raise SettingError(
            f"{type(part).__name__} needs a rigid body of the kind {body!r}"
            f"{checks.suggestion(body, names)}, which this task lacks (bodies here:"
            f" {', '.join(names) or 'none'}). Add kinds.{body}.body or pick another part."
        )


def require_cargo(part: Part, body: str, target: str, world: World) -> None:
    """Refuse a world in which `body` cannot be brought to `target`."""
    require_body(part, body, world)
    part.require_kind(target, world, body)
    if target == body:
        raise BadValue("target", target, "another kind than the body's")


def pick(values: Tensor, index: Tensor) -> Tensor:
    """From [replicas, items, ...], the item that each entry of `index` [replicas, n] names."""
    return values[torch.arange(len(values), device=values.device)[:, None], index]


def nearest(
    view: View, origins: Tensor, kind: str, position: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The vector from each of `origins` [replicas, n, 2] to the nearest of `kind`; its index.

    All particles are at `position`, or else where they are now.
    """
    others = (view.state.position if position is None else position)[
        :, None, view.world.slices[kind]
    ]
    indices = []
    for batch in origins.split(max(1, PAIRS_PER_BATCH // others[..., 0].numel()), dim=1):
        x, y = view.space.separation(batch[:, :, None], others).unbind(-1)
        indices.append((x * x + y * y).argmin(-1))
    index = torch.cat(indices, dim=1)
    return view.space.separation(origins, pick(others[:, 0], index)), index


def nearest_body(view: View, body: str) -> Tensor:
    """For each particle, the index of the body that has the nearest bead."""
    kind = view.world.kind(body)
    if kind.objects == 1:
        return torch.zeros_like(view.captures)
    return nearest(view, view.position, body)[1] // (kind.count // kind.objects)


def to_target(view: View, body: str, target: str) -> Tensor:
    """From each body's centre to the nearest particle of `target`: [replicas, bodies, 2]."""
    return nearest(view, view.pose(body).centre, target)[0]


def last_turn(view: View, body: str) -> Tensor:
    """The angle, within ±π, by which each body turned in the last interval: [replicas, bodies]."""
    kind, beads = view.world.kind(body), view.world.slices[body]
    firsts = slice(beads.start, beads.stop, kind.count // kind.objects)
    before = view.earlier()
    return geometry.wrap(view.state.angle[:, firsts] - before.state.angle[:, firsts], 2 * math.pi)


def unit(vector: Tensor) -> Tensor:
    """The vector's direction, or zeros where it has none."""
    return torch.nn.functional.normalize(vector, dim=-1, eps=1e-300)
