"""A `World` as the numbers that the kernels take."""

from typing import Any

import numpy as np

from abprl.backends._cpu import neighbours
from abprl.backends._cpu.cloud import BODY_RECORD, KIND_RECORD, Physics
from abprl.backends._cpu.machine_code import kernel_for
from abprl.backends._cpu.maths import FULL_CIRCLE
from abprl.backends._cpu.phases import commits_at_once
from abprl.backends._cpu.rows import Layout
from abprl.backends._cpu.walls import FIRST_WALL_WIDTH
from abprl.physics._placing import placement
from abprl.physics._step.compose import Step
from abprl.physics._step.lowering import Lowering
from abprl.physics.box.regions import Region
from abprl.physics.particles import wca
from abprl.physics.particles.rigid_motion import Bodies, corners
from abprl.physics.world import World

# The lists of one box may take 4 GB.
MOST_LISTED_PAIRS = 10**9
# The skin is at least this share of the shortest range, however small the particles are.
THINNEST_SKIN = 0.15
# A larger cloud has left the caches, in more streams than the CPU follows by itself.
PREFETCH_ABOVE = 20_000
# In diameters. A long step takes a particle about a twentieth of one.
LONG_STEP_SKIN = 1.3


def packed(world: World, step: Step, lowering: Lowering, dt: float) -> Physics:
    """For steps of the length `dt`."""
    space, skin, walls = world.space, _skin(world), world.space.walls
    numbers: dict[Any, float] = dict(enumerate(lowering.numbers(dt)))
    numbers["skin"] = skin
    for axis, period in enumerate(space.periods):
        numbers["length", axis], numbers["words", axis] = period / FULL_CIRCLE, FULL_CIRCLE / period
    kernel = kernel_for(step, world.particles > PREFETCH_ABOVE and bool(world.pair_terms))
    table, near = (
        (walls.table, walls.near) if walls else (np.zeros((0, 0)), np.zeros((0,) * 3, np.int32))
    )
    is_wall = near < len(table) - 1
    predators = world.indices("is_predator").numpy()
    leaders = np.concatenate((predators, world.indices("body").numpy()))
    bodies, links, outlines = _bodies(world, len(predators))
    ranges = world.ranges[world.ranges.any(1)][:, world.ranges.any(0)]
    return Physics(
        dt=dt,
        short_dt=world.dt,
        has_bridges=step.has_bridges,
        commits_at_once=commits_at_once(step),
        period_x=space.periods[0],
        period_y=space.periods[1],
        extent_x=space.extents[0],
        extent_y=space.extents[1],
        longest_move=min(space.edges) / 2,
        skin=skin,
        longest_range=float(world.ranges.max()),
        ranges_differ=len(np.unique(ranges)) > 1 or bool(world.bodies),
        most_partners=MOST_LISTED_PAIRS // world.particles,
        wall_reach=walls.reach if walls else 0.0,
        wall_columns=near.shape[1],
        wall_rows=near.shape[0],
        predators=len(predators),
        stride=Layout(step).stride,
        draws=step.shared.draws,
        phases=kernel.addresses,
        numbers=kernel.numbers(numbers, lowering.tables()),
        sums_pairs=np.array([bool(move.summands) for move in step.moves]),
        limits=world._names.limits(),
        leaders=leaders,
        followers=np.delete(np.arange(world.particles), leaders),
        kinds=_kinds(world),
        kind_of=world.spread(np.arange(len(world.kinds), dtype=np.int32)),
        owners=world.owners().astype(np.int32),
        ranges=world.ranges,
        clearances=np.ascontiguousarray(world.clearances),
        bodies=bodies,
        arms=world._arms[leaders] if world.bodies else np.zeros((0, 2)),
        links=links,
        outlines=outlines,
        corners=corners(world),
        walls=table,
        near_walls=np.append(near[is_wall], np.arange(len(table) - 1, dtype=np.int32)),
        near_begin=np.cumsum([0, *is_wall.sum(-1).flat, len(table) - 1]),
        widths=np.array([neighbours.FIRST_WIDTH * ranges.any(), FIRST_WALL_WIDTH * bool(walls)]),
    )


def _skin(world: World) -> float:
    if not world.ranges.any():
        return 0.0
    shortest = float(world.ranges[world.ranges > 0].min())
    size = min(shortest / wca.CUTOFF, min(kind.diameter for kind in world.kinds))
    return max(
        (LONG_STEP_SKIN if world.integrator == "long" else neighbours.SKIN) * size,
        THINNEST_SKIN * shortest,
    )


def _kinds(world: World) -> np.ndarray:
    records = np.zeros(len(world.kinds), KIND_RECORD)
    everywhere = Region(0.0, 0.0, *world.space.extents)
    for index, kind in enumerate(world.kinds):
        region = kind.start if isinstance(kind.start, Region) else everywhere
        special = {
            "region": region[:4],
            "region_is_disc": region.is_disc,
            "longest_range": world.ranges[index].max(),
            "is_felt": world.ranges[:, index].any(),
        }
        for name in KIND_RECORD.names or ():
            records[index][name] = special[name] if name in special else getattr(kind, name)
    return records


def _bodies(world: World, first_lane: int) -> tuple[np.ndarray, ...]:
    outlines = np.zeros((len(world.kinds), len(world.kinds), 2), np.int64)
    records, links = [], np.zeros((0, 4))
    for kind in world.bodies:
        assert kind.body is not None
        bodies, size = Bodies(world, kind.name), len(kind.body.beads)
        own = len(links), len(links) + len(bodies.links)
        links = np.concatenate((links, bodies.links))
        index, shape = (
            world.kinds.index(kind),
            (bodies.mobilities, kind.body.radius, kind.body.hollow),
        )
        for guest, prey in enumerate(world.kinds):
            if prey.is_prey and world.predators:
                edges = kind.body.beads[placement._barrier(world, kind, prey)].reshape(-1, 4)
                outlines[index, guest] = len(links), len(links) + len(edges)
                links = np.concatenate((links, edges))
        for first in range(first_lane, first_lane + kind.count, size):
            records.append((index, first, first + size, *own, *shape))
        first_lane += kind.count
    return np.array(records, BODY_RECORD), links, outlines
