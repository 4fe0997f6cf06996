"""Measures of what has happened since the episode began."""

from torch import Tensor

from abprl.measures._base import Measure
from abprl.view import View


def _elapsed(view: View) -> Tensor:
    """Time since the episode began; one step at its start, so that rates begin at 0."""
    return view.state.step.clamp(min=1).double() * view.world.dt


class CaptureRate(Measure):
    """Captures per unit time in one box, since the episode began."""

    dimension = (0, -1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.captures.sum(1) / _elapsed(view)


class ClimbSpeed(Measure):
    """The mean velocity along the cue since the episode began."""

    dimension = (1, -1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return (view.travelled * view.direction("cue")).sum(-1).mean(1) / _elapsed(view)


class CapturesEach(Measure):
    """Captures per particle since the episode began; at a goal, these are arrivals."""

    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.captures.double().mean(1)


class TravelTime(Measure):
    """The mean time until a particle is done. One that is not counts with the time so far."""

    dimension = (0, 1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.active_time.mean(1)


class DoneFraction(Measure):
    """The share of the particles that are done."""

    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        return view.done.double().mean(1)
