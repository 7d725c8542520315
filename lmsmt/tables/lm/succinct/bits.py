"""Bit strings in which the n-th one can be found, and the integers of variable length that they delimit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import blank, kept, stretches
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import expand, take

BLOCK = 32
"""The bytes that share one entry of the index."""

_BITS = (torch.arange(256, device="cpu")[:, None] >> torch.arange(8, device="cpu")) & 1
ONES = _BITS.sum(1).to(torch.uint8)
"""`(byte,)`: how many ones each value of a byte has."""
PLACES = (1 - _BITS).argsort(dim=1, stable=True).to(torch.uint8).flatten()
"""`(byte * 8,)`: at `8 * byte + n`, the position of that byte's n-th one, counted from 0."""


@dataclass(frozen=True)
class Bits:
    """A bit string with an index for `select`. The first bit is the lowest of the first byte."""

    data: Tensor  # (block, BLOCK)
    before: Tensor  # (block,): the ones in all earlier blocks

    @classmethod
    def of(cls, parts: Iterable[Tensor]) -> "Bits":
        """Pack and index the `(bit,)` flags of all `parts`, in order."""
        packed = spool(_packed(parts))
        # There is always some padding, which is zeros.
        data = blank(len(packed) // BLOCK + 1, BLOCK, dtype=torch.uint8)
        data.view(-1)[: len(packed)] = packed
        before = blank(len(data) + 1, dtype=torch.int64)
        for blocks in stretches(len(data)):
            ones = torch.from_numpy(ONES.numpy()[data[blocks].numpy()].sum(1, dtype=np.int64))
            before[1:][blocks] = before[blocks.start] + ones.cumsum(0)
        return cls(data, before[:-1])

    def select(self, ranks: Tensor, bit: int = 1) -> Tensor:
        """The position of the one, or the zero, that has `ranks: (query,)` of its kind before it."""
        # Find the block by the running counts, (query,).
        before = (
            self.before if bit else 8 * BLOCK * torch.arange(len(self.before), device="cpu") - self.before
        )
        block = torch.searchsorted(before, ranks, right=True) - 1
        # (query, BLOCK): the block's bytes, inverted if a zero is wanted.
        data = take(self.data, block).int() ^ (0 if bit else 255)
        ones, ranks = take(ONES, data), (ranks - take(before, block))[:, None]
        # Find the byte within the block, and then the bit within the byte. Both are (query, 1).
        sums = ones.cumsum(1)
        byte = (sums <= ranks).sum(1, keepdim=True)
        inner = take(PLACES, 8 * data.gather(1, byte) + ranks - (sums - ones).gather(1, byte))
        return 8 * BLOCK * block + (8 * byte + inner)[:, 0]


def _packed(parts: Iterable[Tensor]) -> Iterator[Tensor]:
    """The `(bit,)` flags of all `parts` as `(byte,)` tensors. Only the very last byte is filled up."""
    waiting = np.zeros(0, dtype=bool)
    for part in parts:
        flags = np.concatenate([waiting, part.numpy()])
        whole, waiting = np.split(flags, [len(flags) // 8 * 8])
        yield torch.from_numpy(np.packbits(whole, bitorder="little"))
    yield torch.from_numpy(np.packbits(waiting, bitorder="little"))


def runs_of(lengths: Tensor) -> Tensor:
    """`(bit,)`: for each of `lengths: (run,)`, so many zeros and then a one."""
    ends = (lengths + 1).cumsum(0) - 1
    return torch.zeros(int(lengths.sum()) + len(lengths), dtype=torch.bool, device="cpu").index_fill_(
        0, ends, True
    )


def _encoded(values: Tensor) -> tuple[Tensor, Tensor]:
    """Two `(byte,)` tensors: the bytes that `values: (integer,)` need, and whether each is a last one."""
    sizes = 1 + torch.bucketize(values, values.new_tensor([2**8, 2**16, 2**24]), right=True)
    rows, places = expand(sizes)
    following = take(sizes, rows) - 1 - places
    return (take(values, rows) >> 8 * following).to(torch.uint8), following == 0


@dataclass(frozen=True)
class Integers:
    """An array of integers, each in as few bytes as it needs, the highest first (the paper's Figure 3)."""

    data: Tensor  # (byte,)
    ends: Bits  # A one for the last byte of each.

    @classmethod
    def of(cls, parts: Iterable[Tensor]) -> "Integers":
        """Encode the `(integer,)` values of all `parts`, in order. They must be below `2 ** 32`."""
        data, ends = spool(map(_encoded, parts))
        return cls(kept(data), Bits.of(ends[rows] for rows in stretches(len(ends))))

    def __getitem__(self, rows: Tensor) -> Tensor:
        """`(query,)`: the integers at `rows: (query,)`."""
        start, last = (self.ends.select((rows - 1).clamp(min=0)) + 1) * (rows > 0), self.ends.select(rows)
        # (query, 4): read four bytes back from the last, and mask those that belong to an earlier integer.
        shifts = torch.arange(4, device="cpu")
        places = last[:, None] - shifts
        return (take(self.data, places.clamp(min=0)).long() * (places >= start[:, None]) << 8 * shifts).sum(1)
