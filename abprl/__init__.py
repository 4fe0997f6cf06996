"""Active Brownian particles that learn how to behave."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from abprl._moved import OldNames

if TYPE_CHECKING:
    from abprl.actions import ActionSet
    from abprl.encoders import Encoder
    from abprl.env import Agent, Env
    from abprl.evaluation.movie import animate
    from abprl.forces import External, Flow, Pair
    from abprl.interop import parallel_env as parallel_env
    from abprl.interop import vector_env as vector_env
    from abprl.learners import Learner
    from abprl.loading import load
    from abprl.measures import Measure
    from abprl.motions import Motion, Variable
    from abprl.physics.box.surroundings import Surroundings
    from abprl.physics.particles.bodies import Body
    from abprl.physics.world import Kind, World
    from abprl.rewards import Reward
    from abprl.scoring import score_policies
    from abprl.training import Trainer
    from abprl.view import View

__version__ = "0.2.0"

sys.meta_path.insert(0, OldNames())

# Loaded on first use, so that a command's --help does not wait for torch.
_HOMES = {
    "Kind": "abprl.physics.world",
    "World": "abprl.physics.world",
    "Surroundings": "abprl.physics.box.surroundings",
    "Body": "abprl.physics.particles.bodies",
    "External": "abprl.forces",
    "Pair": "abprl.forces",
    "Flow": "abprl.forces",
    "Variable": "abprl.motions",
    "Motion": "abprl.motions",
    "Agent": "abprl.env",
    "Env": "abprl.env",
    "View": "abprl.view",
    "Encoder": "abprl.encoders",
    "Reward": "abprl.rewards",
    "ActionSet": "abprl.actions",
    "Measure": "abprl.measures",
    "Learner": "abprl.learners",
    "Trainer": "abprl.training",
    "score_policies": "abprl.scoring",
    "animate": "abprl.evaluation.movie",
    "load": "abprl.loading",
    "parallel_env": "abprl.interop",
    "vector_env": "abprl.interop",
}
# Written out, because type checkers cannot read a computed list.
__all__ = [
    "ActionSet",
    "Agent",
    "Body",
    "Encoder",
    "Env",
    "External",
    "Flow",
    "Kind",
    "Learner",
    "Measure",
    "Motion",
    "Pair",
    "Reward",
    "Surroundings",
    "Trainer",
    "Variable",
    "View",
    "World",
    "animate",
    "load",
    "score_policies",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'abprl' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
