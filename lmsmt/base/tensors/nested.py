"""Dataclasses and tuples of tensors, as flat mappings from dotted names."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from torch import Tensor

T = TypeVar("T")


def named_tensors(item: Any, prefix: str = "") -> dict[str, Tensor]:
    """All tensors within the dataclass or tuple `item`, by their dotted names."""
    if isinstance(item, Tensor):
        return {prefix[:-1]: item}
    parts = (named_tensors(part, f"{prefix}{name}.") for name, part in _parts(item).items())
    return {name: tensor for part in parts for name, tensor in part.items()}


def with_tensors(item: T, tensors: Mapping[str, Tensor], prefix: str = "") -> T:
    """Something built as `item` is, around other `tensors` of the same names."""
    if isinstance(item, Tensor):
        return tensors[prefix[:-1]]  # type: ignore[return-value]
    parts = [with_tensors(part, tensors, f"{prefix}{name}.") for name, part in _parts(item).items()]
    return tuple(parts) if isinstance(item, tuple) else type(item)(*parts)  # type: ignore[return-value]


def _parts(item: Any) -> dict[Any, Any]:
    if isinstance(item, tuple):
        return dict(enumerate(item))
    return {field.name: getattr(item, field.name) for field in fields(item)}
