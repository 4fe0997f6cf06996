"""Settings that may be changed after an object has been made, as in `actions.speed = 5`."""

from collections.abc import Callable, Mapping
from functools import wraps
from inspect import Parameter, getmembers_static, signature
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from torch import Tensor

from abprl.errors import RefusedAssignment

Value = TypeVar("Value")


class Setting(Generic[Value]):
    """An attribute whose values pass a check: `reach = Setting(checks.positive)`.

    Only the first value must pass `check` if a wider one, `later`, is given. A later value may
    also be any tensor. There is no `__get__`, so reading is as quick as for any attribute.
    """

    def __init__(
        self, check: Callable[[str, Any], Value], later: Callable[[str, Any], Any] | None = None
    ) -> None:
        self._check, self._later = check, later or check

    def __set_name__(self, cls: type, name: str) -> None:
        self._name = name

    def __set__(self, owner: object, value: Any) -> None:
        if self._name not in vars(owner):
            value = self._check(self._name, value)
        elif not isinstance(value, Tensor):
            value = self._later(self._name, value)
        vars(owner)[self._name] = value

    if TYPE_CHECKING:

        def __get__(self, owner: object, cls: type) -> Value: ...


class Adjustable:
    """An object whose settings are its constructor's arguments. Other attributes are ordinary.

    A built-in class refuses a new value for those of its settings that are `_fixed_settings`, or
    that its constructor does not keep, since nothing would read it.
    """

    _fixed_settings: tuple[str, ...] = ()
    # Whether the arguments of a user's own constructor count as settings too.
    _follows_any_constructor = False
    # Both are empty until the constructor has finished.
    _setting_names: frozenset[str] = frozenset()
    _given_arguments: Mapping[str, Any] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _noting_arguments(cls.__init__)  # type: ignore[method-assign]

    # Hidden from type checkers, which would otherwise accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __setattr__(self, name: str, value: Any) -> None:
            if name not in self._setting_names:
                super().__setattr__(name, value)
                return
            before = dict(vars(self))
            self._setting_names = frozenset()  # What the change assigns is no further change.
            try:
                self._change_setting(name, value)
            except BaseException:
                self.__dict__ = before
                raise
            self._setting_names = before["_setting_names"]

    def _change_setting(self, name: str, value: Any) -> None:
        """Give a setting its new value. If this raises, the object is put back as it was."""
        if self._is_built_in() and (name in self._fixed_settings or not hasattr(self, name)):
            if value != self._argument_for(name):
                raise self._refused(name, "only the constructor reads that setting")
            self._fixed_settings += (name,)
        super().__setattr__(name, value)
        if self._is_argument(name):
            self._given_arguments = {**self._given_arguments, name: value}

    def _is_argument(self, name: str) -> bool:
        return name in self._given_arguments or name in parameters(type(self))

    def _argument_for(self, name: str) -> Any:
        given = self._given_arguments
        return given[name] if name in given else parameters(type(self))[name].default

    def _is_built_in(self) -> bool:
        """Whether its constructor is abprl's own."""
        return type(self).__init__.__module__.startswith("abprl.")

    def _refused(self, name: str, reason: str) -> RefusedAssignment:
        owner = type(self).__name__
        return RefusedAssignment(
            f"{owner}.{name} cannot be assigned: {reason}. Make a new {owner} instead."
        )


def _noting_arguments(constructor: Callable[..., None]) -> Callable[..., None]:
    @wraps(constructor)
    def construct(self: Adjustable, /, *args: Any, **kwargs: Any) -> None:
        constructor(self, *args, **kwargs)
        cls = type(self)
        if cls.__init__ is not construct:  # A subclass's constructor has called this one.
            return
        names = [n for n, one in parameters(cls).items() if one.kind is one.POSITIONAL_OR_KEYWORD]
        settings = _checked_settings(cls)
        all_have_names = len(args) <= len(names)
        if all_have_names and (self._is_built_in() or self._follows_any_constructor):
            vars(self)["_given_arguments"] = dict(zip(names, args, strict=False)) | kwargs
            settings |= {*parameters(cls), *kwargs}
        vars(self)["_setting_names"] = settings

    return construct


def parameters(cls: type[Any]) -> dict[str, Parameter]:
    """The named parameters of the constructor."""
    _, *found = signature(cls.__init__).parameters.values()
    return {one.name: one for one in found if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}


def _checked_settings(cls: type) -> frozenset[str]:
    return frozenset(dict(getmembers_static(cls, lambda one: isinstance(one, Setting))))
