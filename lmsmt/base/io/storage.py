"""Tensors on disk, as safetensors files that open by memory mapping."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from lmsmt.base.io.atomic import damaged, replacing
from lmsmt.base.tensors.nested import named_tensors

T = TypeVar("T")

_TYPE_NAMES = {
    torch.bool: "BOOL",
    torch.uint8: "U8",
    torch.bfloat16: "BF16",
    **{getattr(torch, f"int{bits}"): f"I{bits}" for bits in (8, 16, 32, 64)},
    **{getattr(torch, f"float{bits}"): f"F{bits}" for bits in (16, 32, 64)},
}


def save_tensors(path: Path, tensors: Mapping[str, Tensor]) -> None:
    """Write named tensors atomically, without copying them.

    Of the library's own writers, one holds the whole file in memory, and the other ignores the user's umask
    and hides a full disk in its error type.
    """
    names = sorted(tensors, key=lambda name: (-tensors[name].element_size(), name))  # This aligns them all.
    entries, end = {}, 0
    for name in names:
        tensor = tensors[name]
        start, end = end, end + tensor.nbytes
        entries[name] = {
            "dtype": _TYPE_NAMES[tensor.dtype],
            "shape": tensor.shape,
            "data_offsets": [start, end],
        }
    header = json.dumps(entries, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(len(header).to_bytes(8, "little") + header)
        file.writelines(as_bytes(tensors[name]) for name in names)


def as_bytes(tensor: Tensor) -> memoryview:
    """The bytes of a tensor's values, row after row."""
    flat = tensor.detach().cpu().reshape(-1)
    if flat.stride(0) != 1:
        flat = flat.clone(memory_format=torch.contiguous_format)
    return flat.view(torch.uint8).numpy().data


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
    save_tensors(path, named_tensors(record))


def load_record(path: Path, record_type: type[T], subtypes: Mapping[type, type] | None = None) -> T:
    """Open what `save_record` wrote. `subtypes` says what a field holds, if not its declared type."""
    try:
        return _assemble(record_type, load_tensors(path), "", subtypes or {})
    except KeyError as error:
        raise damaged(path, f"no tensor {error}") from None


def _assemble(item_type: Any, tensors: dict[str, Tensor], name: str, subtypes: Mapping[type, type]) -> Any:
    item_type = subtypes.get(item_type, item_type)
    if item_type is Tensor:
        return tensors[name.lstrip(".")]
    hints = get_type_hints(item_type)
    return item_type(
        *(_assemble(hints[each.name], tensors, f"{name}.{each.name}", subtypes) for each in fields(item_type))
    )
