"""Policies are frozen rules from observations to actions: what a learner leaves behind."""

from abprl.policies._base import (
    LARGEST_INPUT,
    ContinuousNetworkPolicy,
    ContinuousTablePolicy,
    NetworkPolicy,
    Policy,
    RandomPolicy,
    Rule,
    TablePolicy,
    network_inputs,
    perceptron,
)

__all__ = [
    "LARGEST_INPUT",
    "ContinuousNetworkPolicy",
    "ContinuousTablePolicy",
    "NetworkPolicy",
    "Policy",
    "RandomPolicy",
    "Rule",
    "TablePolicy",
    "network_inputs",
    "perceptron",
]
