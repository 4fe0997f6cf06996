"""Moments of a simulation to try parts on. It is driven without them, as they may be broken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from abprl.env import Env
from abprl.forces import Pair
from abprl.physics import noise
from abprl.physics._placing.starts import start_state
from abprl.physics.state import State
from abprl.policies import RandomPolicy
from abprl.view import START, Course, Drive, View

REPLICAS = 3


@dataclass(frozen=True)
class Trajectory:
    """The start of an episode in `env`, and the state at each decision after it.

    Its `courses` hold each interval's drive, and random actions that have nothing to do with it.
    """

    env: Env
    states: Sequence[State]
    courses: Sequence[Course] = ()

    @classmethod
    def at_random(cls, env: Env, decisions: int) -> "Trajectory":
        """Particles swim and turn at random rates, up to those of their action sets."""
        keys = [noise.derive_seed(env.seed, "contract", replica) for replica in range(REPLICAS)]
        states = [start_state(env.world, torch.tensor(keys, device=env.device))]
        courses = [START]
        for _ in range(decisions):
            state, actions = states[-1].clone(), {}
            speed, torque = torch.zeros_like(state.angle), torch.zeros_like(state.angle)
            for kind, agent in env.agents.items():
                view = View(env.backend, state, kind, 0.0)
                speed[:, view.members] = agent.actions.top_speed * view.uniform("speed")
                torque[:, view.members] = agent.actions.top_torque * (2 * view.uniform("turn") - 1)
                actions[kind] = RandomPolicy.over(agent.actions)(view.angle, view)
            env.backend.advance(state, speed, torque, env.interval)
            states.append(state)
            courses.append(Course(actions, drive=Drive(speed, torque, env.interval, None)))
        return cls(env, states, courses)

    @property
    def can_be_shifted(self) -> bool:
        """Not if something stays behind: a wall, an outside force, a flow or the field's mesh."""
        world = self.env.world
        on_mesh = len(world.indices("emits")) > self.env.backend.mesh_above
        has_field = any(not isinstance(term, Pair) for term in world.terms.values())
        return not (world.space.walls or has_field or world.surroundings.replaced or on_mesh)

    def view(self, kind: str, moment: int, history: int) -> View:
        """A new view, of its own copies of the states."""
        duration = self.env.interval * self.env.world.dt
        kept = slice(max(0, moment - history), moment + 1)
        views = [
            View(self.env.backend, state.clone(), kind, duration, history)
            for state in self.states[kept]
        ]
        for view, course in zip(views, self.courses[kept], strict=False):
            view.course = course
        for view, previous in zip(views[1:], views, strict=False):
            view.previous = previous
        return views[-1]

    def only(self, replica: int) -> "Trajectory":
        def own(course: Course) -> Course:
            if (drive := course.drive) is None:
                return course
            drive = drive._replace(speed=drive.speed[[replica]], torque=drive.torque[[replica]])
            return Course({k: one[[replica]] for k, one in course.actions.items()}, drive=drive)

        states = [state.map(lambda tensor: tensor[[replica]]) for state in self.states]
        return Trajectory(self.env, states, list(map(own, self.courses)))

    def shifted(self, shift: Tensor) -> "Trajectory":
        space = self.env.world.space
        states = [replace(one, position=space.wrap(one.position + shift)) for one in self.states]
        return replace(self, states=states)
