"""The last decision interval again, on the same noise, with some particles left out."""

import torch
from torch import Tensor

from abprl.backends import Conditions
from abprl.errors import SimulationError
from abprl.view import NEVER, Course, Drive, View, _Outset


def has_moved(view: View) -> bool:
    """Whether an interval lies behind this view. At an episode's start, none does."""
    return view.earlier() is not view


def repeat(view: View, replicas: Tensor, absent: Tensor) -> View:
    """The end of the last interval, run again as one batch of boxes.

    A copy of a box has its key and its clock, so each particle meets the noise that it met before.

    Args:
        view: The end of the real interval. It must be able to look one decision back.
        replicas: [copies], the box that each copy repeats.
        absent: [copies, particles of all kinds] flags. These still move, but nothing feels them
            and they feel no other particle.
    """
    if view.drive is None:
        raise SimulationError(
            "The last interval cannot be repeated, since its actions are not known."
            " Ask for the rewards before you reset any box."
        )
    speed, torque, steps, conditions = view.drive
    present, scale = (one if one is None else one[replicas] for one in conditions or Conditions())
    conditions = Conditions(~absent if present is None else present & ~absent, scale)
    start = view.earlier().state.map(lambda tensor: tensor[replicas])
    end, drive = start.clone(), Drive(speed[replicas], torque[replicas], steps, conditions)
    for name, values in view._outset.variables.items():
        end.variables[name].copy_(values[replicas])
    view.backend.advance(end, *drive)
    before, after = (View(view.backend, one, view.kind, view.interval, 1) for one in (start, end))
    # To count as done since the start is what keeps a particle out of the view's neighbours.
    actions, ended_at, _ = view.course
    ended_at = torch.full_like(end.captures, NEVER) if ended_at is None else ended_at[replicas]
    ended_at = torch.where(absent, start.clock[:, None], ended_at)
    after.course = Course({kind: one[replicas] for kind, one in actions.items()}, ended_at, drive)
    after.previous, after._outset = before, _Outset(drive.speed)
    if (earlier := view.earlier()._outset.speed) is not None:
        before._outset = _Outset(earlier[replicas])
    return after


def repeat_without(view: View, kind: str | None) -> View:
    """`repeat` each box once, with all particles of `kind` absent, or with None as it was.

    Compare a repeat with the latter, not with `view`: then rounding is the same on both sides.
    """
    absent = torch.zeros_like(view.state.angle, dtype=torch.bool)
    if kind is not None:
        absent[:, view.world.slices[kind]] = True
    return repeat(view, torch.arange(len(absent), device=absent.device), absent)
