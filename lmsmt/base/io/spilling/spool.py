"""Joining more rows than memory holds. They go to disk part by part, and come back memory-mapped."""

import io
import mmap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, TypeVar

import torch
from torch import Tensor

from lmsmt.base.io.scratch import memory_bytes, scratch_directory
from lmsmt.base.io.storage import as_bytes
from lmsmt.base.tensors.nested import named_tensors, with_tensors

T = TypeVar("T")

_SHARE_OF_BUDGET = 8
_SHARE_FOR_TABLE = 5
_HUGE_PAGE = 2 * 2**20


def spool(parts: Iterable[T]) -> T:
    """The rows of all `parts`, which are like tensors, `Ragged`s or records on the CPU. One is needed.

    A column called `offsets` holds prefix sums, as that of a `Ragged` does.
    """
    columns: dict[str, _Column] = {}
    for part in parts:
        for name, tensor in named_tensors(part).items():
            if name not in columns:
                columns[name] = _Column(tensor, is_running=name.rpartition(".")[2] == "offsets")
            columns[name].append(tensor)
        if sum(column.size for column in columns.values()) > memory_bytes() // _SHARE_OF_BUDGET:
            for column in columns.values():
                column.move_to_disk()
    return with_tensors(part, {name: column.finish() for name, column in columns.items()})


def spooled_prefix_sums(parts: Iterable[Tensor]) -> Tensor:
    """`(row + 1,)`: the `prefix_sums` of the rows of all `parts: (row,)`, held as by `spool`."""

    def sums() -> Iterator[Tensor]:
        last = None
        for part in parts:
            if last is None:
                yield (last := part.new_zeros(1))
            running = torch.cat([last, part]).cumsum(0)
            last = running[-1:]
            yield running[1:]

    return spool(sums())


def bulk_zeros(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(size,)` zeros to read and write at random. On the CPU, those beyond the budget are mapped from disk.

    Workers that are forked afterwards must only read them.
    """
    length = size * dtype.itemsize
    if device.type != "cpu" or length < _HUGE_PAGE:
        return torch.zeros(size, dtype=dtype, device=device)
    if length > memory_bytes() // _SHARE_FOR_TABLE:
        with TemporaryFile(dir=scratch_directory()) as file:
            # Writing finds a full disk now. In a mapping, that would kill the process.
            file.writelines(bytes(_HUGE_PAGE) for _ in range(0, length, _HUGE_PAGE))
            file.flush()
            return torch.frombuffer(mmap.mmap(file.fileno(), length), dtype=dtype)
    pages = mmap.mmap(-1, length, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # Huge pages make random access faster, where there are any.
        pages.madvise(mmap.MADV_HUGEPAGE)
    return torch.frombuffer(pages, dtype=dtype)


class _Column:
    """A growing tensor. One that `is_running` holds prefix sums, so each part goes on from the last."""

    def __init__(self, first: Tensor, is_running: bool) -> None:
        self._stream: IO[bytes] = io.BytesIO()
        self._empty = first.new_empty(0, *first.shape[1:])
        self._is_running, self._total, self._rows = is_running, 0, 0

    @property
    def size(self) -> int:
        return self._stream.tell()

    def append(self, values: Tensor) -> None:
        values = values.to(self._empty.dtype)
        if self._is_running:
            values = values[min(self._rows, 1) :] + self._total
            self._total = int(values[-1]) if len(values) else self._total
        self._stream.write(as_bytes(values))
        self._rows += len(values)

    def move_to_disk(self) -> None:
        if isinstance(self._stream, io.BytesIO):
            # A file without a name lives as long as its mapping, and a kill leaves nothing behind.
            held, self._stream = self._stream, TemporaryFile(dir=scratch_directory())  # noqa: SIM115
            self._stream.write(held.getbuffer())

    def finish(self) -> Tensor:
        shape = self._rows, *self._empty.shape[1:]
        if self.size == 0:
            self._stream.close()
            return self._empty.new_empty(shape)
        if isinstance(self._stream, io.BytesIO):
            return torch.frombuffer(self._stream.getbuffer(), dtype=self._empty.dtype).view(shape)
        with self._stream as file:
            file.flush()
            return torch.frombuffer(mmap.mmap(file.fileno(), 0), dtype=self._empty.dtype).view(shape)
