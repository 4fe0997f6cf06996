"""Frozen policies at work, as a GIF file or as an animation for a notebook."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abprl._support import checks
from abprl.drawing.camera import INCHES as INCHES  # These five are released import paths.
from abprl.drawing.camera import LEGEND_COLUMNS as LEGEND_COLUMNS
from abprl.drawing.camera import LEGEND_ENTRIES as LEGEND_ENTRIES
from abprl.drawing.camera import Camera
from abprl.drawing.gif import FIELD_SHADES as FIELD_SHADES
from abprl.drawing.gif import MILLISECONDS_PER_FRAME as MILLISECONDS_PER_FRAME
from abprl.drawing.gif import Animation, GifWriter
from abprl.env import ByKind, Env
from abprl.errors import BadValue
from abprl.evaluation.rollout import Recorder, roll_out
from abprl.policies import Policy
from abprl.scoring import decide


class Movie(Recorder):
    """Writes the first box to a GIF file, frame by frame."""

    def __init__(
        self, env: Env, decisions: int, moments: int, path: Path, pixels: int, *colouring: Any
    ) -> None:
        super().__init__(env, decisions, moments)
        self._camera = _camera(env, pixels, *colouring)
        self._file = path.open("wb")
        self._gif = GifWriter(self._file, self._camera.scene.marks)

    def record(self, actions: ByKind) -> None:
        self._gif.add(_picture(self._camera, self.env, actions))

    def begin(self, actions: ByKind) -> None:
        self.record(actions)

    def close(self) -> None:
        self._gif.close()
        self._file.close()


def animate(
    env: Env,
    policies: Mapping[str, Policy],
    decisions: int = 50,
    every: int = 1,
    pixels: int = 480,
    colour: str | None = None,
    colour_span: Sequence[float] | None = None,
) -> Animation:
    """A movie of the first box, which a notebook plays and whose `save` writes a GIF file.

    Args:
        env: It carries on from its present state, so reset it first.
        policies: One for each kind that decides.
        decisions: How many decisions the movie lasts.
        every: The number of decisions from one frame to the next.
        pixels: The movie's width.
        colour: The name of a variable that colours the particles, in place of their actions.
        colour_span: Its values at the darkest and the brightest shade. None for its limits, or
            where it has none, for the extremes so far.
    """
    if policies.keys() != env.agents.keys():
        raise BadValue("policies", list(policies), f"given for exactly {list(env.agents)}")
    decisions, every = checks.count("decisions", decisions), checks.count("every", every)
    camera = _camera(env, pixels, colour, colour_span)

    def pictures() -> Iterator[np.ndarray]:
        for done in range(0, decisions + every, every):
            if done:
                roll_out(env, policies, every - max(0, done - decisions))
            yield _picture(camera, env, decide(env, policies))

    return Animation(pictures(), camera.scene.marks)


def _camera(env: Env, pixels: int, *colouring: Any) -> Camera:
    actions = env.agents[env.main].actions
    return Camera(env.world, env.main, actions.names, pixels, actions.bounds, *colouring)


def _picture(camera: Camera, env: Env, actions: ByKind) -> np.ndarray:
    return camera.picture(env.state, actions[env.main], ended_at=env.view().course.ended_at)
