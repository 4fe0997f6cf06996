"""Particles that follow a given policy, in the place of a learner."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from abprl.errors import SettingError
from abprl.learners.base import Learner, Problem, Transition
from abprl.policies import Policy, RandomPolicy, TablePolicy
from abprl.view import View


def scripted_policy(script: Sequence[str] | Policy, problem: Problem) -> Policy:
    """`script` fitted to `problem` if it is a policy, else the table with these actions."""
    if isinstance(script, Policy):
        if (fitted := script.fitted_to(problem)) is None:
            raise SettingError(
                f"{type(script).__name__} is written for other senses or actions than these"
                f" ({', '.join(problem.actions)})."
            )
        return fitted
    if problem.bounds:
        raise SettingError(
            "A policy of action names needs discrete actions. Use actions=graded, or a Rule."
        )
    return TablePolicy.from_names(script, problem.states, problem.actions)


class Fixed(Learner):
    """Follows the given `policy` and learns nothing, so that its kind needs no reward."""

    learns = False
    handles_continuous_actions = True

    def __init__(self, problem: Problem, policy: Policy) -> None:
        super().__init__(problem)
        self._policy = policy

    def act(self, observation: Tensor, view: View) -> Tensor:
        return self._policy(observation, view)

    def learn(self, transition: Transition) -> None:
        pass

    def policy(self) -> Policy:
        return self._policy

    def _change_setting(self, name: str, value: Any) -> None:
        if name == "policy" and (isinstance(value, Policy) or not callable(value)):
            self._policy = scripted_policy(value, self.problem)  # `policy` itself is a method.
        else:
            super()._change_setting(name, value)


class Scripted(Fixed):
    """`policy` names the action for each state, or is a `Policy`, such as a `Rule`.

    Args:
        problem: The states or features, the actions and the sizes that it learns with.
        policy: One action's name for each of `problem.states`, or a policy.
    """

    def __init__(self, problem: Problem, policy: Sequence[str] | Policy) -> None:
        super().__init__(problem, scripted_policy(policy, problem))


class Random(Fixed):
    """Takes each discrete action with equal probability, or continuous ones uniformly."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, RandomPolicy(len(problem.actions), bool(problem.bounds)))
