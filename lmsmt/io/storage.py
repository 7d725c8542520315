"""Tensors on disk, as safetensors files that open by memory mapping."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import safetensors.torch
from safetensors import SafetensorError
from torch import Tensor, nn

from lmsmt.io.atomic import damaged, replacing

T = TypeVar("T")


def save_tensors(path: Path, tensors: Mapping[str, Tensor]) -> None:
    """Write named tensors atomically."""
    own = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    with replacing(path) as temporary:
        # The library's own writer would ignore the user's umask, and hide a full disk in its error type.
        temporary.write_bytes(safetensors.torch.save(own))


def load_tensors(path: Path) -> dict[str, Tensor]:
    """Map a file into memory. Pages are read when they are first used."""
    try:
        return safetensors.torch.load_file(path)
    except (FileNotFoundError, SafetensorError) as error:
        raise damaged(path, error) from None


def load_module(path: Path, module: nn.Module, any_size: bool) -> None:
    """Give `module` a stored `state_dict`. With `any_size`, its tensors take the stored shapes."""
    stored = load_tensors(path)
    for name, own in module.state_dict(keep_vars=True).items():
        if any_size and name in stored:
            own.data = own.new_empty(stored[name].shape)
    try:
        module.load_state_dict(stored, assign=True)
    except RuntimeError as error:
        raise damaged(path, " ".join(str(error).split())) from None


def save_record(path: Path, record: Any) -> None:
    """Write a dataclass whose fields are tensors or further such dataclasses."""
    save_tensors(path, _flatten(record, ""))


def load_record(path: Path, record_type: type[T]) -> T:
    """Open what `save_record` wrote."""
    try:
        return _assemble(record_type, load_tensors(path), "")
    except KeyError as error:
        raise damaged(path, f"no tensor {error}") from None


def _flatten(item: Any, name: str) -> dict[str, Tensor]:
    if not is_dataclass(item):
        return {name.lstrip("."): item}
    parts = (_flatten(getattr(item, field.name), f"{name}.{field.name}") for field in fields(item))
    return {key: tensor for part in parts for key, tensor in part.items()}


def _assemble(item_type: Any, tensors: dict[str, Tensor], name: str) -> Any:
    if item_type is Tensor:
        return tensors[name.lstrip(".")]
    hints = get_type_hints(item_type)
    return item_type(
        *(_assemble(hints[each.name], tensors, f"{name}.{each.name}") for each in fields(item_type))
    )
