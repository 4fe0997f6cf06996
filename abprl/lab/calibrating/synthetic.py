"""Tracks as a microscope would record them, from particles whose motion is known."""

import numpy as np
import pandas as pd

from abprl.lab.calibrating.tracks import Tracks

_SUBSTEPS = 8


def synthetic_tracks(
    seed: int,
    particles: int = 30,
    frames: int = 300,
    *,
    interval: float = 0.1,
    diffusion: float = 0.2,
    speed: float = 0.0,
    rotational_diffusion: float = 0.3,
    turning_rate: float = 0.0,
    noise: float = 0.0,
    angle_noise: float | None = None,
    blur: float = 0.0,
    drift: complex = 0,
    shake: float = 0.0,
    lost: float = 0.0,
    stuck: int = 0,
) -> Tracks:
    """Free active Brownian particles, in µm, s and radians.

    Args:
        seed: Of all random numbers.
        particles: How many move.
        frames: How many pictures are taken.
        interval: The time between pictures.
        diffusion: D.
        speed: The swimming speed.
        rotational_diffusion: D_r.
        turning_rate: The steady angular speed.
        noise: The standard deviation of a measured coordinate.
        angle_noise: That of a measured angle, or None if angles are not measured.
        blur: How many frames a picture averages over. It may be more than one.
        drift: The stage's steady velocity, as x + iy.
        shake: The diffusion coefficient of the stage.
        lost: The probability that a particle is missed in a picture.
        stuck: How many further particles are stuck to the stage.
    """
    random = np.random.default_rng(seed)
    step, window = interval / _SUBSTEPS, max(round(blur * _SUBSTEPS), 1)
    shape = (particles + stuck, frames * _SUBSTEPS + window)

    def normal(size: tuple[int, ...]) -> np.ndarray:
        return random.standard_normal((*size, 2)).view(complex)[..., 0]

    def photographed(path: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(path, window, axis=1)
        return windows[:, ::_SUBSTEPS][:, :frames].mean(axis=-1)

    turns = np.sqrt(2 * rotational_diffusion * step) * random.standard_normal(shape)
    turns += turning_rate * step
    angle = random.uniform(0, 2 * np.pi, (shape[0], 1)) + turns.cumsum(axis=1)
    moves = np.sqrt(2 * diffusion * step) * normal(shape)
    if speed:
        moves += speed * step * np.exp(1j * (angle - turns / 2))
    moves[particles:] = 0
    moves += drift * step + np.sqrt(2 * shake * step) * normal(shape[1:])
    position = photographed(moves.cumsum(axis=1))
    position += 50 * normal((shape[0], 1)) + noise * normal(position.shape)
    seen = random.random(position.shape) >= lost
    angles = None
    if angle_noise is not None:
        angles = photographed(angle) + angle_noise * random.standard_normal(position.shape)
        angles = angles[seen] % (2 * np.pi)
    track, frame = np.nonzero(seen)
    return Tracks(track, frame, position[seen], angles, interval, piece=track)


def as_table(tracks: Tracks) -> pd.DataFrame:
    """The tracks in the order of their frames, with units in the headings."""
    columns = {
        "frame": tracks.frame,
        "time (s)": tracks.frame * tracks.interval,
        "id": tracks.track,
        "x (um)": tracks.position.real,
        "y (um)": tracks.position.imag,
    }
    if tracks.angle is not None:
        columns["angle (rad)"] = tracks.angle
    return pd.DataFrame(columns).sort_values("frame", kind="stable")
