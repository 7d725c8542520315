"""64-bit hashes of integers and of sequences. All arithmetic wraps around.

A sequence's hash is a sum over its words, so `mix` it before adding anything else to it.
Stored models depend on these exact functions: changing one changes the storage format.
"""

from collections.abc import Iterator
from functools import reduce

import torch
from torch import Tensor

from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.ragged import Ragged
from lmsmt.base.tensors.record import pick, take

BASE = 0x5851F42D4C957F2D
MIXERS = (0x2545F4914F6CDD1D, 0x369DEA0F31A53F85)


@has_kernel("lmsmt.base.tensors.compiled")
def mix(values: Tensor) -> Tensor:
    """Scatter integers over 64 bits, so that sums of the results rarely collide."""
    values = values.long() + 1
    for multiplier in MIXERS:
        values *= multiplier
        values ^= (values >> 32).bitwise_and_(0xFFFFFFFF)
    return values


def unsigned(hashes: Tensor) -> Tensor:
    """`hashes` without the sign bit, so that they can be keys of a `HashTable`."""
    return hashes & (2**63 - 1)


def append(hashes: Tensor, words: Tensor) -> Tensor:
    """The hashes of sequences after one more word each. The empty sequence has hash 0."""
    return hashes * BASE + mix(words)


@has_kernel("lmsmt.base.tensors.compiled")
def fold_into(hashes: Tensor, values: Tensor) -> Tensor:
    """A quick `append` for keys that are never stored. It changes `hashes: (row,)` in place."""
    return hashes.add_(values).mul_(BASE)


def powers(exponents: Tensor) -> Tensor:
    """`BASE ** exponents`, for joining sequences: `hash(a + b) = hash(a) * powers(len(b)) + hash(b)`."""
    table = exponents.new_full((int(exponents.max()) + 1 if len(exponents) else 1,), BASE)
    table[:1].fill_(1)
    return take(torch.cumprod(table, 0), exponents)


def hash_rows(sequences: Ragged) -> Tensor:
    """`(row,)`: the hash of each whole row, as `append` would build it word by word."""
    return sequences.sum(mix(sequences.values) * powers(sequences.remaining - 1))


def running_hashes(words: Tensor, longest: int) -> Iterator[Tensor]:
    """For each length from 1, `(word,)`: the hash of so many `words` from each on. The last wrap around."""
    mixed = hashes = mix(words)
    for length in range(1, longest + 1):
        yield hashes
        hashes = hashes * BASE + mixed.roll(-length)


def hash_spans(sequences: Ragged, longest: int) -> Iterator[tuple[Tensor, Tensor]]:
    """For each length from 1, two `(span,)` tensors: where in `values` each span starts, and its hash."""
    remaining = sequences.remaining
    for length, hashes in enumerate(running_hashes(sequences.values, longest), 1):
        starts = pick(remaining >= length)
        yield starts, take(hashes, starts)


def hash_table_rows(table: Tensor) -> Tensor:
    """`(row,)`: `hash_rows` for rows of one length, `table: (row, length)`."""
    return reduce(append, table.unbind(1), table.new_zeros(len(table), dtype=torch.int64))
