"""Bit strings in which the n-th one can be found, and the integers of variable length that they delimit."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.tensors import expand, prefix_sums, take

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
        packed = np.packbits(np.concatenate([each.numpy() for each in parts]), bitorder="little")
        data = torch.from_numpy(np.pad(packed, (0, BLOCK - len(packed) % BLOCK))).view(-1, BLOCK)
        return cls(
            data, prefix_sums(torch.from_numpy(ONES.numpy()[data.numpy()].sum(1, dtype=np.int64)))[:-1]
        )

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


def runs_of(lengths: Tensor) -> Tensor:
    """`(bit,)`: for each of `lengths: (run,)`, so many zeros and then a one."""
    ends = (lengths + 1).cumsum(0) - 1
    return torch.zeros(int(lengths.sum()) + len(lengths), dtype=torch.bool, device="cpu").index_fill_(
        0, ends, True
    )


@dataclass(frozen=True)
class Integers:
    """An array of integers, each in as few bytes as it needs, the highest first (the paper's Figure 3)."""

    data: Tensor  # (byte,)
    ends: Bits  # A one for the last byte of each.

    @classmethod
    def of(cls, parts: Iterable[Tensor]) -> "Integers":
        """Encode the `(integer,)` values of all `parts`, in order. They must be below `2 ** 32`."""
        data, ends = [], []
        for values in parts:
            sizes = 1 + torch.bucketize(values, values.new_tensor([2**8, 2**16, 2**24]), right=True)
            rows, places = expand(sizes)
            data.append((take(values, rows) >> 8 * (take(sizes, rows) - 1 - places)).to(torch.uint8))
            ends.append(runs_of(sizes - 1))
        return cls(torch.cat(data), Bits.of(ends))

    def __getitem__(self, rows: Tensor) -> Tensor:
        """`(query,)`: the integers at `rows: (query,)`."""
        start, last = (self.ends.select((rows - 1).clamp(min=0)) + 1) * (rows > 0), self.ends.select(rows)
        # (query, 4): read four bytes back from the last, and mask those that belong to an earlier integer.
        shifts = torch.arange(4, device="cpu")
        places = last[:, None] - shifts
        return (take(self.data, places.clamp(min=0)).long() * (places >= start[:, None]) << 8 * shifts).sum(1)
