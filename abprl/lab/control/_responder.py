"""A controller's answers to the frames of a rig, as codes."""

import re
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from abprl._support.warning import warn
from abprl.errors import AbprlError, SettingError
from abprl.lab.control._frame_log import FrameLog
from abprl.lab.control._protocol import NO_ACTION, answer_bytes, codes_for
from abprl.lab.control.controller import Controller

# After so many frames, their real rate is compared with the expected one.
FRAMES_TIMED = 20
RATE_TOLERANCE = 1.25


class Responder:
    """Answers every frame. One that the controller refuses leaves all its particles alone.

    Args:
        controller: Of a run with discrete actions.
        codes: For the actions whose code is not the usual one, by name; "none" is for a particle
            without an action.
        log: A CSV file in which to note every particle of every frame.

    Attributes:
        codes: The code of each action.
        frames: How many have been answered.
        period: The seconds that are expected between two frames, if that is known.
    """

    def __init__(
        self,
        controller: Controller,
        codes: Mapping[str, float] | None = None,
        log: Path | str | None = None,
    ) -> None:
        action_sets = [agent.actions for agent in controller.agents.values()]
        if any(actions.bounds for actions in action_sets):
            raise SettingError(
                "A rig is sent one code for each particle, but this run's actions are continuous."
                " Train with actions=graded, or use the controller from Python."
            )
        self.codes: dict[str, float] = {}
        every_name = [name for actions in action_sets for name in actions.names]
        for actions in action_sets:
            others = set(every_name) - set(actions.names)
            own = {name: code for name, code in (codes or {}).items() if name not in others}
            self.codes |= codes_for(actions.names, own)
        self._controller, self.frames = controller, 0
        self.period = 1 / controller.frame_rate if controller.frame_rate else controller.interval
        self._arrivals: list[float] = []
        self._last_arrival: float | None = None
        self._said: set[str] = set()
        self._log = None
        if log is not None:
            if controller.scales is None or self.period is None:
                raise SettingError(
                    "The log is in um and s, but this run was trained in simulation units. Give"
                    " the particles' diameter and the decision interval."
                )
            self._log, camera = FrameLog(log, self.period), controller.camera
            self._to_log = (*[camera.scale * controller.scales.micrometres] * 2, camera.radians)

    def begin(self) -> None:
        """A rig has connected. Its ids need not mean what the last one's did."""
        self._controller.reset()
        self._said.clear()
        if self._log and self._last_arrival is not None:
            self._log.pause(time.monotonic() - self._last_arrival)

    def answer(self, rows: np.ndarray) -> bytes:
        """The message for a frame's rows of x, y, angle and id."""
        self._note_arrival()
        ids = rows[:, 3]
        _, group, counts = np.unique(ids, return_inverse=True, return_counts=True)
        # Trackers give one id, such as -1 or NaN, to all the spots that they could not assign.
        known = np.isfinite(ids) & (counts[group] == 1)
        if not known.all():
            self._say_once("Particles whose id is NaN or comes twice in a frame are left alone.")
        with np.errstate(all="ignore"):
            try:
                chosen = self._controller(ids[known], rows[known, :2], rows[known, 2])
            except Exception as error:  # A user's own part may fail in any way.
                cause = error if isinstance(error, AbprlError) else repr(error)
                self._say_once(f"All particles of a frame are left alone. {cause}")
                chosen = {}
            actions = [chosen.get(one) for one in ids.tolist()]
            if self._log:
                self._log.add(np.where(known, ids, np.nan), rows[:, :3] * self._to_log, actions)
        self.frames += 1
        return answer_bytes(ids, [self.codes[action or NO_ACTION] for action in actions])

    def close(self) -> None:
        if self._log:
            self._log.close()

    def _note_arrival(self) -> None:
        self._last_arrival = time.monotonic()
        if self.period is None or len(self._arrivals) == FRAMES_TIMED:
            return
        self._arrivals.append(self._last_arrival)
        if len(self._arrivals) == FRAMES_TIMED:
            gap = np.median(np.diff(self._arrivals))
            if not 1 / RATE_TOLERANCE < gap / self.period < RATE_TOLERANCE:
                warn(
                    f"Frames arrive every {gap:.3g} s, but are taken to be {self.period:.3g} s"
                    " apart. If this is a real camera, give its --frame-rate."
                )

    def _say_once(self, message: str) -> None:
        """For each connection. The same trouble with other numbers is not news."""
        if (gist := re.sub(r"[-+\d.e]+", "", message)) not in self._said:
            self._said.add(gist)
            warn(message)
