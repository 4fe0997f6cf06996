"""The failures that a command reports in a line or two, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class AbprlError(Exception):
    """Base of every failure whose message is meant for the user."""


class SettingError(AbprlError, ValueError):
    """A setting, or a combination of settings, is refused."""


class BadValue(SettingError):
    """One setting has a value outside what is allowed."""

    def __init__(self, key: str, value: object, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key, self.value, self.allowed = key, value, allowed

    def __str__(self) -> str:
        return f"{self.key}={self.value!r} is refused: it must be {self.allowed}."


class RefusedAssignment(SettingError, AttributeError):
    """A setting cannot be changed in an object that exists already."""


class SimulationError(AbprlError, RuntimeError):
    """A run went wrong, so that its numbers cannot be trusted."""


class StoredFileError(AbprlError):
    """A run's folder or one of its files cannot be read or written."""


@contextmanager
def keys_under(section: str, **renamed: str) -> Iterator[None]:
    """Report a constructor's bad argument under the config key that the user typed."""
    try:
        yield
    except BadValue as error:
        first, dot, rest = error.key.partition(".")
        key = renamed.get(error.key, renamed.get(first, f"{section}.{first}") + dot + rest)
        raise BadValue(key, error.value, error.allowed) from None
