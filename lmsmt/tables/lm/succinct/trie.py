"""The trie in LOUDS, without its root and without the leaves of the highest order (the paper's section 3.1).

Nodes are numbered level by level, and the first ones are the words. Each writes a bit for each of its
children, and then the opposite bit. The paper's children are ones. Here they are zeros, so the frequent
search is the faster one.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.tables.lm.succinct.bits import Bits, Integers

ABSENT = -1


@dataclass(frozen=True)
class Trie:
    """A trie of n-grams in LOUDS. The children of a node are sorted by their words."""

    shape: Bits
    words: Integers  # The last word of each node beyond the unigrams.
    levels: Tensor  # (order + 1,): the first node of each order, and the number of all

    def first_child(self, nodes: Tensor) -> Tensor:
        """The first child of each of `nodes` (equation 4). Its children end where the next node's start."""
        return (self.shape.select((nodes - 1).clamp(min=0)) + 1 - nodes) * (nodes > 0) + self.levels[1]

    def parent(self, nodes: Tensor) -> Tensor:
        """The parent of each of `nodes` (equation 3), which must lie beyond the unigrams."""
        return self.shape.select(nodes - self.levels[1], bit=0) - nodes + self.levels[1]


@has_kernel("lmsmt.tables.lm.succinct.compiled")
def children_of(trie: Trie, nodes: Tensor, words: Tensor) -> Tensor:
    """The child of each of `nodes: (query,)` for one of `words: (query,)`. Node or child may be ABSENT."""
    found, rows = torch.full_like(nodes, ABSENT), pick((nodes != ABSENT) & (nodes < trie.levels[-2]))
    # Binary search among each node's children, for all queries at once. `rows` are those still searching.
    low, high = (trie.first_child(take(nodes, rows) + step) for step in range(2))
    while len(going := pick(low < high)):
        rows, low, high = (take(each, going) for each in (rows, low, high))
        middle = (low + high) // 2
        excess = trie.words[middle - trie.levels[1]] - take(words, rows)
        found.index_copy_(0, rows, middle.where(excess == 0, ABSENT))
        low, high = low.where(excess > 0, middle + 1), high.where(excess < 0, middle)
    return found


@has_kernel("lmsmt.tables.lm.succinct.compiled")
def has_children(trie: Trie, nodes: Tensor) -> Tensor:
    """`(query,)`: whether a longer n-gram starts with each of `nodes: (query,)`, which may be ABSENT."""
    is_inner = (nodes != ABSENT) & (nodes < trie.levels[-2])
    if not is_inner.any():
        return is_inner
    return is_inner & (trie.first_child(nodes * is_inner + 1) > trie.first_child(nodes * is_inner))


@has_kernel("lmsmt.tables.lm.succinct.compiled")
def words_of(trie: Trie, nodes: Tensor) -> Tensor:
    """`(query, order)`: the words of each node, with ABSENT before them."""
    table = nodes.new_full((len(nodes), len(trie.levels) - 1), ABSENT)
    rows = torch.arange(len(nodes), device="cpu")
    # Climb to the parents, and fill the table from the right. A unigram's node is its word; the others then
    # overwrite their node with their last word.
    for column in reversed(range(table.shape[1])):
        table[rows, column] = nodes
        longer = pick(nodes >= trie.levels[1])
        rows, nodes = take(rows, longer), take(nodes, longer)
        table[rows, column] = trie.words[nodes - trie.levels[1]]
        nodes = trie.parent(nodes)
    return table
