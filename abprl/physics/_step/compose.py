"""A world's motions, terms and variables, joined into the graphs of one step."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, partial, reduce
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

from abprl._graph.expressions import (
    ONE,
    ZERO,
    Expression,
    apply,
    constant,
    substitute,
    variables_in,
    where,
)
from abprl._support.warning import warn_once
from abprl.motions import Motion, Vector
from abprl.motions._base import NORMALS
from abprl.motions._tracing import traced_changes
from abprl.motions._vector import AXES
from abprl.physics._step import slots
from abprl.physics._step.lowering import Lowering, Shared, Stage
from abprl.physics._step.names import ANGLE, DT, Declaration, Felt, motion_label
from abprl.physics._step.rigid import Bead
from abprl.physics._step.slots import INPUTS, slot
from abprl.physics._time_step.limits import LARGEST_TURN

if TYPE_CHECKING:
    from abprl.physics.world import World

# A variable beyond this counts as not finite, well before float32 overflows.
LARGEST_VALUE = 1e30
# The first constants of every step: the variance along one axis of the Brownian bridge that tests
# for captures, and the length of a usual move.
VARIANCE, USUAL_MOVE = range(2)
# The variable that is a rigid body's angle.
ORIENTATION = 0

Changes = dict[str, Expression]
_MOVE, _MADE = (
    Vector(slot(r, axis) for axis in range(len(AXES))) for r in (slots.MOVE, slots.MADE)
)


class Step(NamedTuple):
    """All the physics of a time step. Worlds with equal steps share a kernel.

    For each of the `moves` in turn, a backend evaluates it, reflects the move at the walls, and
    adds what `settle` makes of that to the state. After the first it tests for captures.

    Attributes:
        moves: Each gives the move by axis, the change by variable, and two flags that stop the
            run: a particle goes too far, or has been pushed through another.
        settle: The move and the changes that count, from the slots `MOVE`, `CHANGE` and `MADE`.
        confine: Each variable's value within its limits.
        respawn: Each variable's value for a particle that has been put back at a new place.
        has_bridges: Whether the `VARIANCE` can be above 0.
    """

    shared: Shared
    moves: tuple[Stage, ...]
    settle: Stage
    confine: Stage
    respawn: Stage
    has_walls: bool
    has_circles: bool
    has_bodies: bool
    has_bridges: bool

    @property
    def variables(self) -> int:
        return len(self.confine.outputs)


class Composer:
    """Makes the graphs of a world's step, before they are lowered."""

    def __init__(self, world: "World") -> None:
        self._world, self._names = world, world._names
        self._mobile = [kind.name for kind in world.kinds if not kind.pinned]
        self._values = {name: slot(slots.VALUE, n) for n, name in enumerate(self._names.variables)}

    def lowered(self) -> tuple[Step, Lowering]:
        world, own = self._world, self._names.own
        lowering, variance = Lowering(self._names), 2.0 * own["diffusion"] * DT
        lowering.keep(variance if world.integrator == "long" else ZERO)
        lowering.keep(apply("abs", INPUTS.speed) * DT + 1.5 * apply("sqrt", variance))
        moves = [self._checked(self.proposal, self._felt, DT)]
        if world.mirrors:
            impulses = self._names.felt(world.mirrors)
            moves.append(self._checked(self._mirrored(impulses), impulses, ZERO))
        stages = tuple(lowering.stage(*groups) for groups in moves)
        has_walls = world.space.walls is not None or "reflect" in world.surroundings.replaced
        settle = lowering.stage(*self._in_order(self._settled(has_walls)))
        confine = lowering.stage(list(self.confined(self._values).values()))
        any_angle = math.tau * (slot(slots.DRAW, "angle") - 0.5)
        respawn = lowering.stage(list(self.starts(any_angle).values()))
        features = has_walls, bool(world.space.circles), bool(world.bodies)
        has_bridges = world.integrator == "long"
        step = Step(lowering.shared(), stages, settle, confine, respawn, *features, has_bridges)
        return step, lowering

    @cached_property
    def proposal(self) -> Changes:
        """The change of each coordinate and variable in one step, before any wall."""
        law, only = self._felt.law, self._names.only
        if "flow" in self._world.surroundings.replaced:
            fluid = zip(("flow_x", "flow_y", "rotation"), range(3), strict=True)
            law = law._replace(**{k: getattr(law, k) + slot(slots.OUTSIDE, n) for k, n in fluid})
        given = {
            **{name: getattr(law, name) for name in ("force_x", "force_y", "flow_x", "flow_y")},
            **{name: slot(slots.NORMAL, name) for name in NORMALS},
            "torque": INPUTS.torque + self._names.torque(law),
            "rotation": only(self._mobile, law.rotation),
        }
        changes = self._of_motions("step", given)
        for one in self._names.declarations:
            (noise,) = self._bound(one, one.variable._noise)
            kick = only(one.kinds, noise * apply("sqrt", DT)) * slot(slots.NORMAL, one.name)
            changes[one.name] += kick
        for name, rate in self.rates().items():
            changes[name] += rate * DT
        return changes

    def rates(self) -> Changes:
        """Each variable's own rate together with what the terms add; none for the angle."""
        rates = dict.fromkeys(self._names.variables[1:], ZERO)
        for one in self._names.declarations:
            (rate,) = self._bound(one, one.variable._rate)
            rates[one.name] += self._names.only(one.kinds, rate + self._felt.rates[one.name])
        return rates

    def decided(self) -> list[Expression]:
        """Each variable's value after a decision, where `DT` is the interval; none if all stay."""
        changes = self._of_motions("decide", {"torque": INPUTS.torque})
        values = self.confined({name: old + changes[name] for name, old in self._values.items()})
        return [*values.values()] * any(change is not ZERO for change in changes.values())

    def starts(self, angle: Expression = ANGLE) -> Changes:
        """Each variable's first value, at this angle. One may read those declared before it."""
        values = dict.fromkeys(self._values, ZERO) | {"angle": angle}
        for one in self._names.declarations:
            (start,) = self._bound(one, one.variable._start)
            (start,) = substitute([start], {self._values[n].value: v for n, v in values.items()})
            values[one.name] = self._names.only(one.kinds, start, values[one.name])
            values[one.name] = self.confined(values)[one.name]
        return values

    def confined(self, values: Mapping[str, Expression]) -> Changes:
        """The angle wrapped, and each variable within its limits."""
        laps = apply("floor", values["angle"] * (1 / math.tau) + 0.5)
        confined = dict(values) | {"angle": values["angle"] + -math.tau * laps}
        for one in self._names.declarations:
            value = confined[one.name]
            for operation, limit in zip(("maximum", "minimum"), one.variable.limits, strict=True):
                if math.isfinite(limit):
                    (number,) = self._names.numbers(one.label, {f"{operation}!": limit}).values()
                    value = apply(operation, value, number)
            confined[one.name] = self._names.only(one.kinds, value, confined[one.name])
        return confined

    @cached_property
    def _felt(self) -> Felt:
        return self._names.felt(self._world.terms)

    def _mirrored(self, impulses: Felt) -> Changes:
        """The moves by which solid particles leave their overlaps after a long step."""
        push = {f"force_{axis}": getattr(impulses.law, f"force_{axis}") for axis in AXES}
        changes: Changes = defaultdict(lambda: ZERO)
        for axis in AXES:
            changes[axis] = self._names.by_kind("compliance") * push[f"force_{axis}"]
        still = {f"flow_{axis}": ZERO for axis in AXES} | {"dt": ONE}
        return self._of_motions("step", push | still, changes, lambda one: isinstance(one, Bead))

    def _settled(self, has_walls: bool) -> Changes:
        changes = {name: slot(slots.CHANGE, n) for n, name in enumerate(self._values)}
        if not has_walls:
            return changes | dict(zip(AXES, _MOVE, strict=True))
        # A wall changes a move along its own normal.
        back = _MADE - _MOVE
        square = back.dot(back)
        normal = back / apply("sqrt", square)
        given = {name: self._values[name] + change for name, change in changes.items()}
        given |= {f"wall {axis}": part for axis, part in zip(AXES, normal, strict=True)}
        bounces, has_met = self._of_motions("bounce", given), apply("less", 0.0, square)
        made = {axis: self._names.only(self._mobile, _MADE[n]) for n, axis in enumerate(AXES)}
        return {n: one + where(has_met, bounces[n], ZERO) for n, one in changes.items()} | made

    def _of_motions(
        self,
        method: str,
        given: Mapping[str, Expression],
        others: Changes | None = None,
        chooses: Callable[[Motion], bool] = bool,
    ) -> Changes:
        """What the motion of each particle's kind returns. A step's names that are not `given`
        are 0. Kinds whose motion it does not choose keep the changes in `others`."""
        names, world = self._names, self._world
        scope = dict.fromkeys(("force_x", "force_y", "torque", "rotation", *NORMALS), ZERO)
        scope |= names.own | {"dt": DT} | self._arms | dict(given)
        users: dict[Motion, list[Any]] = defaultdict(list)
        for kind in world.kinds:
            users[Bead.of(kind) if kind.body else kind.motion].append(kind)
        changes: Changes = defaultdict(lambda: ZERO, others or {})
        for place, (motion, kinds) in enumerate(users.items()):
            if not chooses(motion):
                continue
            label = motion_label(kinds[0])
            own = [n for n in names.variables if all(n in names.of_kind(k.name) for k in kinds)]
            graphs = traced_changes(
                kinds[0].name, motion, method, tuple(scope), own, world.integrator == "long"
            )
            if method == "step":
                _warn_of_unfelt(world, motion, kinds, variables_in(graphs.values()))
            bound = substitute(graphs.values(), scope | names.numbers(label, motion.parameters))
            found = dict(zip(graphs, bound, strict=True))
            for name in (*AXES, *self._values):
                # The first motion needs no test, since the others overwrite it for their kinds.
                chosen = [kind.name for kind in (kinds if place or others else world.kinds)]
                changes[name] = names.only(chosen, found.get(name, ZERO), changes[name])
        return changes

    @cached_property
    def _arms(self) -> dict[str, Expression]:
        """Where each bead lies in its body's frame."""
        if not self._world.bodies:
            return {}
        tables = (self._names.table(("arm", n), arm) for n, arm in enumerate(self._world._arms.T))
        arms = (apply("lookup", INPUTS.particle, table) for table in tables)
        return {f"arm_{axis}": arm for axis, arm in zip(AXES, arms, strict=True)}

    def _bound(self, one: Declaration, *graphs: Expression) -> list[Expression]:
        draws = {name: slot(slots.DRAW, (one.name, name)) for name in one.variable._draws}
        scope = self._names.own | self._names.numbers(one.label, one.parameters) | draws
        return self._names.bind(one.label, one.variable, graphs, scope)

    def _in_order(self, changes: Changes) -> tuple[list[Expression], list[Expression]]:
        return [changes[axis] for axis in AXES], [changes[name] for name in self._values]

    def _checked(self, changes: Changes, felt: Felt, dt: Expression) -> list[list[Expression]]:
        """The groups of one of `Step.moves`. Pair forces that act for `dt` must not throw."""
        world, names = self._world, self._names
        move, gains = self._in_order(changes)
        move = [names.only(self._mobile, part) for part in move]
        limits = {"move": min(world.space.edges) / 2, "push": world.longest_push}
        longest = names.numbers("longest", limits)
        # Without its noise, the turn is often the same throughout a call, and costs no test.
        quiet = {leaf: ZERO for leaf in variables_in(gains[:1]) if leaf.role == slots.NORMAL}
        tests = [(apply("abs", *substitute(gains[:1], quiet)), constant(LARGEST_TURN))]
        for value, gain in list(zip(self._values.values(), gains, strict=True))[1:]:
            tests += [(apply("abs", value + gain), constant(LARGEST_VALUE))] * (gain is not ZERO)
        paired = names.felt(label for label in world.terms if label in world.pair_terms).law
        if dt is not ZERO and math.isfinite(world.longest_push):
            force = Vector((paired.force_x, paired.force_y))
            yielding = names.by_kind("yielding", lambda kind: kind._yielding(world.step))
            tests.append((force.dot(force) * (yielding * dt) ** 2, longest["push"] ** 2))
        all_hold = reduce(partial(apply, "both"), (apply("less", *test) for test in tests))
        is_fine = apply("less", Vector(move).dot(move), where(all_hold, longest["move"] ** 2, -1.0))
        return [move, gains, [apply("not", is_fine), apply("less", 0.0, felt.too_close)]]


def _warn_of_unfelt(world: "World", motion: Motion, kinds: list[Any], read: list[str]) -> None:
    for (label, term), kind in product(world.terms.items(), kinds):
        law = term.law
        for name, parts in (
            ("force", (law.force_x, law.force_y)),
            ("torque", (law.turning, law.twist)),
            ("flow", (law.flow_x, law.flow_y)),
        ):
            is_read = any(one.startswith(name) for one in read)
            if parts != (ZERO, ZERO) and term.acts_on(kind.name) and not is_read:
                warn_once(
                    f"The {name} of {label} does nothing to {kind.name!r}, since the motion"
                    f" {type(motion).__name__} reads no {name}."
                )


def step_of(world: "World") -> tuple[Step, Lowering]:
    return Composer(world).lowered()
