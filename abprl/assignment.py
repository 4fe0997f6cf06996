"""The error for a setting that cannot be changed."""

from abprl.errors import SettingError


class RefusedAssignment(SettingError, AttributeError):
    """A setting cannot be changed in an object that exists already."""
