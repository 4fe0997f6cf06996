"""Three ways to turn what a team achieved into a reward for each of its swimmers."""

import torch
from torch import Tensor

from abprl.errors import BadValue, SettingError
from abprl.forces import Pair
from abprl.physics.particles.rigid_motion import Bodies, Pose
from abprl.physics.world import World
from abprl.rewards import Reward
from abprl.swarm.bodies import nearest_body, pick
from abprl.swarm.objectives import BodyObjective, Objective
from abprl.swarm.repeats import has_moved, repeat, repeat_without
from abprl.view import View

# The repeats of one batch hold at most this many particles, which bounds their memory.
PARTICLES_PER_BATCH = 2**20


class Team(Reward):
    """Every swimmer gets the objective G itself.

    Args:
        objective: What the team should achieve.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._follow_settings()

    def _follow_settings(self) -> None:
        objective = self.objective
        if not isinstance(objective, Objective):
            raise BadValue("objective", objective, "an abprl.swarm.Objective, such as Rotation")
        self.history, self.dimension = max(1, objective.history), objective.dimension

    def check(self, world: World, kind: str) -> None:
        self.objective.check(world, kind)

    def __call__(self, view: View) -> Tensor:
        return self.objective(view)[:, None].repeat(1, view.angle.shape[1])


class Share(Team):
    """Each swimmer gets the part of G that its own push on the body causes.

    The interval is repeated once without the bodies. A swimmer of mobility μ that then gets
    further by δ has passed the impulse J = δ / μ on to a body, directly or through its neighbours.
    That holds for soft forces and for hard contacts alike. J acts halfway along the swimmer's path,
    on the nearest body; the reward is the step that it causes, times the gradient of G.

    Args:
        objective: What the team should do with the bodies.
    """

    objective: BodyObjective

    def _follow_settings(self) -> None:
        objective = self.objective
        if not isinstance(objective, BodyObjective):
            raise BadValue("objective", objective, "a BodyObjective, such as Rotation or Approach")
        super()._follow_settings()

    def check(self, world: World, kind: str) -> None:
        super().check(world, kind)
        if world.kind(kind).pinned or world.predators:
            raise SettingError(
                "Share finds a swimmer's push from how far it lags, which means nothing for pinned"
                " swimmers or beside predators. Use the team or the counterfactual reward."
            )

    def __call__(self, view: View) -> Tensor:
        if not has_moved(view):
            return torch.zeros_like(view.angle)
        body, before = self.objective.body, view.earlier()
        lag = repeat_without(view, body).travelled - repeat_without(view, None).travelled
        impulse = lag / view.world.kind(view.kind).mobility
        own, poses = nearest_body(view, body), (before.pose(body), view.pose(body))
        arms = [
            view.space.separation(pick(pose.centre, own), moment.position)
            for pose, moment in zip(poses, (before, view), strict=True)
        ]
        arm = arms[0] + view.space.separation(*arms) / 2
        # Each swimmer stands for a body of its own, with one bead where it pushes.
        pushed = Pose(pick(poses[0].centre, own), pick(poses[0].angle, own), arm[:, :, None])
        step = Bodies(view.world, body).response(pushed, impulse[:, :, None])
        return (step * pick(self.objective.gradient(view), own)).sum(-1)


class Counterfactual(Team):
    """Swimmer i gets G − G₋ᵢ, where G₋ᵢ is the objective when the interval is repeated without it.

    This is the reward of Heuthe et al. (2024). All repeats run as one batch, with the actions and
    the noise of the real interval.

    Args:
        objective: What the team should achieve.
    """

    def check(self, world: World, kind: str) -> None:
        super().check(world, kind)
        if self.objective.history > 1:
            raise SettingError(
                f"Counterfactual repeats one interval, but {type(self.objective).__name__} looks"
                f" {self.objective.history} decisions back."
            )

    def __call__(self, view: View) -> Tensor:
        reward = torch.zeros_like(view.angle)
        if not has_moved(view):
            return reward
        whole, particles = repeat_without(view, None), view.world.particles
        achieved = self.objective(whole)
        cases = self._may_matter(view, whole).nonzero()
        for batch in cases.split(max(1, PARTICLES_PER_BATCH // particles)) if len(cases) else ():
            replica, swimmer = batch.unbind(1)
            left_out = view.members.start + swimmer[:, None]
            without = repeat(view, replica, torch.arange(particles).to(left_out) == left_out)
            loss = achieved[replica] - self.objective(without)
            reward[replica, swimmer] = loss.to(reward)
        return reward

    def _may_matter(self, view: View, whole: View) -> Tensor:
        """False only for swimmers whose reward is exactly 0, since they touched nothing.

        Such a swimmer ends where it would with no pair term at all. The converse holds if all pair
        terms are contacts, which are mutual, and if noise keeps two of them from cancelling.
        """
        world, kind = view.world, view.world.kind(view.kind)
        conditions = view.drive and view.drive.conditions
        is_noisy = kind.diffusion and not kind.pinned
        if conditions and conditions.diffusion_scale is not None:
            is_noisy = is_noisy and bool(conditions.diffusion_scale[:, view.members, 0].all())
        only_contacts = not any(isinstance(term, Pair) for term in world.forces.values())
        if self.objective.reads_swimmers or world.predators or not (is_noisy and only_contacts):
            return view.active
        return (repeat_without(view, view.kind).travelled != whole.travelled).any(-1)
