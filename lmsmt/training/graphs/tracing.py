"""Listing the operations of a step, and finding those that would make the host wait for a GPU."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, UntypedStorage
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from lmsmt.base.tensors import kernels

_TRANSFERS = {"tolist", "numpy", "__array__", "cpu", "tensor", "new_tensor"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_HELPERS = (Path(torch.__file__).parent, Path(__file__).parents[2] / "base", Path(__file__))


class WaitError(Exception):
    """An operation needs the device's data on the host, or the host's on the device."""

    def __init__(self, operation: str) -> None:
        callers = (
            frame
            for frame in reversed(traceback.extract_stack())
            if not any(map(Path(frame.filename).is_relative_to, _HELPERS))
        )
        frame = next(callers)
        place = f"{frame.name} ({Path(frame.filename).name}, line {frame.lineno})"
        super().__init__(f"{place} makes the host wait for the device, in {operation}")


class _RefuseTransfers(TorchFunctionMode):
    """On a CPU, these functions reach no operator."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        if getattr(function, "__name__", "") in _TRANSFERS:
            raise WaitError(function.__name__)
        return function(*arguments, **(keywords or {}))


class _Trace(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.operations: list[str] = []

    def __torch_dispatch__(
        self, operation: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        name, keywords = operation.overloadpacket.__name__, keywords or {}
        if _waits(operation, name, arguments, keywords):
            raise WaitError(name.strip("_"))
        # cuDNN's LSTM hands over the storage of its weights. To print that would read it byte by byte.
        sizes = tree_map_only((Tensor, UntypedStorage), lambda each: each.size(), (arguments, keywords))
        self.operations.append(f"{name}{sizes}")
        return operation(*arguments, **keywords)


def _waits(operation: Any, name: str, arguments: Any, keywords: dict[str, Any]) -> bool:
    if name in _INDEXING:
        return any(each is not None and each.dtype == torch.bool for each in arguments[1])
    if name in ("_to_copy", "copy_"):
        places = [each.device for each in tree_leaves(arguments) if isinstance(each, Tensor) and each.dim()]
        return len({each.type for each in (*places, keywords.get("device")) if each is not None}) > 1
    needs_data = {torch.Tag.dynamic_output_shape, torch.Tag.data_dependent_output} & set(operation.tags)
    return bool(needs_data) and keywords.get("output_size") is None


@contextmanager
def tracing() -> Iterator[list[str]]:
    """A context that lists each operation with its shapes and numbers, and raises `WaitError` at a wait."""
    with kernels.suspended(), _RefuseTransfers(), _Trace() as trace:
        yield trace.operations
