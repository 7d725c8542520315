"""A hash of a user's class as it is in memory: its methods, and the functions and values that those name.

A notebook's classes have no file, and a module's file may have been edited since Python imported it.
"""

import dis
import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import Field
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch

from lmsmt.base.provenance.own_code import is_own
from lmsmt.base.provenance.user_code import is_users

_DEEPEST = 100
# Python's bookkeeping, and what depends on where a class was defined rather than on what it does.
_INCIDENTAL = {
    "__module__",
    "__dict__",
    "__weakref__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "_abc_impl",
}


class Fingerprint:
    """`value` is equal for equal code, in any process of one version of Python."""

    def __init__(self, kind: type) -> None:
        self.modules = {kind.__module__}  # The user's and lmsmt's, of all that it names.
        self._package = kind.__module__.partition(".")[0]
        self._seen: dict[int, Any] = {}  # Holding the objects keeps their ids from being used again.
        self.value = self._of(kind, 0)

    def _of(self, item: Any, depth: int) -> str:
        if item is None or isinstance(item, bool | int | float | complex | str | bytes):
            return repr(item)
        if id(item) in self._seen or depth > _DEEPEST:
            return "again"
        if not isinstance(item, tuple | frozenset):  # Python may or may not share equal constants.
            self._seen[id(item)] = item
        parts = [self._of(part, depth + 1) for part in self._parts(item)]
        state = hashlib.sha256(type(item).__name__.encode())
        state.update("\n".join(sorted(parts) if isinstance(item, set | frozenset) else parts).encode())
        return state.hexdigest()

    def _parts(self, item: Any) -> Iterator[Any]:
        """All that decides how `item` behaves. Of lmsmt's and a library's code, that is only its name."""
        if isinstance(item, ModuleType):
            self._is_followed(item.__name__)
            yield item.__name__
        elif isinstance(item, type | FunctionType):
            yield item.__qualname__
            if self._is_followed(item.__module__):
                yield from self._class_parts(item) if isinstance(item, type) else self._function_parts(item)
        elif isinstance(item, CodeType):
            yield from (item.co_code, item.co_names, item.co_varnames, item.co_consts)
        elif isinstance(item, Mapping):
            # A dictionary that was filled from a set has another order in each process.
            yield from sorted(item.items(), key=lambda pair: pair[0] if isinstance(pair[0], str) else "")
        elif isinstance(item, set | frozenset):
            yield from sorted(item, key=_plain_repr)
        elif isinstance(item, list | tuple):
            yield from item
        elif isinstance(item, torch.Tensor):
            yield from (str(item.dtype), item.detach().to_dense().cpu().double().numpy())
        elif isinstance(item, np.ndarray):
            yield item.shape
            yield item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).digest()
        else:
            yield from self._object_parts(item)

    def _object_parts(self, item: Any) -> Iterator[Any]:
        if isinstance(item, property):
            yield from (item.fget, item.fset)
        elif isinstance(item, cached_property):
            yield item.func
        elif isinstance(item, partial):
            yield from (item.func, item.args, item.keywords)
        elif isinstance(item, MethodType):
            yield from (item.__func__, item.__self__)
        elif isinstance(item, Field):
            yield from (item.name, item.default, item.default_factory)
        elif (callable(item) and hasattr(item, "__wrapped__")) or isinstance(item, classmethod):
            yield item.__wrapped__
        elif isinstance(item, torch.nn.Module):
            yield from (type(item), repr(item), item.state_dict())
        elif hasattr(type(item), "__array__") and not isinstance(item, np.generic):
            # The text of a table shows only some of its rows.
            yield from (type(item), np.asarray(item))
        elif self._is_followed(type(item).__module__) and hasattr(item, "__dict__"):
            yield from (type(item), vars(item))
        else:
            yield from (type(item), _plain_repr(item))

    def _class_parts(self, kind: type) -> Iterator[Any]:
        yield kind.__bases__
        yield {name: each for name, each in vars(kind).items() if name not in _INCIDENTAL}

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It has not been assigned.
                yield cell.cell_contents
        steps = list(_instructions(function.__code__))
        self.modules.update(step.argval for step in steps if step.opname == "IMPORT_NAME")
        names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        used = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        for name in sorted(used & function.__globals__.keys()):
            yield (value := function.__globals__[name])
            if isinstance(value, ModuleType) and self._is_followed(value.__name__):
                yield {each: vars(value)[each] for each in names if each in vars(value)}

    def _is_followed(self, module: str | None) -> bool:
        """Whether that module is the user's. If it is theirs or lmsmt's, it is also noted."""
        is_followed = is_users(module) or str(module).partition(".")[0] == self._package
        if module and (is_followed or is_own(module)):
            self.modules.add(module)
        return is_followed


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()


def _plain_repr(item: Any) -> str:
    """The `repr` of `item`, without addresses and without the module name that a plugin was given."""
    return re.sub(r" at 0x[0-9a-fA-F]+|\b_plugin_\w+\.", "", repr(item))
