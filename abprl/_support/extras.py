"""Libraries that the base install leaves out."""

from importlib import import_module
from types import ModuleType

from abprl.errors import SettingError


def missing_extra(what: str, extra: str) -> SettingError:
    return SettingError(
        f'{what} needs the extra "{extra}". In abprl\'s folder, run: pip install ".[{extra}]"'
        f" (or: scripts/setup {extra})"
    )


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(f"{module} cannot be imported ({error}). It", extra) from None
