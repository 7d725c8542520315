"""A number for each node: a float or the code of a bin, and perhaps in compressed blocks (section 3.3)."""

import threading
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.spilling.columns import blank, computed, kept
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.io.storage import as_bytes
from lmsmt.base.tensors import Ragged, pick, take

BINS = 256
_BLOCK = 8192  # In bytes.
_OPEN_BLOCKS = 1024
_SAMPLE = 1_000_000

_lock = threading.Lock()


@dataclass(frozen=True)
class Values:
    """A number for each node. `offsets` is empty unless they are compressed, and `bins` unless quantised."""

    data: Tensor  # (byte,)
    offsets: Tensor  # (block + 1,): where each compressed block starts
    bins: Tensor  # (order * BINS,): the value of each code

    @classmethod
    def of(cls, levels: Sequence[Tensor], quantize: bool, compress: bool) -> "Values":
        """Store the `(node,)` values of each order, as floats or as codes of one byte."""
        bins = torch.zeros(0, device="cpu")
        if quantize and levels:
            codebooks = list(map(_codebook, levels))
            levels = list(map(_codes, levels, codebooks))
            bins = torch.cat(codebooks)
        data = blank(sum(level.nbytes for level in levels), dtype=torch.uint8)
        if len(data):
            torch.cat(list(levels), out=data.view(levels[0].dtype))
        if not (compress and len(data)):
            return cls(data, bins[:0].long(), bins)
        blocks = spool(_compressed(data[start : start + _BLOCK]) for start in range(0, len(data), _BLOCK))
        return cls(kept(blocks.values), blocks.offsets, bins)

    def __call__(self, nodes: Tensor, orders: Tensor) -> Tensor:
        """`(query,)`: the values of `nodes: (query,)`, whose `orders: (query,)` count from 0."""
        kind = torch.uint8 if len(self.bins) else torch.float32
        found = self._from_blocks(nodes, kind) if len(self.offsets) else take(self.data.view(kind), nodes)
        return take(self.bins, orders * BINS + found) if len(self.bins) else found

    @cached_property
    def _open(self) -> tuple[Tensor, Tensor]:
        """A cache of decompressed blocks, `(slot, byte)`, and the number of the block in each slot.

        A block can lie in only one slot.
        """
        with torch.inference_mode(False):
            size = min(_OPEN_BLOCKS, len(self.offsets) - 1)
            return self.data.new_empty(size, _BLOCK), self.offsets.new_full((size,), -1)

    def _from_blocks(self, nodes: Tensor, kind: torch.dtype) -> Tensor:
        """`(query,)`: the floats or codes of `nodes: (query,)`, from the compressed blocks."""
        pages, held = self._open
        found, rows = torch.empty_like(nodes, dtype=kind), torch.arange(len(nodes), device="cpu")
        size = _BLOCK // kind.itemsize
        with _lock:
            while len(rows):
                # Read all from the cache. Those whose block was not there are read again once it is.
                blocks = take(nodes, rows) // size
                found[rows] = take(pages.view(kind).view(-1), take(nodes, rows) % (size * len(held)))
                missing = pick(take(held, blocks % len(held)) != blocks)
                for place, block in {
                    each % len(held): each for each in take(blocks, missing).unique().tolist()
                }.items():
                    content = self._unpacked(block)
                    pages[place, : len(content)], held[place] = content, block
                rows = take(rows, missing)
        return found

    def _unpacked(self, block: int) -> Tensor:
        start, end = self.offsets[block : block + 2].tolist()
        try:
            return torch.frombuffer(
                bytearray(zlib.decompress(as_bytes(self.data[start:end]))), dtype=torch.uint8
            )
        except zlib.error as error:
            raise LmsmtError(
                f"A block of the language model is damaged ({error}). Copy or build it again."
            ) from None


def _compressed(block: Tensor) -> Ragged:
    """One row with the compressed form of `block: (byte,)`."""
    packed = torch.frombuffer(bytearray(zlib.compress(as_bytes(block), 9)), dtype=torch.uint8)
    return Ragged(packed, torch.tensor([0, len(packed)], device="cpu"))


def _codes(values: Tensor, codebook: Tensor) -> Tensor:
    """`(node,)`: the nearest bin of `codebook: (bin,)` to each of `values: (node,)`."""
    borders = (codebook[1:] + codebook[:-1]) / 2
    return computed(len(values), lambda rows: torch.bucketize(values[rows], borders).to(torch.uint8))


def _codebook(values: Tensor) -> Tensor:
    """`(bin,)`: the means of bins with equally many distinct values (Federico and Cettolo 2007), and 0."""
    distinct = torch.cat([values[:: 1 + len(values) // _SAMPLE], values.new_zeros(1)]).unique()
    means = [each.mean() for each in distinct.tensor_split(BINS - 1) if len(each)]
    return torch.stack([*means, *[distinct.new_zeros(())] * (BINS - len(means))]).sort().values
