"""What encoders, rewards, action sets, endings and measures have in common."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from abprl._graph.expressions import ZERO
from abprl._support.settings import Adjustable, parameters
from abprl.errors import SettingError
from abprl.physics.world import World

# The values of what parts depend on, by name.
Conditions = Mapping[str, Any]
# Directions that are not those of a kind of particle.
DIRECTIONS = {
    "gradient": "the chemical's gradient",
    "cue": "the direction of light or gravity",
    "local_force": "the force on the particle",
    "local_flow": "the fluid's velocity",
}
# An interval is a whole number of steps, so another time step may round it by this share.
SAME_CONDITION = 1e-3
# The attributes through which a part's constructor tells abprl about the part.
_DECLARED = frozenset(
    ("history", "absolute", "depends_on", "dimension", "states", "features", "names", "bounds")
) | {"top_speed", "top_torque", "_speeds", "_torques", "parts"}


class Part(Adjustable):
    """A pure function of a `View`: it keeps nothing from one call to the next.

    Attributes:
        history: How many decisions back it looks through `View.earlier`.
        absolute: Whether it is meant to depend on where in the box a particle is. The contract
            check then does not shift the box.
        depends_on: What must stay the same for its results to mean the same: "interval" (the
            time between decisions), or the name of an attribute of the `World`, of its
            surroundings or of the part itself, such as "box". A part with a `history` depends
            on the interval, and any part depends on all that the parts it holds do.
        dimension: The powers of length and of time in a reward's or a measure's value, for
            results in laboratory units. None if it has no such unit.
    """

    history: int = 0
    absolute: bool = False
    depends_on: tuple[str, ...] = ()
    dimension: tuple[int, int] | None = None
    _follows_any_constructor = True
    _assignments = 0

    if not TYPE_CHECKING:

        def __setattr__(self, name: str, value: Any) -> None:
            super().__setattr__(name, value)
            if name in self._setting_names or name == "history":
                Part._assignments += 1

    @staticmethod
    def assignments_so_far() -> int:
        """To the settings of all parts together, so that an `Env` knows when to check them."""
        return Part._assignments

    def check(self, world: World, kind: str) -> None:
        """Raise `SettingError` if this part makes no sense for `kind` in `world`."""

    def with_inner_parts(self) -> list["Part"]:
        """This part and all that it wraps or combines, at any depth."""
        found: list[Part] = [self]
        for part in found:
            for inner in _parts_in(vars(part)):
                if not any(inner is known for known in found):
                    found.append(inner)
        return found

    def dependency_values(self, world: World, interval: int) -> dict[str, Any]:
        """The value of all that it depends on, when it decides every `interval` steps."""
        values = {}
        for part in self.with_inner_parts():
            for name in (*part.depends_on, *["interval"] * bool(part.history)):
                if name == "interval":
                    values[name] = interval * world.dt
                    continue
                owners = [one for one in (world, world.surroundings, part) if hasattr(one, name)]
                if not owners:
                    raise SettingError(
                        f"{type(part).__name__}.depends_on={part.depends_on!r} is refused: it must"
                        ' be a tuple of "interval" and attributes of the world or of the part.'
                    )
                key = f"{type(part).__name__}.{name}" if owners[0] is part else name
                while owners[0] is part and key in values:
                    key = f"next {key}"
                values[key] = getattr(owners[0], name)
        return values

    def require_field(self, world: World, kind: str) -> None:
        if not any(other.emits and other.count > (other.name == kind) for other in world.kinds):
            raise SettingError(
                f"{type(self).__name__} needs the chemical field, but no other particle emits it."
                " Set env.emits=true with two or more particles, or add predator=fixed."
            )

    def require_kind(self, target: str, world: World, kind: str) -> None:
        """Refuse a world without a particle of `target` other than the one that is looking."""
        if target == kind and world.kind(kind).count > 1:
            return
        others = [name for name in world.slices if name != kind]
        if target not in others:
            advice = " Add predator=fixed or pick another part." if target == "predator" else ""
            raise SettingError(
                f"{type(self).__name__} needs another kind of particle, {target!r}, which this"
                f" task lacks (other kinds here: {', '.join(others) or 'none'}).{advice}"
            )

    def require_direction(self, target: str, world: World, kind: str) -> None:
        """Refuse a world in which `View.direction(target)` has no meaning, or two."""
        if not (isinstance(target, str) and target in DIRECTIONS):
            self.require_kind(target, world, kind)
            return
        self.require_no_kind_called(target, DIRECTIONS[target], world, kind)
        if target == "gradient":
            self.require_field(world, kind)
        elif target == "local_force":
            self.require_term("force", ("force_x", "force_y"), world, kind)
        elif target == "local_flow":
            self.require_flow(world, kind)

    def require_term(self, what: str, parts: tuple[str, ...], world: World, kind: str) -> None:
        """Refuse a world in which no term gives `kind` any of these parts of a `Law`."""
        laws = (term.law for term in world.terms.values() if term.acts_on(kind))
        if all(getattr(law, part) is ZERO for law in laws for part in parts):
            raise SettingError(
                f"{type(self).__name__} needs a {what}, but none acts on {kind!r}. Add one under"
                f" forces{', or set env.flow_speed above 0' * (what == 'flow')}."
            )

    def require_energy(self, force: str | None, world: World, kind: str) -> None:
        """Refuse a world in which `force` (None: any term) gives `kind` no energy."""
        self.require_term("potential energy", ("energy",), world, kind)
        if force is not None:
            forces = world.forces.items()
            names = [name for name, f in forces if f.law.energy is not ZERO and f.acts_on(kind)]
            if force not in names:
                raise SettingError(
                    f"{type(self).__name__} needs the energy of forces.{force}, but those that"
                    f" give {kind!r} one are: {', '.join(names) or 'none'}."
                )

    def require_flow(self, world: World, kind: str) -> None:
        if "flow" not in world.surroundings.replaced:
            self.require_term("flow", ("flow_x", "flow_y"), world, kind)

    def require_no_kind_called(self, word: str, meaning: str, world: World, kind: str) -> None:
        """Refuse a world in which `word`, which this part takes for `meaning`, names a kind."""
        if word != kind and word in world.slices:
            raise SettingError(
                f"To {type(self).__name__}, {word!r} means {meaning}, but a kind has that name"
                " too. Give the kind another name."
            )

    def _change_setting(self, name: str, value: Any) -> None:
        if self._is_argument(name) and not self._is_built_in():
            self._change_users_argument(name, value)
            return
        sizes = self._known_sizes()
        super()._change_setting(name, value)
        self._follow_settings()
        if self._known_sizes() != sizes:
            raise self._refused(name, "that changes the names that learners and policies know")

    def _follow_settings(self) -> None:
        """Work out what follows from a built-in part's settings, at first and after a change."""

    def _known_sizes(self) -> tuple[Any, ...]:
        """What learners and policies are made for, so that no setting may change it."""
        return ()

    def _change_users_argument(self, name: str, value: Any) -> None:
        """Only a user's constructor knows what follows from its arguments. So make a new part,
        and take from it the attributes that abprl reads. The user's own stay as they are."""
        held, given = vars(self).get(name), self._argument_for(name)
        if isinstance(held, Real) and isinstance(given, Real) and held != given:
            # After `self.angle = radians(angle)`, the attribute is not the argument.
            setattr(self, name, value)
            return
        super()._change_setting(name, value)
        built_in = (base for base in type(self).__mro__ if base.__module__.startswith("abprl."))
        read = _DECLARED.union(*map(parameters, built_in))
        if read & vars(self).keys():
            other = type(self)(**self._given_arguments)
            vars(self).update({key: one for key, one in vars(other).items() if key in read})


def _parts_in(value: Any) -> Iterator[Part]:
    if isinstance(value, Part):
        yield value
    elif isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(item, str):
                yield from _parts_in(item)


def changed_conditions(then: Conditions, now: Conditions) -> str:
    """In words, how the conditions that both have differ; "" if they do not."""

    def same(one: Any, other: Any) -> bool:
        if isinstance(one, Real) and isinstance(other, Real):
            return math.isclose(one, other, rel_tol=SAME_CONDITION)
        return bool(one == other)

    def shown(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value)

    words = {"interval": "the time between decisions"}
    return "; ".join(
        f"{words.get(name, name)} was {shown(value)} and is {shown(now[name])}"
        for name, value in then.items()
        if name in now and not same(value, now[name])
    )
