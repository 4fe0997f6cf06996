"""How fast a swarm moves its bodies, whichever reward it learns from."""

from torch import Tensor

from abprl._support import checks
from abprl._support.settings import Setting
from abprl.measures import Measure
from abprl.physics.box.geometry import length
from abprl.physics.particles.rigid_motion import Bodies
from abprl.physics.world import World
from abprl.swarm import bodies
from abprl.view import View


class AngularSpeed(Measure):
    """The bodies' mean angular velocity over the last decisions, positive anticlockwise.

    Args:
        body: The name of a kind of rigid body, which must turn by less than π in an interval.
        decisions: How many intervals the mean covers, once the episode is that old.
    """

    dimension = (0, -1)
    decisions = Setting(checks.count)

    def __init__(self, body: str, decisions: int = 1) -> None:
        self.body = bodies.kind_name("body", body)
        self.decisions = decisions
        self._follow_settings()

    def _follow_settings(self) -> None:
        self.history = self.decisions

    def check(self, world: World, kind: str) -> None:
        bodies.require_body(self, self.body, world)

    def __call__(self, view: View) -> Tensor:
        turned, moment = bodies.last_turn(view, self.body), view
        for _ in range(self.decisions - 1):
            moment = moment.earlier()
            turned = turned + bodies.last_turn(moment, self.body)
        steps = view.state.clock - moment.earlier().state.clock
        return turned.mean(1) / (steps.clamp(min=1).double() * view.world.dt)


class _CargoMeasure(Measure):
    def __init__(self, body: str, target: str = "target") -> None:
        self.body, self.target = bodies.kind_name("body", body), bodies.kind_name("target", target)

    def check(self, world: World, kind: str) -> None:
        bodies.require_cargo(self, self.body, self.target, world)


class CargoDistance(_CargoMeasure):
    """The mean distance from a `body`'s centre to the nearest particle of the kind `target`."""

    dimension = (1, 0)

    def __call__(self, view: View) -> Tensor:
        return length(bodies.to_target(view, self.body, self.target)).mean(1)


class CargoSpeed(_CargoMeasure):
    """(d₀ − d) / t, where d is the mean distance from a `body`'s centre to the nearest `target`,
    d₀ is that between their starts, and t is the time since the episode began.

    Once the cargo has arrived, the figure falls again: compare policies before that.
    """

    dimension = (1, -1)
    summarised_by = "last"

    def __call__(self, view: View) -> Tensor:
        centre = view.pose(self.body).centre
        start = centre - Bodies(view.world, self.body).of_beads(view.state.travelled).mean(2)
        starts = view.state.position - view.state.travelled
        then = length(bodies.nearest(view, start, self.target, starts)[0])
        now = length(bodies.to_target(view, self.body, self.target))
        return (then - now).mean(1) / (view.state.step.clamp(min=1).double() * view.world.dt)
