"""Checks of the states and actions that a caller hands to an environment."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from abprl._support import checks
from abprl.backends.base import ROUNDING
from abprl.errors import BadValue, SettingError
from abprl.physics.box.space import Space
from abprl.physics.state import State


def checked_state(state: Any, like: State, space: Space) -> State:
    """A copy of `state` with the types and the device of `like`, wrapped into the box."""
    if not isinstance(state, State):
        raise SettingError(f"set_state needs a State, not a {type(state).__name__}.")
    state._require_variables(like.variables)
    tensors: dict[str, Any] = {
        name: _checked_like(f"state.{name}", getattr(state, name), model)
        for name, model in vars(like).items()
        if name != "variables"
    }
    tensors["variables"] = {
        name: _checked_like(f"state.variables[{name!r}]", state.variables[name], model)
        for name, model in like.variables.items()
    }
    tensors["position"] = space.wrap(tensors["position"])
    is_open = space.is_open(tensors["position"], -ROUNDING * max(space.extents))
    if not is_open.all():
        where = (~is_open).nonzero()[0].tolist()
        place = tensors["position"][tuple(where)].tolist()
        raise BadValue(
            f"state.position{where}", place, "within the walls and outside all obstacles"
        )
    return State(**tensors)


def _checked_like(key: str, tensor: Any, model: Tensor) -> Tensor:
    _require_tensor(key, tensor, model.shape, whole=not model.is_floating_point())
    if not tensor.isfinite().all():
        where = (~tensor.isfinite()).nonzero()[0].tolist()
        raise BadValue(f"{key}{where}", tensor[tuple(where)].item(), "a finite number")
    return tensor.to(model, copy=True, memory_format=torch.contiguous_format)


def require_kinds(actions: Any, kinds: Collection[str]) -> None:
    """Refuse `actions` unless it has an entry for each of `kinds`, and no other."""
    if not isinstance(actions, Mapping):
        given = type(actions).__name__
        raise SettingError(
            f"Give the actions as a dict with the keys {list(kinds)}, not a {given}."
        )
    for kind in actions:
        if kind not in kinds:
            raise SettingError(
                f"There are actions for {kind!r}{checks.suggestion(kind, kinds)}, but only"
                f" {', '.join(kinds)} can be given any."
            )
    for kind in kinds:
        if kind not in actions:
            raise SettingError(f"The actions of the kind {kind!r} are missing.")


def checked_actions(kind: str, action: Any, shape: tuple[int, int], device: torch.device) -> Tensor:
    """`action` as int64 on `device`. Its values are not read, since a GPU would have to wait."""
    _require_tensor(f"actions[{kind!r}]", action, shape, whole=True)
    is_ready = action.dtype is torch.int64 and action.device == device
    return action if is_ready else action.to(device, torch.int64)


def checked_components(
    kind: str, action: Any, shape: tuple[int, int, int], device: torch.device
) -> Tensor:
    """A continuous `action` as float64 on `device`, clipped to ±1. Infinity becomes NaN."""
    key = f"actions[{kind!r}]"
    _require_tensor(key, action, shape, whole=False)
    if not action.is_floating_point():
        raise BadValue(f"{key}.dtype", action.dtype, "a floating type: the actions are continuous")
    action = action.detach().to(device, torch.float64)
    return action.clamp(-1, 1) + 0 * action


def require_finite_actions(kind: str, action: Tensor) -> None:
    """Refuse a continuous `action` with a component that is NaN or infinite."""
    if not action.isfinite().all():
        where = (~action.isfinite()).nonzero()[0].tolist()
        raise BadValue(f"actions[{kind!r}]{where}", action[tuple(where)].item(), "from -1 to 1")


def require_known_actions(kind: str, action: Tensor, names: tuple[str, ...]) -> None:
    """Refuse an index that is not one into `names`. `action` is int64, on the host."""
    # Read as unsigned, a negative index is huge, so one pass finds both mistakes.
    indices = action.numpy()
    worst = indices.item(indices.view(np.uint64).argmax())
    if not 0 <= worst < len(names):
        allowed = f"from 0 to {len(names) - 1} ({', '.join(names)})"
        raise BadValue(f"actions[{kind!r}]", int(worst), allowed)


def _require_tensor(key: str, value: Any, shape: tuple[int, ...], whole: bool) -> None:
    if not isinstance(value, Tensor):
        raise SettingError(f"{key} must be a torch tensor, not a {type(value).__name__}.")
    if value.shape != shape:
        raise BadValue(f"{key}.shape", tuple(value.shape), f"{tuple(shape)}, with replicas first")
    if value.is_complex() or (whole and value.is_floating_point()):
        raise BadValue(f"{key}.dtype", value.dtype, "an integer type" if whole else "a real type")
