"""The messages between a rig and its controller, as SwarmRL's rigs send them.

A frame is a uint32 count of doubles, and then rows of x, y, angle and id. The answer is all ids and
then all codes, as doubles. Both are in the machine's own byte order.
"""

import math
import struct
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from abprl._support import checks
from abprl.errors import AbprlError, BadValue, SettingError

HEADER = struct.Struct("=I")
COLUMNS, DOUBLE = 4, 8
MOST_PARTICLES = 10_000
IDLE, SWIM, ANTICLOCKWISE, CLOCKWISE = 1, 2, 3, 4
# The name under which a code is given for a particle that has no action.
NO_ACTION = "none"
USUAL_CODES = {
    "passive": IDLE,
    **dict.fromkeys(("active", "straight", "run"), SWIM),
    **dict.fromkeys(("turn_left", "spin_left"), ANTICLOCKWISE),
    **dict.fromkeys(("turn_right", "spin_right"), CLOCKWISE),
}


class MalformedFrame(AbprlError):
    """A header is wrong, so nothing tells where the next frame begins."""


def frame_bytes(rows: np.ndarray) -> bytes:
    """What a rig sends for these rows of x, y, angle and id."""
    return HEADER.pack(rows.size) + rows.astype(float).tobytes()


def answer_bytes(ids: np.ndarray, codes: Sequence[float]) -> bytes:
    return np.concatenate((ids, codes), dtype=float).tobytes()


def take_frame(received: bytearray, most_particles: int = MOST_PARTICLES) -> np.ndarray | None:
    """Remove the first frame from `received` and return its rows, or None if it is not whole."""
    if len(received) < HEADER.size:
        return None
    (count,) = HEADER.unpack_from(received)
    if count > COLUMNS * most_particles:
        raise MalformedFrame(
            f"A frame announces {count} doubles, which is over {most_particles} particles."
            " Check the byte order, and that the count is of doubles and not of bytes."
        )
    if count % COLUMNS:
        raise MalformedFrame(f"A frame announces {count} doubles, which is no multiple of four.")
    end = HEADER.size + DOUBLE * count
    if len(received) < end:
        return None
    rows = np.frombuffer(received[HEADER.size : end]).reshape(-1, COLUMNS)
    del received[:end]
    return rows


def codes_for(names: Sequence[str], given: Mapping[str, float] | None = None) -> dict[str, float]:
    """The code of each action and of `NO_ACTION`: the one `given`, or else the usual one.

    Two actions share a code only if the user says so.
    """
    given, known = dict(given or {}), (*names, NO_ACTION)
    for name, code in given.items():
        checks.choice("codes", name, known)
        if not math.isfinite(code):
            raise BadValue(f"codes.{name}", code, "a finite number")
    usual = [name for name in names if name not in given]
    users = Counter(USUAL_CODES.get(name) for name in usual)
    unclear = [name for name in usual if name not in USUAL_CODES or users[USUAL_CODES[name]] > 1]
    if unclear:
        raise SettingError(
            f"The four usual codes do not cover the actions {', '.join(unclear)}. Say what the rig"
            f" expects for them, as in --codes {' '.join(f'{name}=N' for name in unclear[:3])}."
        )
    return {name: USUAL_CODES[name] for name in usual} | {NO_ACTION: IDLE} | given
