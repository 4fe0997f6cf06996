"""What the box holds besides particles: walls, obstacles, a vortex flow and a cue to steer by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from abprl._graph.expressions import torch_program
from abprl._support import checks
from abprl.errors import BadValue
from abprl.forces import Flow
from abprl.physics.box.space import Circle, Space

__all__ = ["Circle", "Surroundings"]
# A subclass's own version of one of these is plain torch, which only that backend can run.
REPLACEABLE = ("flow", "reflect", "is_open", "open_area")


@dataclass(frozen=True)
class Surroundings:
    """The methods answer for a periodic square of edge `box`. A world's `space` knows its own box.

    Attributes:
        wall: Radius of a confining circle about the origin, or None.
        obstacles: Discs as (x, y, radius). They may touch and overlap.
        flow_speed: Top speed of a steady Taylor-Green flow; 0 for still fluid.
        flow_periods: Wavelengths of that flow along the box's width; each holds two vortices.
        cue: The direction that an outside cue (light, gravity) marks, in radians from +x.
        segments: Straight walls without thickness, as (x1, y1, x2, y2) or as a list of two or
            more points to be joined.
        opaque: Whether the segments and the obstacles block sight. A particle then has only
            those as neighbours and as targets to which a straight line is free.
    """

    wall: float | None = None
    obstacles: Sequence[tuple[float, float, float]] = ()
    flow_speed: float = 0.0
    flow_periods: int = 1
    cue: float = math.pi / 2
    segments: Sequence[Any] = ()
    opaque: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        checks.store(
            self,
            wall=None if self.wall is None else checks.positive("wall", self.wall),
            obstacles=self._checked_obstacles(),
            flow_speed=checks.non_negative("flow_speed", self.flow_speed),
            flow_periods=checks.count("flow_periods", self.flow_periods),
            cue=checks.finite("cue", self.cue),
            segments=self._checked_segments(),
            opaque=checks.flag("opaque", self.opaque),
        )
        if self.opaque and set(self.replaced) - {"flow"}:
            raise BadValue("opaque", True, "false where a subclass has walls of its own")

    def _checked_obstacles(self) -> tuple[tuple[float, ...], ...]:
        try:
            return tuple(
                (*checks.point("", (x, y)), checks.positive("", radius))
                for x, y, radius in self.obstacles
            )
        except (TypeError, ValueError):
            allowed = "a list of [x, y, radius], each radius above 0"
            raise BadValue("obstacles", self.obstacles, allowed) from None

    def _checked_segments(self) -> tuple[tuple[float, ...], ...]:
        allowed = "a list of [x1, y1, x2, y2] or of [[x, y], [x, y], ...], each of some length"
        given = self.segments.tolist() if hasattr(self.segments, "tolist") else self.segments
        if not isinstance(given, list | tuple):
            raise BadValue("segments", given, allowed)
        segments = []
        for entry in given:
            try:
                corners = entry if isinstance(entry[0], list | tuple) else (entry[:2], entry[2:])
                points = [checks.point("", corner) for corner in corners]
            except (TypeError, ValueError, LookupError):
                points = []
            if len(points) < 2 or any(one == other for one, other in pairwise(points)):
                raise BadValue("segments", entry, allowed)
            segments += [one + other for one, other in pairwise(points)]
        return tuple(segments)

    @property
    def circles(self) -> list[Circle]:
        """The circular wall, if there is one, and then the obstacles."""
        wall = [] if self.wall is None else [Circle(0.0, 0.0, self.wall, -1.0)]
        return wall + [Circle(x, y, radius, 1.0) for x, y, radius in self.obstacles]

    @property
    def replaced(self) -> list[str]:
        """The methods that a subclass has replaced."""
        ours, theirs = vars(Surroundings), type(self)
        return [name for name in REPLACEABLE if getattr(theirs, name) is not ours[name]]

    def space(self, box: Any, periodic: tuple[bool, bool] = (True, True)) -> Space:
        """These walls in a box with one edge or two."""
        space = self._plain_space(box, periodic)
        if set(self.replaced) - {"flow"}:
            return _ReplacedSpace(space.edges, periodic, space.circles, space.segments, self, box)
        return space

    def vortices(self, box: Any) -> Flow:
        """The Taylor-Green flow as a term. The origin is the centre of an anticlockwise vortex."""
        wavenumber = 2 * math.pi * self.flow_periods / Space.of(box).edges[0]
        velocity = ["-u * cos(k * x) * sin(k * y)", "u * sin(k * x) * cos(k * y)"]
        return Flow(velocity, {"u": self.flow_speed, "k": wavenumber})

    def check_fit(self, box: float) -> None:
        """Refuse walls that do not fit the box."""
        self._plain_space(box).check()

    def open_area(self, box: float) -> float:
        """The area that the walls and obstacles leave open, in σ², in a box of this edge."""
        return self._plain_space(box).open_area

    def is_open(self, position: Tensor, box: float, margin: float = 0.0) -> Tensor:
        """Whether each position is at least `margin` inside the wall and outside all obstacles."""
        return self._plain_space(box).is_open(position, margin)

    def reflect(self, position: Tensor, move: Tensor, box: float) -> Tensor:
        """`move`, mirrored in every wall that it meets."""
        return self._plain_space(box).reflect(position, move)

    def flow(self, position: Tensor, box: float) -> tuple[Tensor, Tensor]:
        """The vortices' velocity [..., 2] and rate of rotation [...], half the vorticity."""
        term = self.vortices(box)
        program = torch_program((term.law.flow_x, term.law.flow_y, term.law.rotation))
        values = {"x": position[..., 0], "y": position[..., 1], **term.parameters}
        along_x, along_y, rotation = program(values.__getitem__)
        return torch.stack((along_x, along_y), dim=-1), rotation

    def _plain_space(self, box: Any, periodic: tuple[bool, bool] = (True, True)) -> Space:
        edges, circles = Space.of(box).edges, tuple(self.circles)
        return Space(edges, periodic, circles, tuple(self.segments), opaque=self.opaque)


@dataclass(frozen=True)
class _ReplacedSpace(Space):
    """Leaves the walls to a subclass of `Surroundings`."""

    owner: Any = None
    box: Any = None

    def is_open(self, position: Tensor, margin: float = 0.0) -> Tensor:
        return self.owner.is_open(position, self.box, margin)

    def reflect(self, position: Tensor, move: Tensor) -> Tensor:
        return self.owner.reflect(position, move, self.box)

    @property
    def open_area(self) -> float:
        return self.owner.open_area(self.box)
