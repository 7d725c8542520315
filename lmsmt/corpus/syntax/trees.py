"""How any span of a sentence relates to its tree, answered for many spans at once.

Here words and nodes are numbered through all sentences of a batch. Each question is a minimum over the
words of a span, so one table of running minima answers it for all spans.
"""

from collections.abc import Callable, Collection
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, first_rows, maximum
from lmsmt.base.tensors.hashing import append, hash_rows, mix, powers
from lmsmt.base.tensors.lookup import last_up_to
from lmsmt.base.tensors.scans import running_max
from lmsmt.corpus.syntax.tensors import Syntax, has_label

NONE = 0
"""The key of a label that is not there."""

_LIMIT = 2**31  # Above every number of a word or a node.


class Trees:
    """The parse trees of a batch, which answer questions about many spans at once.

    Methods take spans as two `(span,)` tensors, of their first word and of the word after their last.
    """

    def __init__(self, syntax: Syntax, sentences: Ragged) -> None:
        self.words = sentences.values
        self._sentences, nodes = sentences, syntax.nodes
        # Each is (node,).
        self.label = nodes.values[:, 0]
        self.start, self.end, self.head = (
            nodes.values[:, 1:4] + take(sentences.offsets, nodes.rows)[:, None]
        ).T.contiguous()
        self._nodes = torch.arange(len(self.label), device=self.label.device)
        self._is_root = nodes.values[:, 4] < 0
        self.parent = nodes.values[:, 4].clamp(min=0) + take(nodes.offsets, nodes.rows)  # A root is its own.
        self.word_node = maximum(self.start, self._nodes, len(self.words), 0)  # (word,)
        self.tag = take(self.label, self.word_node)  # (word,)

    def tabulate(self, function: Callable[["Trees", Tensor, Tensor], Tensor]) -> Ragged:
        """A table for `look_up` of what `function` gives for every span."""
        first, step = self._spans
        return Ragged.from_lengths(function(self, first, first + step + 1), self._sentences.remaining)

    def cover(self, start: Tensor, end: Tensor) -> Tensor:
        """The lowest node over each span. For one word, that is a phrase of it alone if there is one."""
        return self.look_up(self._covers, start, end)

    def is_constituent(self, start: Tensor, end: Tensor) -> Tensor:
        node = self.cover(start, end)
        return (take(self.start, node) == start) & (take(self.end, node) == end)

    def first_beside(self, node: Tensor, start: Tensor) -> Tensor:
        """The label of the highest node that starts where `node` does and ends by `start`, or NONE."""
        first = take(self.start, node)
        found = self.look_up(self._highest_from, first, start.maximum(first + 1))
        return take(self.label, found) * (start > first)

    def last_beside(self, node: Tensor, end: Tensor) -> Tensor:
        """The label of the highest node that ends where `node` does and starts at `end` or later, or NONE."""
        last = take(self.end, node)
        found = self._highest_to.at(last - 1, (last - end - 1).clamp(min=0))
        return take(self.label, found) * (end < last)

    def child_at(self, node: Tensor, word: Tensor) -> Tensor:
        """The child of each `node` that holds `word`. For a node without children it is some other node."""
        children, keys = self._children
        return take(children, last_up_to(keys, (node << 32) + word).clamp(min=0))

    @cached_property
    def attachment(self) -> Tensor:
        """`(word,)`: the node in which each word depends on another. For the root's head, the root."""
        return take(self.parent, first_rows(self.head, len(self.words)))

    @cached_property
    def rule(self) -> Tensor:
        """`(node,)`: a hash of each node's label and of those of its children."""
        children = self._children[0][: int((~self._is_root).sum())]
        sizes = count(take(self.parent, children), len(self._nodes))
        return mix(hash_rows(Ragged.from_lengths(take(self.label, children), sizes))) + self.label

    def path(self, lower: Tensor, upper: Tensor | None = None) -> Tensor:
        """A hash of the labels from each of the nodes `upper`, or from the root, down to `lower`."""
        depth, from_root = self._depths_and_paths
        if upper is None:
            return take(from_root, lower)
        # A path's hash is a polynomial in its labels, so the part above `upper` can be subtracted.
        above = take(from_root, upper) - mix(take(self.label, upper))
        return take(from_root, lower) - above * powers(take(depth, lower) - take(depth, upper))

    def matches_and_crossings(self, categories: Collection[str] | None) -> Ragged:
        """A table for `look_up`: whether each span is a phrase of the `categories`, and if it crosses one."""
        is_phrase = (take(self.word_node, self.start) != self._nodes) & has_label(self.label, categories)
        start, end = take(self.start, pick(is_phrase)), take(self.end, pick(is_phrase))
        first, step = self._spans
        last, size = first + step, len(self.words)
        # A phrase is crossed if it ends within the span and starts before it, or the other way round.
        earliest = take(-maximum(end, -start, size + 1, -_LIMIT + 1), last).masked_fill(step == 0, _LIMIT - 1)
        latest = take(maximum(start, end, size, 0), last) * (step > 0)
        crosses = (self._running_minima(earliest).values < first) | (
            self._running_minima(-latest).values < -last - 1
        )
        # Mark the spans that are such phrases. The values of the result are (span, 2).
        table = Ragged.from_lengths(torch.zeros_like(crosses), self._sentences.remaining)
        table.values.index_fill_(0, take(table.offsets, start) + end - start - 1, True)
        return table.with_values(torch.stack([table.values, crosses], dim=1))

    @staticmethod
    def look_up(table: Ragged, start: Tensor, end: Tensor) -> Tensor:
        """Each span's entry in a table with a row for each first word, and a place in it for each length."""
        return table.at(start, end - start - 1)

    @cached_property
    def _spans(self) -> tuple[Tensor, Tensor]:
        """The first word of every span, and its length less one."""
        return expand(self._sentences.remaining)

    def _running_minima(self, values: Tensor, lengths: Tensor | None = None) -> Ragged:
        """The minima of the prefixes of each word's row of `values`."""
        table = Ragged.from_lengths(values, self._sentences.remaining if lengths is None else lengths)
        floor = table.rows * 2 * _LIMIT  # Each row lies wholly below the one before.
        return table.with_values(floor - running_max(floor - values))

    @cached_property
    def _covers(self) -> Ragged:
        # Two neighbours meet at the parent of the highest node that starts with the second. Parents come
        # first, so of all such meetings within a span, the one with the least number is over it all.
        highest = -maximum(self.start, -self._nodes, len(self.words), -_LIMIT)
        above = take(self.parent, self.word_node)
        alone = torch.where(take(self.end - self.start, above) == 1, above, self.word_node)
        first, step = self._spans
        meetings = take(take(self.parent, highest), first + step)
        return self._running_minima(torch.where(step == 0, take(alone, first), meetings))

    @cached_property
    def _highest_from(self) -> Ragged:
        """For each first word and length, the highest node that starts there and is no longer."""
        return self._highest(self.start, self._sentences.remaining)

    @cached_property
    def _highest_to(self) -> Ragged:
        """For each last word and length, the highest node that ends there and is no longer."""
        return self._highest(self.end - 1, self._sentences.positions + 1)

    def _highest(self, word: Tensor, room: Tensor) -> Ragged:
        """For each word and length, the highest node that has that outer `word` and is no longer."""
        offsets = prefix_sums(room)
        places = take(offsets, word) + self.end - self.start - 1
        return self._running_minima(-maximum(places, -self._nodes, int(offsets[-1]), -_LIMIT + 1), room)

    @cached_property
    def _children(self) -> tuple[Tensor, Tensor]:
        """All nodes by parent and then by start, with the roots last, and the keys of that order."""
        keys, order = ((self.parent.masked_fill(self._is_root, _LIMIT - 1) << 32) + self.start).sort()
        return order, keys

    @cached_property
    def _depths_and_paths(self) -> tuple[Tensor, Tensor]:
        """Two `(node,)` tensors: each node's depth, and a hash of the labels from the root down to it."""
        depth, path = torch.zeros_like(self.label), mix(self.label)
        # Each round settles one more level of the trees.
        while True:
            deeper = (take(depth, self.parent) + 1) * ~self._is_root
            path = append(take(path, self.parent) * ~self._is_root, self.label)
            if torch.equal(deeper, depth):
                return depth, path
            depth = deeper
