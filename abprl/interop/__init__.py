"""abprl's tasks as environments for other libraries.

Each function takes a task's name, `overrides` as on the command line of `abprl.train`, and a folder
of your own options as for --config-dir. With `render_mode="rgb_array"`, `render` gives pictures.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from abprl._support.extras import require
from abprl.config.compose import load_config
from abprl.errors import BadValue
from abprl.interop.episodes import Episodes

if TYPE_CHECKING:
    from abprl.interop.parallel import ParallelParticles
    from abprl.interop.sb3 import StableBaselinesParticles
    from abprl.interop.vector import VectorParticles

__all__ = ["Episodes", "parallel_env", "sb3_env", "vector_env"]


def parallel_env(
    task: str,
    overrides: Sequence[str] = (),
    config_dir: Path | str | None = None,
    render_mode: str | None = None,
) -> "ParallelParticles":
    """A PettingZoo `ParallelEnv` of one box, whose agents are the particles that learn.

    Args:
        task: The name of a task, such as "evade_steering".
        overrides: Words as on the command line, such as `["env.particles=20"]`.
        config_dir: A folder of your own options, as for --config-dir.
        render_mode: "rgb_array" to let `render` give pictures.
    """
    require("pettingzoo", "interop")
    from abprl.interop.parallel import ParallelParticles

    return ParallelParticles(_episodes(task, overrides, config_dir, "env.replicas=1"), render_mode)


def vector_env(
    task: str,
    overrides: Sequence[str] = (),
    config_dir: Path | str | None = None,
    autoreset: str = "next_step",
    render_mode: str | None = None,
) -> "VectorParticles":
    """A Gymnasium `VectorEnv` with a slot for each learning particle of each box.

    Args:
        task: The name of a task, such as "evade_steering".
        overrides: Words as on the command line, such as `["env.replicas=4"]`.
        config_dir: A folder of your own options, as for --config-dir.
        autoreset: When a box whose episode is over starts again: in the "next_step", in the
            "same_step", or never ("disabled").
        render_mode: "rgb_array" to let `render` give pictures.
    """
    require("gymnasium", "interop")
    from abprl.interop.vector import VectorParticles

    return VectorParticles(_episodes(task, overrides, config_dir), autoreset, render_mode)


def sb3_env(
    task: str,
    overrides: Sequence[str] = (),
    config_dir: Path | str | None = None,
    render_mode: str | None = None,
) -> "StableBaselinesParticles":
    """`vector_env` as the `VecEnv` of Stable-Baselines3, which accepts no Gymnasium vector.

    The arguments are those of `vector_env`. A box always starts again in the same step.
    """
    require("stable_baselines3", "sb3")
    from abprl.interop.sb3 import StableBaselinesParticles

    return StableBaselinesParticles(
        vector_env(task, overrides, config_dir, "same_step", render_mode)
    )


def _episodes(
    task: str, overrides: Sequence[str], config_dir: Path | str | None, *defaults: str
) -> Episodes:
    if not (isinstance(overrides, list | tuple) and all(isinstance(o, str) for o in overrides)):
        raise BadValue("overrides", overrides, 'a list such as ["env.particles=20", "seed=1"]')
    config = load_config([f"task={task}", *defaults, *overrides], config_dir=config_dir)
    return Episodes.from_config(config)
