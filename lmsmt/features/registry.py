"""Feature types by name. Stored systems can name nothing else, so loading one runs no foreign code."""

from collections.abc import Callable
from typing import TypeVar

from lmsmt.base.registry import Registry
from lmsmt.contract.feature import Feature

FEATURE_TYPES: Registry[Feature] = Registry("feature")

F = TypeVar("F", bound=type[Feature])


def register(name: str) -> Callable[[F], F]:
    """A class decorator that makes a feature available as `features.NAME`."""

    def decorate(feature_type: F) -> F:
        FEATURE_TYPES.add(name, feature_type)
        return feature_type

    return decorate


def feature_type(name: str) -> type[Feature]:
    """The class registered as `name`."""
    return FEATURE_TYPES.find(name)
