"""Computing with shapes that do not depend on the data, as a CUDA graph needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from lmsmt.base.tensors.record import pick

_ARE_FIXED = ContextVar("shapes_are_fixed", default=False)


@contextmanager
def fixed_shapes() -> Iterator[None]:
    """A context in which layers do more work rather than select rows by their values."""
    token = _ARE_FIXED.set(True)
    try:
        yield
    finally:
        _ARE_FIXED.reset(token)


def shapes_are_fixed() -> bool:
    """Whether the caller runs within `fixed_shapes`."""
    return _ARE_FIXED.get()


def pick_at_least(mask: Tensor) -> Tensor:
    """The positions where `mask: (row,)` holds, or all positions within `fixed_shapes`.

    The caller must multiply what it computes for them by their flags.
    """
    return torch.arange(len(mask), device=mask.device) if shapes_are_fixed() else pick(mask)
