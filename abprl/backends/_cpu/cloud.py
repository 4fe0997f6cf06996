"""What the kernels work on, and the copying between a state and the lanes."""

import math
from typing import Any, NamedTuple

import numpy as np

from abprl.backends._cpu import rows
from abprl.backends._cpu.generator import branch, seed_lane
from abprl.backends._cpu.jit import hot, inline, routine
from abprl.backends._cpu.lanes import LANES
from abprl.backends._cpu.maths import FULL_CIRCLE
from abprl.physics import noise
from abprl.physics._step.compose import ORIENTATION

# What a phase or the loop reports, as bits. The second line only asks for a new or wider list.
OK, TOO_FAR, PUSHED_THROUGH, NO_ROOM, NOT_OPEN, CROWDED = 0, 1, 2, 4, 8, 16
PAIRS_STALE, WALLS_STALE, TOO_NARROW = 32, 64, 128
# The places in the list of phases. Further moves follow the first.
PREPARE, RESPAWN, REFLECT, COMMIT, PROPOSE = range(5)
MOTION = noise.purpose("motion")

KIND_RECORD = np.dtype(
    [
        ("capture_radius", "f8"),
        ("region", "f8", 4),
        ("longest_range", "f8"),
        *((name, "?") for name in ("is_prey", "is_felt", "region_is_disc")),
    ],
    align=True,
)
BODY_RECORD = np.dtype(
    [
        *((name, "i8") for name in ("kind", "first", "last", "first_link", "last_link")),
        ("mobility", "f8", 3),
        ("radius", "f8"),
        ("hollow", "f8"),
    ]
)


class Physics(NamedTuple):
    """A `World` as numbers. `dt` is the length of a step, and `short_dt` the world's.

    No field may be a tuple, which Numba cannot pass into a `prange` loop.

    Attributes:
        stride: The words in a block.
        phases: The addresses of the functions of `phases`, and `numbers` their arguments.
        sums_pairs: For each of the step's moves, whether it needs the list of partners.
        limits: [kinds, variables, 2], the least and the greatest value.
        leaders: The predators and then the beads. Each piece of a box has them in its first lanes.
        followers: All other particles.
        kinds: A `KIND_RECORD` for each kind, and `kind_of` each particle's index in it.
        bodies: A `BODY_RECORD` for each body. Its beads are the lanes from `first` to `last`.
        arms: [leaders, 2], each bead's place in its body. `links` and `corners` are as in `Bodies`.
        outlines: [kinds, kinds, 2], the range of further `links` that shut one kind out of the
            bodies of another.
        walls: `Walls.table`, empty without walls. Each cell of their grid has its part of
            `near_walls` from `near_begin` on, and a further part lists all walls.
        widths: Of the lists of partners and of walls. They grow as needed, and change no result.
    """

    dt: float
    short_dt: float
    has_bridges: bool
    commits_at_once: bool
    period_x: float
    period_y: float
    extent_x: float
    extent_y: float
    longest_move: float
    skin: float
    longest_range: float
    ranges_differ: bool
    most_partners: int
    wall_reach: float
    wall_columns: int
    wall_rows: int
    predators: int
    stride: int
    draws: int
    phases: np.ndarray
    numbers: np.ndarray
    sums_pairs: np.ndarray
    limits: np.ndarray
    leaders: np.ndarray
    followers: np.ndarray
    kinds: np.ndarray
    kind_of: np.ndarray
    owners: np.ndarray
    ranges: np.ndarray
    clearances: np.ndarray
    bodies: np.ndarray
    arms: np.ndarray
    links: np.ndarray
    outlines: np.ndarray
    corners: np.ndarray
    walls: np.ndarray
    near_walls: np.ndarray
    near_begin: np.ndarray
    widths: np.ndarray


class Boxes(NamedTuple):
    """A `State` in its tensors' own memory, and what drives it.

    `values` is [variables, replicas, particles]. `present` and `diffusion_scale` are empty unless
    they are given. One box may be advanced in several pieces, each of which follows the predators
    for itself. So their position and values are read from a copy, `predator_start`.
    """

    position: np.ndarray
    values: np.ndarray
    travelled: np.ndarray
    captures: np.ndarray
    key: np.ndarray
    step: np.ndarray
    earlier_steps: np.ndarray
    speed: np.ndarray
    torque: np.ndarray
    present: np.ndarray
    diffusion_scale: np.ndarray
    predator_start: np.ndarray


class Cloud(NamedTuple):
    """A piece of one box, with a particle in each lane and idle lanes at the end.

    Attributes:
        members: The particle in each lane.
        words: The blocks, `stride` words each, and `reals` the same memory as float32.
        anchor: The position, which like `travelled` lags behind by MOVED_X and MOVED_Y.
        poses: [bodies, 3], the centre and the angle of each, and `steps` their next change.
        nearest: Room for sorting one more wall than their list is wide.
        draws: The random numbers of the particle that is being put back.
        frame: Tells the phases where everything is.
    """

    key: int
    blocks: int
    stride: int
    members: np.ndarray
    words: np.ndarray
    reals: np.ndarray
    anchor: np.ndarray
    travelled: np.ndarray
    captures: np.ndarray
    present: np.ndarray
    poses: np.ndarray
    steps: np.ndarray
    nearest: np.ndarray
    draws: np.ndarray
    frame: np.ndarray


class Table(NamedTuple):
    """For each block, `width` rows that hold an entry for each lane; flat."""

    width: int
    words: np.ndarray


# The frame has the address, the length and the width of each of these.
BLOCKS, NUMBERS, DRAWS, PAIRS, WALLS = range(0, 15, 3)


@inline
def at(cloud: Cloud, lane: int, row: int) -> Any:
    """Unsigned, which spares Numba's test for a negative index."""
    return np.uint64(lane // LANES * cloud.stride + row * LANES + lane % LANES)


@inline
def pair_at(cloud: Cloud, lane: int, row: int) -> int:
    return lane // LANES * cloud.stride + row * LANES + lane % LANES * 2


@inline
def variable_at(cloud: Cloud, lane: int, variable: int, part: int) -> Any:
    return at(cloud, lane, rows.VARIABLES + rows.PER_VARIABLE * variable + part)


@inline
def announce(cloud: Cloud, slot: int, array: np.ndarray, width: int) -> None:
    cloud.frame[slot], cloud.frame[slot + 1] = np.int64(array.ctypes.data), len(array)
    cloud.frame[slot + 2] = width


@routine
def aligned_words(size: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no load of lanes straddles two."""
    memory = np.zeros(size + rows.CACHE_LINE_WORDS, np.int32)
    skip = (-np.int64(memory.ctypes.data) & 63) // 4
    return memory[skip : skip + size]


@inline
def wrapped(value: float, period: float) -> Any:
    """`geometry.wrap` of one number."""
    inside = value - period * np.rint(value / period)
    if inside < -period / 2:
        inside += period
    return inside - period if inside >= period / 2 else inside


@inline
def to_fixed(value: float, period: float) -> Any:
    """A value as a 32-bit fraction of its period; 0 if it is not finite."""
    fraction = value / period - np.rint(value / period)
    return np.int32(np.int64(np.rint(fraction * FULL_CIRCLE) if abs(fraction) < 1 else 0.0))


@inline
def kind_in(cloud: Cloud, lane: int) -> Any:
    return cloud.words[at(cloud, lane, rows.KIND)]


@inline
def vector_in(cloud: Cloud, lane: int, row: int) -> tuple[float, float]:
    return cloud.reals[at(cloud, lane, row)], cloud.reals[at(cloud, lane, row + 1)]


@inline
def position_of(cloud: Cloud, lane: int) -> tuple[float, float]:
    """Not wrapped."""
    moved_x, moved_y = vector_in(cloud, lane, rows.MOVED_X)
    return cloud.anchor[lane, 0] + moved_x, cloud.anchor[lane, 1] + moved_y


@routine
def new_cloud(key: int, members: np.ndarray, physics: Physics) -> Cloud:
    count = len(members)
    blocks = (count + LANES - 1) // LANES
    words = aligned_words(blocks * physics.stride)
    cloud = Cloud(
        key,
        blocks,
        physics.stride,
        members,
        words,
        words.view(np.float32),
        np.zeros((count, 2)),
        np.zeros((count, 2)),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros((len(physics.bodies), 3)),
        np.zeros((len(physics.bodies), 3)),
        np.zeros((physics.widths[1] + 1, 2)),
        np.zeros(physics.draws, np.int32).view(np.float32),
        np.zeros(WALLS + 3, np.int64),
    )
    announce(cloud, BLOCKS, words, 0)
    announce(cloud, NUMBERS, physics.numbers, 0)
    announce(cloud, DRAWS, cloud.draws, 0)
    return cloud


@inline
def motion_key(boxes: Boxes, replica: int, steps_before: int) -> Any:
    clock = boxes.earlier_steps[replica] + boxes.step[replica]
    return branch(branch(boxes.key[replica], MOTION), clock + steps_before)


@inline
def place(cloud: Cloud, physics: Physics, lane: int, x: float, y: float) -> None:
    """Anchor a particle. Its walls are listed anew when they are next needed."""
    cloud.anchor[lane, 0], cloud.anchor[lane, 1] = x, y
    fixed_x, fixed_y = to_fixed(x, physics.period_x), to_fixed(y, physics.period_y)
    shown = pair_at(cloud, lane, rows.SHOWN_PLACE)
    cloud.words[at(cloud, lane, rows.X)] = cloud.words[shown] = fixed_x
    cloud.words[at(cloud, lane, rows.Y)] = cloud.words[shown + 1] = fixed_y
    cloud.reals[at(cloud, lane, rows.WALL_REACH)] = 0.0


@hot
def load_cloud(cloud: Cloud, physics: Physics, boxes: Boxes, replica: int) -> int:
    words, reals, start = cloud.words, cloud.reals, boxes.predator_start
    for lane in range(len(cloud.members), cloud.blocks * LANES):
        words[at(cloud, lane, rows.KIND)], reals[at(cloud, lane, rows.WALL_REACH)] = -1, 1.0
    for lane in range(len(cloud.members)):
        particle, is_copied = cloud.members[lane], lane < physics.predators
        x, y = boxes.position[replica, particle, 0], boxes.position[replica, particle, 1]
        if is_copied:
            x, y = start[replica, lane, 0], start[replica, lane, 1]
        place(cloud, physics, lane, x, y)
        for variable in range(len(boxes.values)):
            value = boxes.values[variable, replica, particle]
            if is_copied:
                value = start[replica, lane, 2 + variable]
            if variable == ORIENTATION and not -math.pi <= value < math.pi:
                value = wrapped(value, math.tau)
            if not math.isfinite(x + y + value):
                return TOO_FAR
            reals[variable_at(cloud, lane, variable, rows.VALUE)] = value
            reals[variable_at(cloud, lane, variable, rows.RESIDUAL)] = value - np.float32(value)
        scale, turn_scale = 1.0, 1.0
        if len(boxes.diffusion_scale):
            scale = boxes.diffusion_scale[replica, particle, 0]
            turn_scale = boxes.diffusion_scale[replica, particle, 1]
        kind = words[at(cloud, lane, rows.KIND)] = physics.kind_of[particle]
        speed, torque = boxes.speed[replica, particle], boxes.torque[replica, particle]
        inputs = (np.float64(kind), np.float64(particle), speed, torque, scale, turn_scale)
        for row in range(len(inputs)):
            reals[at(cloud, lane, rows.INPUTS + row)] = inputs[row]
        cloud.present[lane] = boxes.present[replica, particle] if len(boxes.present) else True
        generators = words[pair_at(cloud, lane - lane % LANES, rows.GENERATOR) :]
        seed_lane(generators, lane % LANES, branch(cloud.key, particle))
    return OK


@hot
def fold_lane(cloud: Cloud, physics: Physics, lane: int) -> None:
    """Add a particle's recent moves to its float64 position."""
    x, y = position_of(cloud, lane)
    for axis in range(2):
        cloud.travelled[lane, axis] += cloud.reals[at(cloud, lane, rows.MOVED_X + axis)]
        cloud.reals[at(cloud, lane, rows.MOVED_X + axis)] = 0.0
    place(cloud, physics, lane, wrapped(x, physics.period_x), wrapped(y, physics.period_y))


@hot
def unload_cloud(cloud: Cloud, physics: Physics, boxes: Boxes, replica: int, first: int) -> None:
    """Write the lanes from `first` on back. Predators' captures are left for the caller to add."""
    for lane in range(first, len(cloud.members)):
        particle = cloud.members[lane]
        for axis in range(2):
            boxes.position[replica, particle, axis] = cloud.anchor[lane, axis]
            boxes.travelled[replica, particle, axis] += cloud.travelled[lane, axis]
        for variable in range(len(boxes.values)):
            rounded = cloud.reals[variable_at(cloud, lane, variable, rows.VALUE)]
            value = (
                np.float64(rounded) + cloud.reals[variable_at(cloud, lane, variable, rows.RESIDUAL)]
            )
            # A limit is met exactly, though float32 may not have that number.
            for side in range(2):
                limit = physics.limits[kind_in(cloud, lane), variable, side]
                value = limit if rounded == np.float32(limit) else value
            if variable == ORIENTATION and not -math.pi <= value < math.pi:
                value = wrapped(value, math.tau)
            boxes.values[variable, replica, particle] = value
        if lane >= physics.predators:
            boxes.captures[replica, particle] += cloud.captures[lane]
