"""Working on columns that are longer than memory holds, within the budget of `lmsmt.base.io.scratch`.

A long column is a tensor on the CPU that is mapped from a scratch file. It may be read anywhere. It should be
written from start to end, since the system sends a page to disk again after each scattered write. No result
here depends on the budget.
"""

import math
import mmap
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.io.scratch import memory_bytes, scratch_directory
from lmsmt.base.io.spilling.sorting import sorted_groups
from lmsmt.base.tensors import Record, pick, take

R = TypeVar("R", bound=Record)

BUSY_SHARE = 4
"""A column that is written again and again may take one part in so many of the budget."""

_USUAL_SHARE = 128  # Dozens of columns may be alive at once.
_BYTES_FOR_EACH_SORTED_ROW = 512  # Callers make many tensors from a part, and those count too.
_BYTES_FOR_EACH_ROW = 1024
_MOST_ROWS_AT_ONCE = 2**17  # Temporary tensors of this length stay in the processor's cache.


def stretch_size() -> int:
    """How many rows to work on at once."""
    return min(memory_bytes() // _BYTES_FOR_EACH_ROW + 1, _MOST_ROWS_AT_ONCE)


def stretches(rows: int | slice) -> list[slice]:
    """Short consecutive slices that cover `rows`, which is a slice or a number. There is at least one."""
    start, stop = (0, rows) if isinstance(rows, int) else (rows.start, rows.stop)
    step = stretch_size()
    return [slice(at, min(at + step, stop)) for at in range(start, max(stop, start + 1), step)]


def row_numbers(rows: slice, dtype: torch.dtype = torch.int32) -> Tensor:
    """`(row,)`: the numbers that the slice `rows` covers."""
    return torch.arange(rows.start, rows.stop, dtype=dtype, device="cpu")


def blank(*shape: int, dtype: torch.dtype, share: int = _USUAL_SHARE) -> Tensor:
    """A tensor of zeros, which is mapped from disk if it exceeds one part in `share` of the budget."""
    size = math.prod(shape) * dtype.itemsize
    if size == 0:
        return torch.zeros(shape, dtype=dtype, device="cpu")
    if size <= memory_bytes() // share:
        # NumPy asks the system for huge pages, which makes scattered access faster.
        return torch.from_numpy(np.zeros(size, dtype=np.uint8)).view(dtype).view(shape)
    # A file without a name lives as long as its mapping, and a kill leaves nothing behind.
    with TemporaryFile(dir=scratch_directory()) as file:
        if hasattr(os, "posix_fallocate"):  # A full disk is then an error here, and not a signal later.
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return torch.frombuffer(mmap.mmap(file.fileno(), size), dtype=dtype).view(shape)


def computed(size: int, values_of: Callable[[slice], Tensor]) -> Tensor:
    """A `(size, ...)` column that has `values_of(rows)` at each slice of `rows`."""
    first, *others = stretches(size)
    values = values_of(first)
    column = blank(size, *values.shape[1:], dtype=values.dtype)
    column[first] = values
    for rows in others:
        column[rows] = values_of(rows)
    return column


def kept(values: Tensor) -> Tensor:
    """A copy of `values: (row, ...)` that is mapped from disk unless it is small."""
    return blank(*values.shape, dtype=values.dtype).copy_(values)


def taken(values: Tensor, index: Tensor) -> Tensor:
    """The column `values[index]`, for `index: (row,)`."""
    return computed(len(index), lambda rows: take(values, index[rows]))


def summed(size: int, places: Tensor, values_of: Callable[[slice], Tensor]) -> Tensor:
    """`(size,)`: the totals of values that go to `places: (row,)`. `values_of` gives those of a slice."""
    dtype = values_of(slice(0, 0)).dtype
    totals = blank(size, dtype=dtype)
    width = memory_bytes() // BUSY_SHARE // dtype.itemsize + 1
    # Each pass over the rows sums one window of the result in memory.
    for start in range(0, size, width):
        window = blank(min(width, size - start), dtype=dtype, share=1)
        for rows in stretches(len(places)):
            index, values = places[rows] - start, values_of(rows)
            if width < size:
                inside = pick((index >= 0) & (index < width))
                index, values = take(index, inside), take(values, inside)
            window.scatter_add_(0, index.long(), values)
        totals[start : start + width] = window
    return totals


def counted(size: int, places: Tensor, dtype: torch.dtype = torch.int32) -> Tensor:
    """`(size,)`: how many of `places: (row,)` name each place."""
    return summed(size, places, lambda rows: torch.ones_like(places[rows], dtype=dtype))


def inverse(order: Tensor) -> Tensor:
    """`(row,)`: the place that each row has in the permutation `order: (row,)`."""
    return summed(len(order), order, row_numbers)


def sorted_parts(parts: Iterable[R], key: str, most_rows: int) -> Iterator[R]:
    """`sorted_groups` for at least one part. If `most_rows` are few, they are sorted in memory."""
    if not are_few(most_rows):
        return sorted_groups(parts, key)
    parts = list(parts)
    whole = type(parts[0]).concatenate(parts)
    return iter([whole[getattr(whole, key).argsort(stable=True)]])


def are_few(rows: int) -> bool:
    """Whether so many rows may be sorted and worked on in one piece."""
    return rows <= memory_bytes() // _BYTES_FOR_EACH_SORTED_ROW


@dataclass(frozen=True)
class _Keyed(Record):
    """Rows with the keys that they are sorted by. Each field is `(row,)`."""

    key: Tensor
    row: Tensor


def sorted_rows(size: int, keys_of: Callable[[slice], Tensor]) -> Tensor:
    """`(size,)`: the permutation that sorts rows stably by their keys. `keys_of` gives those of a slice."""
    order, done = blank(size, dtype=torch.int32), 0
    parts = (_Keyed(keys_of(rows), row_numbers(rows)) for rows in stretches(size))
    for part in sorted_parts(parts, "key", size):
        order[done : done + len(part)] = part.row
        done += len(part)
    return order
