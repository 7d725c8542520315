"""Feature types by name. Stored systems can name nothing else, so loading one runs no foreign code."""

from collections.abc import Callable
from typing import TypeVar

from lmsmt.contract.feature import Feature
from lmsmt.io.errors import LmsmtError, require, require_choice

FEATURE_TYPES: dict[str, type[Feature]] = {}

F = TypeVar("F", bound=type[Feature])


def register(name: str) -> Callable[[F], F]:
    """A class decorator that makes a feature available as `features.NAME`."""

    def decorate(feature_type: F) -> F:
        # Registering a class of the same name again is how a notebook edits a feature.
        taken = FEATURE_TYPES.get(name, feature_type).__qualname__ != feature_type.__qualname__
        require(not taken, f"A feature named '{name}' exists already. Register yours under another name.")
        FEATURE_TYPES[name] = feature_type
        return feature_type

    return decorate


def feature_type(name: str) -> type[Feature]:
    """The class registered as `name`."""
    try:
        require_choice("feature", name, FEATURE_TYPES)
    except LmsmtError as error:
        raise LmsmtError(f"{error} For a feature of your own, give its file as plugins=[FILE.py].") from None
    return FEATURE_TYPES[name]
