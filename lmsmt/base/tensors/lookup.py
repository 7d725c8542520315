"""Finding keys among others. `known` is always `(row,)` and sorted, and `keys` has any shape."""

import torch
from torch import Tensor

from lmsmt.base.tensors.ragged import expand
from lmsmt.base.tensors.record import take


def find_sorted(known: Tensor, keys: Tensor) -> tuple[Tensor, Tensor]:
    """For each key, a row of the non-empty `known`, and whether the key is there."""
    rows = torch.searchsorted(known, keys).clamp(max=len(known) - 1)
    return rows, take(known, rows) == keys


def values_of(known: Tensor, values: Tensor, keys: Tensor, default: Tensor | int = 0) -> Tensor:
    """For each key, its row of `values: (row, ...)`, or `default` if it is not known."""
    rows, is_known = find_sorted(known, keys)
    return take(values, rows).where(is_known.view(*keys.shape, *[1] * (values.dim() - 1)), default)


def rows_of(known: Tensor, keys: Tensor) -> tuple[Tensor, Tensor]:
    """For each key, where its run of rows in `known` starts and ends. The two are equal if it is absent."""
    return torch.searchsorted(known, keys), torch.searchsorted(known, keys, right=True)


def last_up_to(known: Tensor, keys: Tensor) -> Tensor:
    """For each key, the last row of `known` that is not above it, or -1."""
    return torch.searchsorted(known, keys, right=True) - 1


def equal_pairs(wanted: Tensor, offered: Tensor) -> tuple[Tensor, Tensor]:
    """All pairs of an index into `wanted: (row,)` and one into `offered: (other,)` with equal values."""
    known, order = offered.sort(stable=True)
    start, end = rows_of(known, wanted)
    rows, steps = expand(end - start)
    return rows, take(order, take(start, rows) + steps)
