"""Policies are frozen rules from observations to actions: what a learner leaves behind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import linear

from abprl._support import checks
from abprl._support.settings import parameters
from abprl.actions import ActionSet
from abprl.errors import BadValue, SettingError
from abprl.part import Part
from abprl.physics import noise
from abprl.problem import Problem
from abprl.view import View

# A rare observation far out in the tail would otherwise swamp a network.
LARGEST_INPUT = 10.0


class Policy(ABC):
    """A frozen rule from observations to actions. A subclass also says how it is stored."""

    @abstractmethod
    def __call__(self, observation: Tensor, view: View) -> Tensor:
        """An action for each particle, as `Env.advance` takes it. Draw any noise from `view`."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as tensors and plain values, which is how it is stored."""

    def by_state(self) -> list[int] | None:
        """The action in each discrete state, if the policy can be put that simply."""
        return None

    def fitted_to(self, problem: Problem) -> "Policy | None":
        """This script, or a copy that knows these senses and actions; None if they do not suit."""
        return self


class Rule(Policy, Part):
    """A scripted policy, which may read all that the present `view` holds.

    A subclass needs only `__call__` and `fitted_to`: it is stored by its constructor's arguments.
    """

    def arguments(self) -> dict[str, Any]:
        if self._setting_names:
            return dict(self._given_arguments)
        # A dataclass gets its constructor too late for the arguments to be noted.
        return {name: getattr(self, name) for name in parameters(type(self))}

    def with_arguments(self, **changes: Any) -> Self:
        """A copy in which these arguments of the constructor are replaced."""
        return type(self)(**self.arguments() | changes)


class TablePolicy(Policy):
    """An action per state: `table` is [states], or [particles, states] for one table each.

    Args:
        table: Indices of actions, as int64.
    """

    def __init__(self, table: Tensor) -> None:
        self.table = table

    @classmethod
    def from_names(
        cls, names: Sequence[str], states: Sequence[str], actions: Sequence[str]
    ) -> "TablePolicy":
        if not states:
            raise SettingError("A policy of action names needs an encoder with discrete states.")
        if not isinstance(names, list | tuple) or len(names) != len(states):
            allowed = f"a list of {len(states)} action names, for {', '.join(states)}"
            raise BadValue("policy", names, allowed)
        return cls(
            torch.tensor([actions.index(checks.choice("policy", n, actions)) for n in names])
        )

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        table = self.table.to(observation.device)
        if table.ndim == 1:
            return table.take(observation)
        # With more particles than tables, the tables are dealt out again.
        owner = torch.arange(observation.shape[1], device=table.device) % len(table)
        return table[owner, observation]

    def arguments(self) -> dict[str, Any]:
        return {"table": self.table.cpu()}

    def by_state(self) -> list[int]:
        """With a table per particle, the commonest action."""
        return (self.table if self.table.ndim == 1 else self.table.mode(0).values).tolist()


class RandomPolicy(Policy):
    """Each of `actions` actions with equal probability, drawn anew at every decision.

    If they are `continuous`, `actions` counts the components, and each is uniform over its range.

    Args:
        actions: The number of discrete actions, or of components.
        continuous: Whether the actions are continuous.
    """

    def __init__(self, actions: int, continuous: bool = False) -> None:
        self.actions, self.continuous = actions, continuous

    @classmethod
    def over(cls, actions: ActionSet) -> "RandomPolicy":
        """The random policy of any action set."""
        return cls(len(actions.names), bool(actions.bounds))

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        if self.continuous:
            return 2 * noise.uniform(noise.split(view.streams("random policy"), self.actions)) - 1
        return (view.uniform("random policy") * self.actions).long().clamp_(max=self.actions - 1)

    def arguments(self) -> dict[str, Any]:
        return {"actions": self.actions} | ({"continuous": True} if self.continuous else {})


def perceptron(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """A ReLU network's outputs; `layers` alternates weights [outputs, inputs] and biases."""
    for index in range(0, len(layers), 2):
        inputs = linear(inputs.relu() if index else inputs, layers[index], layers[index + 1])
    return inputs


def network_inputs(features: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    """(`features` - `mean`) / `scale` as float32 [..., features], clipped to ±`LARGEST_INPUT`."""
    return ((features - mean) / scale).clamp_(-LARGEST_INPUT, LARGEST_INPUT).float()


class NetworkPolicy(Policy):
    """The action that a network rates highest, given features less `mean`, over `scale`.

    Args:
        layers: Weights [outputs, inputs] and biases [outputs] in turn, as for `perceptron`.
        mean: [features], subtracted from an observation.
        scale: [features], by which the difference is divided.
    """

    def __init__(self, layers: Sequence[Tensor], mean: Tensor, scale: Tensor) -> None:
        self.layers, self.mean, self.scale = list(layers), mean, scale

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        return self.outputs(observation).argmax(-1)

    def outputs(self, observation: Tensor) -> Tensor:
        mean, scale, *layers = (
            tensor.to(observation.device) for tensor in (self.mean, self.scale, *self.layers)
        )
        return perceptron(layers, network_inputs(observation, mean, scale))

    def arguments(self) -> dict[str, Any]:
        layers = [layer.cpu() for layer in self.layers]
        return {"layers": layers, "mean": self.mean.cpu(), "scale": self.scale.cpu()}


class ContinuousNetworkPolicy(NetworkPolicy):
    """The network's outputs, clipped to ±1, are the components of a continuous action."""

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        return self.outputs(observation).clamp(-1, 1)


class ContinuousTablePolicy(Policy):
    """A continuous action per state: `table` is [states, components].

    Args:
        table: Each state's components, from -1 to 1.
    """

    def __init__(self, table: Tensor) -> None:
        self.table = table

    def __call__(self, observation: Tensor, view: View) -> Tensor:
        rows = self.table.to(observation.device).index_select(0, observation.flatten())
        return rows.view(*observation.shape, -1)

    def arguments(self) -> dict[str, Any]:
        return {"table": self.table.cpu()}
