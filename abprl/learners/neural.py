"""What DQN and PPO share: small networks, their optimiser, and running normalisation."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl._support.memory import require_memory
from abprl._support.settings import Setting
from abprl.errors import BadValue
from abprl.learners.base import Learner, Problem
from abprl.learners.moments import RunningMoments
from abprl.policies import (
    ContinuousNetworkPolicy,
    ContinuousTablePolicy,
    NetworkPolicy,
    Policy,
    TablePolicy,
    network_inputs,
    perceptron,
)

Network = list[Tensor]
# Small first outputs leave the first choices to exploration.
OUTPUT_GAIN = 0.01


def pick(per_action: Tensor, action: Tensor) -> Tensor:
    """From [..., actions], the entry of each `action` [...]."""
    return per_action.gather(-1, action[..., None])[..., 0]


class NeuralLearner(Learner):
    """Trains a network for each entry of `outputs`; the first one rates the actions.

    Adam's rate in episode n is `learning_rate` * `rate_scale` / (`rate_scale` + n).

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        outputs: The number of outputs of each network.
        hidden: The widths of a network's hidden layers.
        learning_rate: Adam's rate in the first episode.
        rate_scale: The number of episodes after which that rate has halved.
        further_parameters: Tensors that are trained along with the networks.
    """

    learning_rate = Setting(checks.positive, later=checks.non_negative)
    rate_scale = Setting(checks.positive)

    def __init__(
        self,
        problem: Problem,
        outputs: Sequence[int],
        hidden: Sequence[int],
        learning_rate: float,
        rate_scale: float,
        further_parameters: Sequence[Tensor] = (),
    ) -> None:
        super().__init__(problem)
        if not isinstance(hidden, list | tuple):
            raise BadValue("hidden", hidden, "a list of layer widths, such as [32,32]")
        widths = [len(problem.states or problem.features)]
        widths += [checks.count("hidden", width) for width in hidden]
        self._widths = widths
        # Each weight comes with its gradient, Adam's two moments and a copy, of 4 bytes each.
        weights = len(outputs) * sum(inputs * width for inputs, width in pairwise(widths))
        require_memory(20 * weights, f"learner.hidden={list(hidden)}", problem.device)
        self.learning_rate = learning_rate
        self.rate_scale = rate_scale
        self.networks = [self._new_network([*widths, count]) for count in outputs]
        self.parameters = [layer for network in self.networks for layer in network]
        self.parameters += further_parameters
        self.optimiser = torch.optim.Adam(self.parameters, self.learning_rate, fused=True)
        self.reward_moments = RunningMoments((), problem.device)
        self.feature_moments = RunningMoments((len(problem.features),), problem.device)

    @property
    def rate(self) -> float:
        return self.learning_rate * self.rate_scale / (self.rate_scale + self.episode)

    def begin_episode(self, episode: int) -> None:
        super().begin_episode(episode)
        self.optimiser.param_groups[0]["lr"] = self.rate

    def require_room_for(self, batch: int, what: str) -> None:
        """Refuse a gradient step on `batch` transitions if it cannot fit in memory."""
        activations = 0 if self.problem.states else 8 * sum(self._widths) * len(self.networks)
        require_memory(
            batch * (self.problem.transition_bytes + activations), what, self.problem.device
        )

    def outputs(self, network: Network, observation: Tensor) -> Tensor:
        """[..., outputs] for states [...] or features [..., features]."""
        if self.problem.states:
            # States are few and particles many, so each state goes through the network once.
            rows = self.outputs_by_state(network).index_select(0, observation.flatten())
            return rows.view(*observation.shape, rows.shape[-1])
        moments = self.feature_moments
        return perceptron(network, network_inputs(observation, moments.mean, moments.scale))

    def outputs_by_state(self, network: Network) -> Tensor:
        """[states, outputs]. A one-hot input picks a column of the first weights."""
        first = network[0].T + network[1]
        return perceptron(network[2:], first.relu()) if network[2:] else first

    def note_scales(self, observation: Tensor, reward: Tensor) -> None:
        self.reward_moments.update(reward)
        if not self.problem.states:
            self.feature_moments.update(observation)

    def scaled(self, reward: Tensor) -> Tensor:
        """Rewards of order 1. Where episodes end, a shift would change when ending them pays."""
        moments = self.reward_moments
        return moments.rescale(reward) if self.problem.ends else moments.standardise(reward)

    def descend(self, loss: Tensor) -> None:
        for parameter in self.parameters:
            parameter.grad = None
        loss.backward()
        self.optimiser.step()

    def policy(self) -> Policy:
        layers = [layer.detach().clone() for layer in self.networks[0]]
        if self.problem.states:
            table = self.outputs_by_state(layers)
            if self.problem.bounds:
                return ContinuousTablePolicy(table.clamp(-1, 1))
            return TablePolicy(table.argmax(-1))
        network = ContinuousNetworkPolicy if self.problem.bounds else NetworkPolicy
        return network(layers, self.feature_moments.mean, self.feature_moments.scale)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "parameters": [parameter.detach().clone() for parameter in self.parameters],
            "optimiser": deepcopy(self.optimiser.state_dict()),
            "reward_moments": self.reward_moments.state_dict(),
            "feature_moments": self.feature_moments.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        for parameter, stored in zip(self.parameters, state["parameters"], strict=True):
            parameter.detach().copy_(stored)
        self.optimiser.load_state_dict(deepcopy(state["optimiser"]))
        self.reward_moments.load_state_dict(state["reward_moments"])
        self.feature_moments.load_state_dict(state["feature_moments"])

    def _new_network(self, widths: Sequence[int]) -> Network:
        # Plain tensors: torch.nn's layers draw their first weights from the global generator.
        layers = []
        for inputs, outputs in pairwise(widths):
            weights = torch.randn(outputs, inputs, generator=self.generator) * (2 / inputs) ** 0.5
            layers += [weights, torch.zeros(outputs)]
        layers[-2] *= OUTPUT_GAIN
        return [layer.to(self.problem.device).requires_grad_() for layer in layers]
