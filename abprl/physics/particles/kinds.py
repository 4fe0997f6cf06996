"""A kind is a number of identical particles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from abprl._support import checks
from abprl.errors import BadValue, SettingError
from abprl.motions import Brownian, Motion
from abprl.physics.box.regions import FORMS, Region
from abprl.physics.particles import wca
from abprl.physics.particles.bodies import Body

ROTATIONAL_DIFFUSION = 3 / wca.EFFECTIVE_DIAMETER**2


@dataclass(frozen=True)
class Kind:
    """A number of identical particles. Their k_BT is `diffusion / mobility`.

    Attributes:
        diffusion: The translational diffusion coefficient D.
        rotational_diffusion: D_r. If it is not given, it is the paper's, or 0 where they are
            pinned or their motion has no rotational noise.
        solid: Whether they repel all other solid particles (WCA, at their mean diameter).
        emits: Whether they are sources of the chemical field.
        capture_radius: Above 0, they are predators: a particle that comes this close is counted
            and put back at a random place, unless it is a predator, pinned or part of a body.
        pinned: Whether they stay where they start, whatever the noise, the forces or the flow.
        start: "random", "cluster" (a triangular patch about the origin), a point (x, y), a list
            with a point for each, or a region such as {"x": (0, 1), "y": (2, 3)}.
        spacing: Distance between neighbours in a "cluster" start, in diameters.
        diameter: Their size σ. Changing it leaves the mobility and the diffusion as they are.
        mobility: Their velocity under a unit force.
        start_angle: Their heading at the start, in radians from +x; None for a random one.
        body: If given, the particles are the beads of rigid bodies; see `of_bodies`.
        motion: How they move in a time step, from `abprl.motions`.
    """

    name: str
    count: int
    diffusion: float = 1.0
    rotational_diffusion: float = None  # type: ignore[assignment]
    solid: bool = False
    emits: bool = False
    capture_radius: float = 0.0
    pinned: bool = False
    start: Any = "random"
    spacing: float = wca.CUTOFF
    diameter: float = 1.0
    mobility: float = 1.0
    start_angle: float | None = None
    body: Body | None = None
    motion: Motion = Brownian()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip()):
            raise BadValue("name", self.name, "a word that names the kind, such as prey")
        rotation, angle = self.rotational_diffusion, self.start_angle
        if not isinstance(self.motion, Motion):
            raise BadValue("motion", self.motion, "a Motion, such as abprl.motions.Inertial(0.1)")
        # The paper's value stands in the settings even where nobody has given it.
        if rotation in (None, ROTATIONAL_DIFFUSION) and not self.motion.has_rotational_noise:
            rotation = 0.0
        if rotation is None:
            rotation = 0.0 if self.pinned or self.body else ROTATIONAL_DIFFUSION
        checks.store(
            self,
            count=checks.count("count", self.count),
            diffusion=checks.non_negative("diffusion", self.diffusion),
            rotational_diffusion=checks.non_negative("rotational_diffusion", rotation),
            solid=checks.flag("solid", self.solid),
            emits=checks.flag("emits", self.emits),
            capture_radius=checks.non_negative("capture_radius", self.capture_radius),
            pinned=checks.flag("pinned", self.pinned),
            spacing=checks.positive("spacing", self.spacing),
            diameter=checks.positive("diameter", self.diameter),
            mobility=checks.positive("mobility", self.mobility),
            start_angle=None if angle is None else checks.finite("start_angle", angle),
        )
        if self.solid and self.spacing < wca.EFFECTIVE_DIAMETER:
            allowed = f"at least {wca.EFFECTIVE_DIAMETER} for solid particles"
            raise BadValue("spacing", self.spacing, allowed)
        if self.body is not None:
            self._check_body(self.body)
        checks.store(self, start=self._checked_start(self.start))

    @classmethod
    def of_bodies(cls, name: str, body: Body, count: int = 1, **settings: Any) -> "Kind":
        """A kind of rigid bodies. Its own `count` is that of all their beads, body after body.

        Args:
            name: The kind's name.
            body: The shape and the friction of one body.
            count: The number of bodies.
            **settings: Further attributes of `Kind`. `start` and `start_angle` place the bodies'
                centres, and `solid` is true by default.
        """
        beads = checks.count("count", count) * len(body.beads)
        return cls(name, beads, body=body, **{"solid": True} | settings)

    @property
    def is_predator(self) -> bool:
        """Whether they catch other particles."""
        return self.capture_radius > 0

    @property
    def is_prey(self) -> bool:
        """Whether a predator can catch them."""
        return not (self.is_predator or self.pinned or self.body)

    @property
    def objects(self) -> int:
        """The number of things that move independently: bodies, or else particles."""
        return self.count // len(self.body.beads) if self.body else self.count

    @property
    def thermal_energy(self) -> float:
        """k_BT = D/μ, in k_BT₀."""
        return self.diffusion / self.mobility

    @property
    def rotational_mobility(self) -> float:
        """The angular speed under a unit torque from an energy. It is D_r / k_BT, so that angles
        follow Boltzmann's law too; where either noise is off, it is the `mobility`."""
        if self.body is not None:
            return len(self.body.beads) / self.body.friction(self.mobility).turning
        if self.diffusion and self.rotational_diffusion:
            return self.rotational_diffusion / self.thermal_energy
        return self.mobility

    @property
    def compliance(self) -> float:
        """The most that one of these particles yields to a unit force on it alone."""
        if self.body is None:
            return 0.0 if self.pinned else self.mobility
        along, across, turning = self.body.friction(self.mobility)
        return 1 / min(along, across) + self.body.radius**2 / turning

    @property
    def start_points(self) -> tuple[tuple[float, float], ...]:
        """The point of each of the `objects`, if the start gives them."""
        if isinstance(self.start, str | Region):
            return ()
        return self.start if isinstance(self.start[0], tuple) else (self.start,) * self.objects

    def _yielding(self, dt: float) -> float:
        """The `compliance` that a step of this length shows."""
        return self.compliance * self.motion.yielding(self, dt)

    def _check_motion(self, is_long: bool) -> None:
        is_hard = is_long and self.solid and not (self.pinned or self.motion.allows_hard_discs)
        feature = "long steps for solid particles" if is_hard else None
        if self.body and self.motion != Brownian():
            feature = "a rigid body"
        if feature := self.motion.refusal(self, is_long) or feature:
            name = type(self.motion).__name__
            raise SettingError(f"The motion {name} of {self.name!r} cannot support {feature}.")

    def _checked_start(self, start: Any) -> Any:
        if isinstance(start, Region):
            return start
        if isinstance(start, Mapping):
            return Region.from_settings(start)
        if isinstance(start, str):
            return checks.choice(
                "start", start, ("random",) if self.body else ("random", "cluster")
            )
        if not (isinstance(start, list | tuple) and start):
            raise BadValue("start", start, f"random, cluster, a point [x, y], points, or {FORMS}")
        if isinstance(start[0], list | tuple):
            if len(start) != self.objects:
                raise BadValue("start", start, f"one point [x, y], or a list of {self.objects}")
            return tuple(checks.point("start", point) for point in start)
        if self.solid and self.objects > 1:
            allowed = "random, cluster, a region or a point each for several solid particles"
            raise BadValue("start", start, allowed)
        return checks.point("start", start)

    def _check_body(self, body: Body) -> None:
        if not isinstance(body, Body):
            raise BadValue("body", body, "a Body")
        if self.count % len(body.beads):
            allowed = f"a multiple of the body's {len(body.beads)} beads: use Kind.of_bodies"
            raise BadValue("count", self.count, allowed)
        for name, advice in (
            ("pinned", "false for a body: hold it with body.pivot"),
            ("capture_radius", "0 for a body"),
            ("rotational_diffusion", "left out for a body, whose friction sets it"),
        ):
            if getattr(self, name):
                raise BadValue(name, getattr(self, name), advice)
        if self.solid and isinstance(body.shape, str) and (body.spacing or 0) > self.diameter:
            allowed = f"at most the beads' diameter ({self.diameter:g}), to leave no gaps"
            raise BadValue("body.spacing", body.spacing, allowed)
