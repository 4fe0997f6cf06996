"""Making a part from its settings: `_target_` names the class, the other keys its arguments."""

import inspect
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any, TypeVar

from abprl._support import checks
from abprl.config._paths import as_typed, path_arguments
from abprl.errors import BadValue, SettingError, keys_under

Built = TypeVar("Built")


def find_class(key: str, name: Any, base: type[Built]) -> type[Built]:
    """The class with this dotted name. Settings may come from a stranger's run folder, so
    nothing but a subclass of `base` is ever called."""
    module, _, attribute = str(name).rpartition(".")
    try:
        found = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise BadValue(key, name, f"a class that Python can import ({error})") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise BadValue(
            key, name, f"a subclass of {base.__module__.partition('._')[0]}.{base.__name__}"
        )
    return found


def refuse_unknown(section: str, settings: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse a key of `settings` that is not `known`. The message puts `section` before it."""
    for name in settings:
        if name not in known:
            key = f"{section}.{name}" if section else name
            raise SettingError(
                f"There is no setting {key}{checks.suggestion(name, known)}."
                f" Known here: {', '.join(known) or 'none'}."
            )


def build_part(key: str, settings: Any, base: type[Built], *leading: Any) -> Built:
    """An instance of `settings["_target_"]`. Arguments with a `_target_` are parts themselves."""
    if not isinstance(settings, Mapping) or "_target_" not in settings:
        raise BadValue(key, settings, "a mapping whose _target_ names a class")
    part = find_class(f"{key}._target_", settings["_target_"], base)
    arguments = {
        name: _argument(f"{key}.{name}", value)
        for name, value in settings.items()
        if name != "_target_"
    }
    arguments |= {
        name: as_typed(arguments[name]) for name in {*path_arguments(part)} & {*arguments}
    }
    signature = inspect.signature(part)
    parameters = list(signature.parameters.values())[len(leading) :]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        refuse_unknown(key, arguments, [parameter.name for parameter in parameters])
    try:
        signature.bind(*leading, **arguments)
    except TypeError as error:
        raise SettingError(
            f"The settings under {key} do not fit {part.__name__}: {error}."
        ) from None
    with keys_under(key):
        return part(*leading, **arguments)


def _argument(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        if "_target_" in value:
            from abprl.part import Part  # It imports torch, which reading settings does not need.

            return build_part(key, value, Part)
        return {name: _argument(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list):
        return [_argument(f"{key}.{index}", item) for index, item in enumerate(value)]
    return value
