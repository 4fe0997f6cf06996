"""Checks of the settings as a whole, made before anything is built from them."""

from collections.abc import Mapping

from abprl._support import checks
from abprl._support.memory import BYTES_PER_PARTICLE, require_memory
from abprl.backends import checked_device
from abprl.config._links import without_links
from abprl.config.build import PARTS, Settings, build_world
from abprl.config.defaults import shipped
from abprl.config.parts import refuse_unknown
from abprl.errors import BadValue, SettingError

# Each further decision that a part looks back to keeps a state.
BYTES_PER_EARLIER_STATE = 48


def check_training(config: Settings) -> None:
    """Refuse a key that nothing would read, or a bad value under `train`."""
    defaults, groups = shipped()
    if isinstance(config.get("task"), Mapping):
        raise SettingError("A task's YAML file must begin with the line: # @package _global_")
    refuse_unknown("", without_links(config), dict.fromkeys([*defaults, *PARTS, *groups]))
    for key, default in (defaults | dict.fromkeys(PARTS, {})).items():  # noqa: RUF024
        if isinstance(default, dict) and not isinstance(config.get(key), Mapping):
            raise BadValue(key, config.get(key), "a section of keys and values")
    for name, kind in config["kinds"].items():
        if not isinstance(kind, Mapping):
            raise BadValue(f"kinds.{name}", kind, "a section of keys and values")
    for key in ("kind", "particles", "box", "replicas", "interval"):
        if key not in config["env"]:
            raise SettingError(f"env.{key} has no value: give one with +env.{key}=...")
    if not isinstance(config.get("baseline"), Mapping | None):
        raise BadValue("baseline", config["baseline"], "null or {state: action, ...}")
    train = config["train"]
    refuse_unknown("train", train, defaults["train"])
    checks.count("train.episodes", train.get("episodes"))
    checks.count("train.decisions", train.get("decisions"))
    checks.count("train.test_episodes", train.get("test_episodes"), minimum=2)
    if train.get("validation_episodes") is not None:
        checks.count("train.validation_episodes", train["validation_episodes"], minimum=2)
    checks.non_negative("train.checkpoint_seconds", train.get("checkpoint_seconds"))


def check_size(config: Settings) -> None:
    """Refuse more particles and replicas than fit in memory. Learners check their own buffers."""
    world = build_world(config)
    replicas = checks.count("env.replicas", config["env"]["replicas"])
    earlier = checks.count("sensing.delay", config.get("sensing", {}).get("delay", 0), minimum=0)
    memory = config.get("memory", {})
    earlier += checks.count("memory.observations", memory.get("observations", 1)) - 1
    earlier += checks.count("memory.actions", memory.get("actions", 0), minimum=0)
    sizes = [f"env.particles={world.kinds[0].count}"]
    sizes += [f"kinds.{kind.name}.count={kind.count}" for kind in world.kinds[1:] if kind.count > 1]
    require_memory(
        replicas * world.particles * (BYTES_PER_PARTICLE + earlier * BYTES_PER_EARLIER_STATE),
        f"{', '.join(sizes)} with env.replicas={replicas}",
        checked_device(config["device"]),
    )
