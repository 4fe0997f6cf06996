"""A `World` from resolved settings: `env` has the box and the main kind, `kinds` the others."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from abprl.config.conversion import require_converted
from abprl.config.parts import build_part, refuse_unknown
from abprl.errors import BadValue, keys_under
from abprl.forces import Term
from abprl.motions import Motion, Variable
from abprl.physics.box.surroundings import Surroundings
from abprl.physics.particles.bodies import Body
from abprl.physics.world import Kind, World

Settings = Mapping[str, Any]


def _keys(settings_class: type, *left_out: str) -> tuple[str, ...]:
    return tuple(field.name for field in fields(settings_class) if field.name not in left_out)


PARTS = ("encoder", "actions", "reward", "learner")
OPTIONAL_PARTS = ("sensing", "actuation", "memory", "ending")
KIND_KEYS = _keys(Kind, "name", "count", "body", "motion")
WORLD_KEYS = _keys(World, "kinds", "surroundings", "forces", "top_speed", "variables")
SURROUNDINGS_KEYS = _keys(Surroundings)
ENV_KEYS = (
    "kind",
    "particles",
    "replicas",
    "interval",
    *KIND_KEYS,
    *WORLD_KEYS,
    *SURROUNDINGS_KEYS,
)


def pick(settings: Settings, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: settings[key] for key in keys if key in settings}


def build_world(config: Settings) -> World:
    """The physical system that `env`, `motion`, `kinds`, `variables` and `forces` describe.

    Args:
        config: A run's settings, as `load_config` gives them.
    """
    require_converted(config)
    env = config["env"]
    refuse_unknown("env", env, ENV_KEYS)
    motion = _motion("", config)
    with keys_under("env", count="env.particles", name="env.kind"):
        kinds = [Kind(env["kind"], env["particles"], **pick(env, KIND_KEYS), **motion)]
    kinds += [_build_kind(name, settings) for name, settings in config["kinds"].items()]
    given = config.get("forces", {})
    if not isinstance(given, Mapping) or "_target_" in given:
        raise BadValue("forces", given, "a section with a name for each term")
    # A term set to null is switched off.
    forces = {
        name: build_part(f"forces.{name}", settings, Term)
        for name, settings in given.items()
        if settings is not None
    }
    parts = {"kinds": kinds, "forces": forces, "variables": _build_variables(config)}
    with keys_under("env", **{name: name for name in parts}):
        surroundings = Surroundings(**pick(env, SURROUNDINGS_KEYS))
        return World(surroundings=surroundings, **parts, **pick(env, WORLD_KEYS))  # type: ignore[arg-type]


def _motion(prefix: str, settings: Settings) -> dict[str, Any]:
    given = settings.get("motion")
    return {} if given is None else {"motion": build_part(f"{prefix}motion", given, Motion)}


def _build_variables(config: Settings) -> dict[str, Variable]:
    """A variable set to null is switched off. One with a `_target_` is of a user's own class."""
    given = config.get("variables", {})
    if not isinstance(given, Mapping):
        raise BadValue("variables", given, "a section with a name for each variable")
    variables = {}
    for name, settings in given.items():
        if not isinstance(settings, Mapping | None):
            raise BadValue(f"variables.{name}", settings, "a section such as {start: 1, rate: -1}")
        if settings is not None:
            settings = {"_target_": "abprl.Variable", **settings}
            variables[name] = build_part(f"variables.{name}", settings, Variable)
    return variables


def _build_kind(name: str, settings: Settings) -> Kind:
    section = f"kinds.{name}"
    refuse_unknown(
        section, settings, ("count", *KIND_KEYS, "body", "motion", *PARTS, *OPTIONAL_PARTS)
    )
    count, body = settings.get("count", 1), settings.get("body")
    if body is not None:
        if not isinstance(body, Mapping):
            raise BadValue(f"{section}.body", body, "a section such as {shape: rod, size: 10}")
        refuse_unknown(f"{section}.body", body, _keys(Body))
        with keys_under(f"{section}.body"):
            body = Body(**body)
    given = pick(settings, KIND_KEYS) | _motion(f"{section}.", settings)
    with keys_under(section, name="kinds"):
        if body is None:
            return Kind(name, count, **given)
        return Kind.of_bodies(name, body, count, **given)
