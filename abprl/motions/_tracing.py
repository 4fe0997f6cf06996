"""A motion's methods as graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

from abprl._graph.agreement import require_agreement
from abprl._graph.expressions import Expression, real, variable
from abprl._graph.functions import Unsupported
from abprl._graph.tracing import trace
from abprl._support import checks
from abprl.errors import SettingError
from abprl.motions._base import Motion, Particle
from abprl.motions._vector import AXES, Vector


def traced_changes(
    kind: str,
    motion: Motion,
    method: str,
    readable: Sequence[str],
    variables: Sequence[str],
    is_long: bool,
) -> dict[str, Expression]:
    """What a method returns, by axis and by variable, over the `readable` names and the motion's
    parameters. It may change the `variables` and the angle, and in a step the position."""
    if getattr(type(motion), method) is getattr(Motion, method) and method != "step":
        return {}
    refused = f"The motion {type(motion).__name__} of {kind!r} is refused:"
    for name in motion.parameters.keys() & {*readable, *dir(Particle)}:
        raise SettingError(
            f"{refused} its parameter {name} has a name that a Particle has already."
        )
    allowed, changed = [*AXES * (method == "step"), "angle", *variables], list[str]()

    def flat(**values: Any) -> list[Any]:
        normal = [Vector(values[f"wall {axis}"] for axis in AXES)] if method == "bounce" else []
        changes = _by_name(getattr(motion, method)(Particle(values, is_long), *normal), allowed)
        changed[:] = changes
        return list(changes.values())

    names = {name: variable(name) for name in (*readable, *motion.parameters)}
    try:
        graphs = trace(flat, names, set())
        # The tests compare the shipped motions with a plain simulation.
        if not type(motion).__module__.startswith("abprl."):
            require_agreement(flat, graphs, names, motion.parameters)
    except Unsupported as error:
        raise SettingError(f"{refused} its {method} must be {error}.") from error.__cause__
    return dict(zip(changed, map(real, graphs), strict=True))


def _by_name(changes: Any, allowed: Sequence[str]) -> dict[str, Any]:
    if not isinstance(changes, Mapping):
        raise Unsupported('a method that returns changes by name, as in {"position": move}')
    flat: dict[str, Any] = {}
    for name, change in changes.items():
        is_vector = name == "position" or (name not in allowed and f"{name}_x" in allowed)
        if is_vector != (isinstance(change, list | tuple) and len(change) == len(AXES)):
            raise Unsupported(
                f"a method that gives {name} {'a Vector' if is_vector else 'a number'}"
            )
        parts = AXES if name == "position" else [f"{name}_{axis}" for axis in AXES]
        flat |= dict(zip(parts, change, strict=True)) if is_vector else {name: change}
    for name in flat.keys() - allowed:
        hint = checks.suggestion(name, allowed)
        raise Unsupported(f"a method that changes only {', '.join(allowed)}, unlike {name}{hint}")
    return flat
