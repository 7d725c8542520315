"""The queries of `lmsmt.tables.lm.succinct.trie`, compiled for the CPU under the same names."""

from typing import Any

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.jit import cached
from lmsmt.tables.lm.succinct.bits import BLOCK, ONES, PLACES
from lmsmt.tables.lm.succinct.trie import ABSENT, Trie

_ONES, _PLACES = ONES.numpy().astype(np.int64), PLACES.numpy().astype(np.int64)


def children_of(trie: Trie, nodes: Tensor, words: Tensor) -> Tensor:
    return torch.from_numpy(_children(_arrays(trie), nodes.numpy(), words.numpy()))


def has_children(trie: Trie, nodes: Tensor) -> Tensor:
    return torch.from_numpy(_has_children(_arrays(trie), nodes.numpy()))


def words_of(trie: Trie, nodes: Tensor) -> Tensor:
    return torch.from_numpy(_words(_arrays(trie), nodes.numpy()))


def _arrays(trie: Trie) -> tuple[Any, ...]:
    shape, ends = (
        (each.data.view(-1).numpy(), each.before.numpy()) for each in (trie.shape, trie.words.ends)
    )
    return shape, ends, trie.words.data.numpy(), trie.levels.numpy()


@cached(nogil=True, inline="always")
def _select(bits: tuple[Any, ...], rank: int, bit: int, low: int = 0, high: int = 2**62) -> Any:
    """The position of the `bit` with `rank` of its kind before it, which must lie from `low` up to `high`."""
    data, before = bits
    block, size = low // (8 * BLOCK), min(high // (8 * BLOCK) + 1, len(before)) - low // (8 * BLOCK)
    # Find the block by binary search over the running counts, and then scan its bytes.
    while size > 1:
        middle = block + size // 2
        earlier = before[uint64(middle)] if bit else 8 * BLOCK * middle - before[uint64(middle)]
        block, size = middle if earlier <= rank else block, size - size // 2
    rank -= before[uint64(block)] if bit else 8 * BLOCK * block - before[uint64(block)]
    flip = 0 if bit else 255
    for place in range(BLOCK * block, BLOCK * (block + 1)):
        byte = np.int64(data[uint64(place)]) ^ flip
        if rank < _ONES[byte]:
            return 8 * place + _PLACES[8 * byte + max(rank, 0)]
        rank -= _ONES[byte]
    return 0


@cached(nogil=True, inline="always")
def _is_one(data: NDArray, position: int) -> bool:
    return data[uint64(position >> 3)] >> (position & 7) & 1 == 1


@cached(nogil=True, inline="always")
def _word(trie: tuple[Any, ...], row: int, low: int = 0, high: int = 2**62) -> tuple[Any, int]:
    """The word id in `row` of the trie's `words`, and the position of its last byte."""
    _, ends, data, _ = trie
    place = last = min(_select(ends, row, 1, low, high), len(data) - 1)
    word = np.int64(data[place])
    while place > 0 and not _is_one(ends[0], place - 1):
        place -= 1
        word |= np.int64(data[place]) << 8 * (last - place)
    return word, last


@cached(nogil=True, inline="always")
def _start(shape: tuple[Any, ...], node: int) -> int:
    """The position in the LOUDS bits at which those of `node` start."""
    return _select(shape, node - 1, 1) + 1 if node else 0


@cached(nogil=True)
def _children(trie: tuple[Any, ...], nodes: NDArray, words: NDArray) -> NDArray:
    shape, levels, found = trie[0], trie[3], np.full(len(nodes), ABSENT, np.int64)
    for query, node in enumerate(nodes):
        if node == ABSENT or node >= levels[-2]:
            continue
        # The node's children are the rows from `low` up to `high` of the words. Search them by halves.
        start = _start(shape, node)
        low, high = start - node, _select(shape, node, 1, start, start + levels[1]) - node
        first, last = 0, 2**62
        while low < high:
            middle = (low + high) // 2
            word, place = _word(trie, middle, first, last)
            if word == words[query]:
                found[query] = middle + levels[1]
                break
            low, high = (middle + 1, high) if word < words[query] else (low, middle)
            # A word takes at most four bytes, which bounds where the next select need look.
            first, last = max(place - 4 * max(middle - low, 0), 0), place + 4 * (high - middle)
    return found


@cached(nogil=True)
def _has_children(trie: tuple[Any, ...], nodes: NDArray) -> NDArray:
    shape, levels, found = trie[0], trie[3], np.zeros(len(nodes), np.bool_)
    for query, node in enumerate(nodes):
        found[query] = ABSENT < node < levels[-2] and not _is_one(shape[0], _start(shape, node))
    return found


@cached(nogil=True)
def _words(trie: tuple[Any, ...], nodes: NDArray) -> NDArray:
    shape, levels = trie[0], trie[3]
    table = np.full((len(nodes), len(levels) - 1), ABSENT, np.int64)
    for query, node in enumerate(nodes):
        column = table.shape[1] - 1
        while node >= levels[1] and column:
            table[query, column] = _word(trie, node - levels[1])[0]
            node, column = _select(shape, node - levels[1], 0) - node + levels[1], column - 1
        table[query, column] = node
    return table
