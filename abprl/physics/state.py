"""Everything that changes during a simulation."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import InitVar, dataclass, fields
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from abprl._support.frozen_mapping import FrozenMapping
from abprl.errors import BadValue
from abprl.physics import noise
from abprl.physics.box import geometry


@dataclass
class State:
    """Independent boxes (replicas) of particles. Reals are float64, the rest int64.

    Attributes:
        position: [replicas, particles, 2], in the box.
        angle: [replicas, particles], in radians from +x, in [-π, π).
        travelled: [replicas, particles, 2], the sum of all moves since the start: unwrapped,
            and without the jumps of respawning.
        captures: [replicas, particles], how often since the start each predator has caught
            and each other particle has been caught.
        key: [replicas], from which all of a box's randomness derives.
        step: [replicas], time steps since the start.
        earlier_steps: [replicas], time steps before that start, such as those of a warm-up.
            Without it, there were none.
        variables: By name, each [replicas, particles]: the world's, and those of its motions.
    """

    position: Tensor
    angle: Tensor
    travelled: Tensor
    captures: Tensor
    key: Tensor
    step: Tensor
    earlier_steps: Tensor = None  # type: ignore[assignment]
    # A state without variables holds nothing but tensors, as `vars(state)` shows.
    if TYPE_CHECKING:
        variables: Mapping[str, Tensor] = FrozenMapping({})
    else:
        variables: InitVar[Mapping[str, Tensor]] = FrozenMapping({})

    def __post_init__(self, *variables: Any) -> None:
        if self.earlier_steps is None:
            self.earlier_steps = torch.zeros_like(self.step)
        if any(variables):
            self.variables = dict(*variables)

    def map(self, function: Callable[..., Tensor], *others: "State") -> "State":
        """The state in which `function` has had each tensor, along with that of the `others`."""
        states = self, *others
        variables = {n: function(*[one.variables[n] for one in states]) for n in self.variables}
        tensors: Any = map(function, *map(_TENSORS, states))
        return State(*tensors, variables=variables)  # type: ignore[misc]

    def _require_variables(self, names: Collection[str]) -> None:
        if self.variables.keys() != {*names}:
            raise BadValue("state.variables", [*self.variables], f"the world's, {[*names]}")

    def clone(self) -> "State":
        return self.map(Tensor.clone)

    def split(self, replicas: int) -> list["State"]:
        """Views of consecutive groups of that many replicas."""
        groups = (slice(first, first + replicas) for first in range(0, len(self.key), replicas))
        return [self.map(itemgetter(group)) for group in groups]

    def with_replicas(self, replicas: Tensor, others: "State") -> "State":
        """A copy in which the listed replicas are those of `others`, in order."""
        return self.map(lambda ours, theirs: ours.index_copy(0, replicas, theirs), others)

    @property
    def heading(self) -> Tensor:
        """The unit vector along the angle, [replicas, particles, 2]."""
        return geometry.unit_vector(self.angle)

    @property
    def clock(self) -> Tensor:
        """All time steps so far, [replicas]. Noise and the time of forces follow it."""
        return self.earlier_steps + self.step

    def lasting_streams(self, purpose: str) -> Tensor:
        """Like `streams`, but the same throughout an episode."""
        key = noise.branch(self.key, noise.purpose("lasting", purpose))
        return noise.split(key, self.angle.shape[1])

    def streams(self, purpose: str) -> Tensor:
        """A random key for each particle, [replicas, particles], for this purpose and moment."""
        now = noise.branch(noise.branch(self.key, noise.purpose(purpose)), self.clock)
        return noise.split(now, self.angle.shape[1])


_TENSORS = attrgetter(*(field.name for field in fields(State)))
