"""The one owner of geometry: the box, which of its axes wrap, and the walls in it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from abprl.errors import BadValue
from abprl.physics.box import geometry
from abprl.physics.box._walls import ENTRIES_PER_BATCH, SIDE, SIZE, Walls, merged, segment_row
from abprl.physics.box.geometry import length

# With this many evenly spread points, an area is right to about 1e-4 of the box.
AREA_POINTS = 2**17
# Multiples of these fill a square evenly, however many are taken (Roberts's R2 sequence).
_EVEN_STEPS = (0.7548776662466927, 0.5698402909980532)


class Circle(NamedTuple):
    """A boundary that reflects particles' centres; `side` is +1 to keep them out, -1 in."""

    x: float
    y: float
    radius: float
    side: float

    def offset(self, position: Tensor, box: float) -> Tensor:
        return geometry.minimum_image(position - position.new_tensor((self.x, self.y)), box)


@dataclass(frozen=True)
class Space:
    """A rectangle about the origin. Positions and vectors have (x, y) as their last axis.

    Attributes:
        edges: The rectangle's full width and height.
        periodic: For each axis, whether it is periodic. If not, it ends in two walls.
        circles: The obstacles, and at most one confining circle about the origin.
        segments: Straight walls, as (x1, y1, x2, y2).
        opaque: Whether the segments and the obstacles hide what is behind them from a `View`.
    """

    edges: tuple[float, float]
    periodic: tuple[bool, bool] = (True, True)
    circles: tuple[Circle, ...] = ()
    segments: tuple[tuple[float, float, float, float], ...] = ()
    opaque: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, box: "Space | float | tuple[float, float]") -> "Space":
        """A space as it is, or the empty periodic box with this edge or these edges."""
        if isinstance(box, Space):
            return box
        return cls(box if isinstance(box, tuple) else (box, box))

    @cached_property
    def arena(self) -> float | None:
        """The radius of the confining circle, if there is one."""
        return next((circle.radius for circle in self.circles if circle.side < 0), None)

    @cached_property
    def wraps(self) -> tuple[bool, bool]:
        """Whether each axis really wraps. Nothing acts across the outside of a confining circle."""
        return self.periodic if self.arena is None else (False, False)

    @cached_property
    def extents(self) -> tuple[float, float]:
        """The width and height of the part of the box that particles can be in."""
        return self.edges if self.arena is None else (2 * self.arena, 2 * self.arena)

    @cached_property
    def periods(self) -> tuple[float, float]:
        """Edges of a periodic box that has the same separations. Meshes and kernels work in it."""
        x, y = (e if wrap else 2.01 * e for e, wrap in zip(self.extents, self.wraps, strict=True))
        return x, y

    @cached_property
    def farthest(self) -> float:
        """The largest distance that two particles can have."""
        spans = (e / 2 if wrap else e for e, wrap in zip(self.edges, self.wraps, strict=True))
        return math.hypot(*spans) if self.arena is None else 2 * self.arena

    @cached_property
    def longest_range(self) -> float:
        """Beyond this distance, a particle could meet two images of another."""
        return min(e / 2 if w else math.inf for e, w in zip(self.edges, self.wraps, strict=True))

    @cached_property
    def walls(self) -> Walls | None:
        rows = [(x, y, 0.0, 0.0, radius, side) for x, y, radius, side in self.circles]
        width, height = self.edges
        sides = []
        if self.arena is None and not self.periodic[0]:
            sides += [(x, -2 * height, x, 2 * height) for x in (-width / 2, width / 2)]
        if self.arena is None and not self.periodic[1]:
            sides += [(-2 * width, y, 2 * width, y) for y in (-height / 2, height / 2)]
        lines = [segment_row(*segment) for segment in (*sides, *merged(self.segments))]
        return Walls([*rows, *lines], self.extents, self.wraps) if rows or lines else None

    def check(self) -> None:
        """Refuse walls that do not fit the box."""
        half_x, half_y = (edge / 2 for edge in self.edges)
        if self.arena is not None and self.arena >= min(half_x, half_y):
            raise BadValue(
                "wall", self.arena, f"below half the box's edge ({min(half_x, half_y):g})"
            )
        inside = f"in the box, where |x| <= {half_x:g} and |y| <= {half_y:g}"
        for x, y, radius, _ in self.circles:
            if abs(x) > half_x or abs(y) > half_y or radius > self.longest_range:
                allowed = f"discs with centres {inside}, and no wider than a periodic edge"
                raise BadValue("obstacles", [x, y, radius], allowed)
        for segment in self.segments:
            ends = zip(segment, (half_x, half_y) * 2, strict=True)
            if any(abs(end) > half * (1 + 1e-12) for end, half in ends):
                raise BadValue("segments", list(segment), f"segments with both ends {inside}")
        if self.open_area < 1e-3 * math.prod(self.extents):
            discs = [list(circle[:3]) for circle in self.circles if circle.side > 0]
            raise BadValue("obstacles", discs, "discs that leave some of the box open")

    def wrap(self, position: Tensor) -> Tensor:
        """The periodic copy of a position that lies in the box."""
        return geometry.wrap(position, self._period) if any(self.wraps) else position

    def shortest(self, separation: Tensor) -> Tensor:
        """The shortest of a separation's periodic copies."""
        return geometry.minimum_image(separation, self._period) if any(self.wraps) else separation

    def separation(self, origin: Tensor, target: Tensor) -> Tensor:
        """The shortest vector from `origin` to `target`; the two broadcast."""
        return self.shortest(target - origin)

    def centre(self, position: Tensor) -> Tensor:
        """The middle of groups [..., members, 2], which may straddle a periodic boundary."""
        scale = position.new_tensor([2 * math.pi / edge for edge in self.edges])
        phase = position * scale
        circular = phase.sin().sum(-2).atan2(phase.cos().sum(-2)) / scale
        wraps = torch.tensor(self.wraps, device=position.device)
        return torch.where(wraps, circular, position.mean(-2))

    def is_open(self, position: Tensor, margin: float = 0.0) -> Tensor:
        """Whether a particle may be at each position, more than `margin` from every wall."""
        if self.walls is None:
            return torch.ones_like(position[..., 0], dtype=torch.bool)
        position = self.wrap(position)
        in_box = (position.abs() <= position.new_tensor(self.extents) / 2 - min(margin, 0)).all(-1)
        return in_box & (self.walls.clearance(position, margin) > margin)

    def blocks(self, position: Tensor, sight: Tensor) -> Tensor:
        """Whether a segment crosses the line from `position` to `position + sight`."""
        if self.walls is None or not self.segments:
            return torch.zeros_like(sight[..., 0], dtype=torch.bool)
        return self.walls.blocks(position, sight)

    def obstructs(self, position: Tensor, line: Tensor) -> Tensor:
        """Whether the line from `position` to `position + line` meets a segment or an obstacle."""
        position, line = torch.broadcast_tensors(position, line)
        if self.walls is None or not line.numel():
            return torch.zeros_like(line[..., 0], dtype=torch.bool)
        table = self.walls.table
        discs, batch = line.new_tensor(table[table[:, SIDE] > 0]), ENTRIES_PER_BATCH // len(table)
        starts, lines = (one.reshape(-1, 2).split(max(1, batch)) for one in (position, line))
        met = []
        for start, way in zip(starts, lines, strict=True):
            centres, ways = discs[:, :2] - start[:, None], way[:, None]
            miss = length(centres - _nearest_share(centres, ways) * ways)
            met.append((miss < discs[:, SIZE]).any(-1) | self.blocks(start, way))
        return torch.cat(met).view(line.shape[:-1])

    def reflect(self, position: Tensor, move: Tensor) -> Tensor:
        """The net displacement of a `move` that bounces off each wall in its way, like a ball."""
        return move if self.walls is None else self.walls.reflect(position, move)

    def draw(self, uniform: Tensor) -> Tensor:
        """A place for each pair of numbers in (0, 1). Those that are open are uniform."""
        return (uniform - 0.5) * uniform.new_tensor(self.extents)

    def even_points(self, count: int, first: int = 0) -> Tensor:
        """Of `count` points that cover the `extents` evenly, the open ones. Each `first` that is
        a multiple of `count` gives another such set."""
        numbers = torch.arange(first, first + count, dtype=torch.float64)
        points = self.draw((0.5 + numbers[:, None] * numbers.new_tensor(_EVEN_STEPS)) % 1)
        return points[self.is_open(points)]

    @cached_property
    def open_area(self) -> float:
        """The area outside the obstacles and within the walls. Segments take up none."""
        discs = [circle for circle in self.circles if circle.side > 0]
        outer = math.prod(self.edges) if self.arena is None else math.pi * self.arena**2
        is_plain = all(map(self._holds, discs)) and all(
            math.dist(one[:2], other[:2]) >= one.radius + other.radius
            for one, other in combinations(discs, 2)
        )
        if is_plain:
            return outer - sum(math.pi * disc.radius**2 for disc in discs)
        return math.prod(self.extents) * len(self.even_points(AREA_POINTS)) / AREA_POINTS

    def area_within(
        self, centre: Tensor, radii: Tensor, points: int = AREA_POINTS, first: int = 0
    ) -> Tensor:
        """The open area closer to each `centre` [..., 2] than each of the rising `radii`.

        It is exact in a periodic box without obstacles, and otherwise counted on `even_points`.
        """
        shape = (*centre.shape[:-1], len(radii))
        if all(self.wraps) and not self.circles:
            return _area_in_rectangle(radii, *self.edges).expand(shape)
        samples = self.even_points(points, first).to(centre.device)
        ring = torch.bucketize(length(self.separation(centre[..., None, :], samples)), radii)
        counts = ring.new_zeros(*shape[:-1], len(radii) + 1).scatter_add_(-1, ring, 1 + 0 * ring)
        return counts.cumsum(-1)[..., :-1].double() * (math.prod(self.extents) / points)

    @cached_property
    def _period(self) -> float | tuple[float, float]:
        # A walled axis gets a period so long that no image is ever nearer.
        x, y = (e if wrap else 1e30 for e, wrap in zip(self.edges, self.wraps, strict=True))
        return x if x == y else (x, y)

    def _holds(self, disc: Circle) -> bool:
        if self.arena is not None:
            return math.hypot(disc.x, disc.y) + disc.radius <= self.arena
        return all(abs(at) + disc.radius <= e / 2 for at, e in zip(disc, self.edges, strict=False))


def _nearest_share(point: Tensor, line: Tensor) -> Tensor:
    """The share [..., 1] of a line from the origin after which it is nearest to `point`."""
    squared = line.square().sum(-1, keepdim=True).clamp(min=1e-300)
    return ((point * line).sum(-1, keepdim=True) / squared).clamp(0, 1)


def _area_in_rectangle(radius: Tensor, width: float, height: float) -> Tensor:
    """A disc's area less its caps beyond the four sides of a rectangle with the same centre."""
    radius = radius.clamp(max=math.hypot(width, height) / 2)
    angles = (torch.arccos(edge / (2 * radius).clamp(min=edge)) for edge in (width, height))
    return radius**2 * (math.pi - sum(2 * angle - torch.sin(2 * angle) for angle in angles))
