"""Compiled CPU kernels of a few leaf operations, and the switch that the chart's kernel obeys too.

A kernel gives bit for bit the result of its tensor form, so which one runs is a matter of speed alone. It may
decline arguments of a rare kind by returning `NotImplemented`. Kernels need Numba, and run only after `load`.
The environment variable `LMSMT_COMPILED=0` turns them off.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar, cast

from torch import Tensor

F = TypeVar("F", bound=Callable[..., Any])

_homes: dict[str, str] = {}
_loaded: dict[str, Callable[..., Any]] = {}


def has_kernel(module: str) -> Callable[[F], F]:
    """Mark a function whose kernel has the same name in `module`. Its `__wrapped__` is the tensor form.

    The first argument that is a tensor tells the device.
    """

    def decorate(function: F) -> F:
        name = function.__name__
        _homes[name] = module

        @wraps(function)
        def dispatch(*arguments: Any) -> Any:
            if name in _loaded and _on_cpu(arguments):
                result = _loaded[name](*arguments)
                if result is not NotImplemented:
                    return result
            return function(*arguments)

        return cast(F, dispatch)

    return decorate


def load() -> bool:
    """Use the kernels from now on, if possible, and say whether it is."""
    if os.environ.get("LMSMT_COMPILED") == "0" or find_spec("numba") is None:
        return False
    try:
        _loaded.update({name: getattr(import_module(module), name) for name, module in list(_homes.items())})
    except (ImportError, RuntimeError) as error:  # Too new a NumPy for Numba, or the like.
        warnings.warn(f"Working without compiled operations, since Numba fails: {error}", stacklevel=2)
        return False
    return True


def are_loaded() -> bool:
    """Whether `load` has succeeded, and no `unload` has followed."""
    return bool(_loaded)


def unload() -> None:
    """Go back to the tensor forms until the next `load`."""
    _loaded.clear()


@contextmanager
def suspended() -> Iterator[None]:
    """A context in which the tensor forms run, as they do on a GPU."""
    before = dict(_loaded)
    unload()
    try:
        yield
    finally:
        _loaded.update(before)


def _on_cpu(arguments: tuple[Any, ...]) -> bool:
    for argument in arguments:
        if isinstance(argument, Tensor):
            return argument.is_cpu
    return False
