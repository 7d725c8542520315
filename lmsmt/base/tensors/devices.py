"""Finding, without a GPU, the tensors that would be left behind on the CPU."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class UnnamedDeviceError(Exception):
    """A tensor was made without `device=`."""


class _RefuseMeta(TorchDispatchMode):
    def __torch_dispatch__(
        self, operation: Any, types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        if any(isinstance(each, Tensor) and each.is_meta for each in tree_leaves((arguments, keywords))):
            raise UnnamedDeviceError(f"{operation} got a tensor without a device")
        return operation(*arguments, **(keywords or {}))


@contextmanager
def devices_must_be_named() -> Iterator[None]:
    """A context in which a tensor made without a device lands on `meta`, and fails when it is used."""
    with torch.device("meta"), _RefuseMeta():
        yield


def unregistered_tensors(module: nn.Module) -> list[str]:
    """The names of the attributes that `module.to(device)` would not move."""
    return [
        f"{path}.{name}".lstrip(".")
        for path, part in module.named_modules()
        for name, value in vars(part).items()
        if isinstance(value, Tensor) and value.dim()
    ]
