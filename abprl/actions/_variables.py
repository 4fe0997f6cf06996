from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import torch
from torch import Tensor

from abprl._support import checks
from abprl.actions.base import ActionSet
from abprl.actions.continuous import MOST_GRADED_ACTIONS, _bounds
from abprl.errors import BadValue
from abprl.physics.world import World
from abprl.view import View


class WithVariables(ActionSet):
    """`actions` that also set variables of the particle, as when a swimmer chooses to signal.

    Args:
        actions: How the particle swims.
        variables: For each variable, a list of the values to choose from, which multiplies the
            actions. Beside continuous actions it is a range [low, high], and a further component.
            A mapping such as {swim: 0, stop: 1} gives the value that goes with each action.
    """

    def __init__(self, actions: ActionSet, variables: Mapping[str, Any]) -> None:
        self.actions, self.variables = actions, variables
        self._follow_settings()

    def _follow_settings(self) -> None:
        inner, variables = self.actions, self.variables
        if not isinstance(inner, ActionSet):
            raise BadValue("actions", inner, "an action set")
        if not (isinstance(variables, Mapping) and variables):
            raise BadValue("variables", variables, "a mapping such as {signal: [0, 1]}")
        self.history, self.absolute = inner.history, inner.absolute
        self.top_speed, self.top_torque = inner.top_speed, inner.top_torque
        if inner.bounds:
            ranges = [_bounds(f"variables.{name}", given) for name, given in variables.items()]
            self.names, self.bounds = (*inner.names, *variables), (*inner.bounds, *ranges)
            self._table = torch.tensor(ranges, dtype=torch.float64).T
            return
        names, rows, self.bounds = [], [], ()
        for action in inner.names:
            options = [self._options(name, given, action) for name, given in variables.items()]
            for chosen in product(*options):
                names.append("+".join(filter(None, (action, *(label for label, _ in chosen)))))
                rows.append([value for _, value in chosen])
                if len(names) > MOST_GRADED_ACTIONS:
                    raise BadValue("variables", variables, f"at most {MOST_GRADED_ACTIONS} actions")
        self.names, self._table = tuple(names), torch.tensor(rows, dtype=torch.float64)

    def _options(self, name: str, given: Any, action: str) -> Sequence[tuple[str, float]]:
        """The values that may go with an action, each with what it adds to the action's name."""
        key = f"variables.{name}"
        if isinstance(given, Mapping) and given.keys() == set(self.actions.names):
            return [("", checks.finite(key, given[action]))]
        if isinstance(given, list | tuple) and given:
            labels = [f"{name}_{checks.finite(key, value):g}" for value in given]
            if len(set(labels)) == len(given):
                return list(zip(labels, given, strict=True))
        each = ", ".join(self.actions.names)
        raise BadValue(key, given, f"a list of different numbers, or a number for each of {each}")

    def check(self, world: World, kind: str) -> None:
        self.actions.check(world, kind)
        self.top_speed, self.top_torque = self.actions.top_speed, self.actions.top_torque
        for name, values in zip(self.variables, self._table.T, strict=True):
            low, high = world._names.limits_of(name, kind, "actions.variables")
            if not low <= values.min() <= values.max() <= high:
                allowed = f"within the variable's limits, [{low:g}, {high:g}]"
                raise BadValue(f"actions.variables.{name}", self.variables[name], allowed)

    def drive(self, action: Tensor, view: View) -> tuple[Tensor, Tensor]:
        return self.actions.drive(self._inner(action), view)

    def diffusion_scale(self, action: Tensor, view: View) -> Tensor | None:
        return self.actions.diffusion_scale(self._inner(action), view)

    def variable_values(self, action: Tensor, view: View) -> dict[str, Tensor]:
        if self.bounds:
            values = self.values(action)[..., len(self.actions.bounds) :]
        else:
            values = self._table.to(action.device)[action]
        own = dict(zip(self.variables, values.unbind(-1), strict=True))
        return self.actions.variable_values(self._inner(action), view) | own

    def _inner(self, action: Tensor) -> Tensor:
        if self.bounds:
            return action[..., : len(self.actions.bounds)]
        return action // (len(self.names) // len(self.actions.names))
