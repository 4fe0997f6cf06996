from collections.abc import Mapping
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from abprl._graph.functions import Unsupported
from abprl._support import checks
from abprl._support.frozen_mapping import FrozenMapping
from abprl.motions._variable import Variable
from abprl.motions._vector import AXES, Vector

if TYPE_CHECKING:
    from abprl.physics.particles.kinds import Kind

# By name: a number for `angle` and for a variable, and a `Vector` for `position` and for a vector.
Changes: TypeAlias = dict[str, Any]
NORMALS = tuple(f"normal {number}" for number in range(16))


class Particle:
    """What a motion reads. Each number behaves as a tensor, to be used elementwise.

    Besides the attributes below, it has the motion's parameters, every variable, and all other
    names that a formula may use. Two names such as `velocity_x` and `velocity_y` also form the
    vector `velocity`.

    Attributes:
        dt: The length of the step.
        is_long: Whether the world takes long steps. This is a plain `bool`.
        position: A `Vector`.
        heading: The unit `Vector` along `angle`.
        angle: In radians from +x.
        speed: What the action chose.
        torque: The angular speed that the action and the terms cause.
        force: The `Vector` that the terms exert.
        flow: The fluid's velocity, a `Vector`.
        rotation: The fluid's angular speed, half its vorticity.
        mobility: The kind's.
        diffusion: The kind's, with the particle's own spread.
        rotational_diffusion: Likewise.
    """

    def __init__(self, values: Mapping[str, Any], is_long: bool) -> None:
        self._values, self._draws, self.is_long = values, count(), is_long
        self.position = Vector(values[axis] for axis in AXES)
        self.heading = Vector(values[f"e{axis}"] for axis in AXES)

    def __getattr__(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        if f"{name}_x" in self._values:
            return Vector(self._values[f"{name}_{axis}"] for axis in AXES)
        hint = checks.suggestion(name, self._values)
        raise Unsupported(f"written with what a Particle has, unlike {name}{hint}")

    def normal(self) -> Any:
        """A new standard normal number at each call."""
        number = next(self._draws)
        if number == len(NORMALS):
            raise Unsupported(f"content with {len(NORMALS)} random numbers in a step")
        return self._values[NORMALS[number]]

    def normals(self) -> Vector:
        """A new standard normal number for each axis."""
        return Vector(self.normal() for _ in AXES)

    def uniform(self) -> Any:
        """A new number between 0 and 1 at each call."""
        return 0.5 * (self.normal() * 0.5**0.5).erfc()

    def shake(self) -> Vector:
        """The move that translational diffusion makes in this step."""
        return (2 * self.diffusion * self.dt).sqrt() * self.normals()

    def turn(self) -> Any:
        """The turn that the torque, the flow and rotational diffusion make in this step."""
        spread = (2 * self.rotational_diffusion * self.dt).sqrt()
        return (self.torque + self.rotation) * self.dt + spread * self.normal()

    def turned(self, turn: Any) -> Vector:
        """The heading after this turn."""
        return Vector(((self.angle + turn).cos(), (self.angle + turn).sin()))


class Motion:
    """How the particles of a kind move. A subclass writes `step`, in plain elementwise torch.

    The methods that take a `Particle` are traced once, and compiled for every backend.

    Attributes:
        variables: The numbers that this motion adds to each of its particles, by name.
        vectors: Likewise, but each stands for one variable per axis, such as `velocity_x`.
        has_rotational_noise: If not, the kind's `rotational_diffusion` is 0 unless it is given.
        turns_at_once: Whether `decide` makes the action's whole turn, however sharp.
        allows_hard_discs: Whether solid particles may take long steps, which mirror each overlap.
    """

    variables: ClassVar[Mapping[str, Variable]] = FrozenMapping({})
    vectors: ClassVar[Mapping[str, Variable]] = FrozenMapping({})
    has_rotational_noise: ClassVar[bool] = True
    turns_at_once: ClassVar[bool] = False
    allows_hard_discs: ClassVar[bool] = False

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that a `Particle` has by name: by default, the motion's own attributes.
        Kernels take them as arguments, so changing one does not recompile."""
        return {
            name: float(value)
            for name, value in vars(self).items()
            if isinstance(value, int | float) and not isinstance(value, bool) and name[0] != "_"
        }

    def step(self, p: Particle) -> Changes:
        """How the `position`, the `angle` and any variables change in the time `p.dt`."""
        raise NotImplementedError(f"{type(self).__name__} has no method step.")

    def decide(self, p: Particle) -> Changes:
        """How the `angle` and any variables change at a decision, before the first step.

        Here `p.dt` is the whole interval, and `p.torque` is the action's alone.
        """
        return {}

    def bounce(self, p: Particle, normal: Vector) -> Changes:
        """How they change when a wall with this unit `normal` has reflected the particle's move."""
        return {}

    def longest_steps(self, kind: "Kind") -> dict[str, float]:
        """Limits on the time step, each under its cause, such as "of mass 2"."""
        return {}

    def yielding(self, kind: "Kind", dt: float) -> float:
        """How far a sudden force moves the particle in one step, as a share of mobility × force ×
        `dt`. The limits that forces set on the time step follow it."""
        return 1.0

    def refusal(self, kind: "Kind", is_long: bool) -> str | None:
        """A feature of this kind or of the steps that the motion cannot support, if any."""
        return None

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({listed})"
