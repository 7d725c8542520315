"""Counting the n-grams that many translations share with their references, all at once."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count, first_with_same_key, maximum
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.corpus.vocabulary import Vocabulary

_LINES_AT_ONCE = 2000  # Their tensors then stay in the processor's cache.


class NgramCounter:
    """Counts the n-grams of lines, in the tokens that `split` gives, against their references."""

    def __init__(
        self, references: Sequence[Sequence[str]], split: Callable[[str], list[str]], longest: int
    ) -> None:
        tokens = list(map(split, chain.from_iterable(references)))
        self._split, self._longest, self._vocabulary = split, longest, Vocabulary.from_sentences(tokens)
        ids = self._vocabulary.encode(tokens)
        sentence = ids.values.new_tensor([row for row, each in enumerate(references) for _ in each])
        self._ngrams = ReferenceNgrams(ids, sentence, longest)
        self.reference_totals = self._totals(ids)  # (reference, order)

    def count(self, sentences: NDArray, lines: Sequence[str]) -> tuple[NDArray, NDArray]:
        """Two `(line, order)` arrays, for `sentences: (line,)`: the clipped matches, and all n-grams."""
        matches, totals = [], []
        for start in range(0, len(lines), _LINES_AT_ONCE):
            rows = slice(start, start + _LINES_AT_ONCE)
            ids = self._vocabulary.encode(map(self._split, lines[rows]))
            matches.append(self._ngrams.matches(ids, torch.from_numpy(sentences[rows])).numpy())
            totals.append(self._totals(ids))
        return np.vstack(matches), np.vstack(totals)

    def _totals(self, text: Ragged) -> NDArray:
        return np.maximum(text.lengths.numpy()[:, None] - np.arange(self._longest), 0)


class ReferenceNgrams:
    """The n-grams of each sentence's references, as a trie whose roots are the sentences."""

    def __init__(self, references: Ragged, sentence: Tensor, longest: int) -> None:
        """Index the word ids `references`. `sentence: (reference,)` says which sentence each belongs to."""
        self._tables: list[HashTable] = []
        self._allowed: list[Tensor] = []  # For each order, the most that one reference has of each node.
        ends, nodes = _roots(references, sentence)
        for _ in range(longest):
            # An n-gram is its prefix's node and its last word. Number the distinct ones from 1, as 0 is
            # absent. `ends` and `nodes` are (occurrence,).
            keys, nodes = ((nodes << 32) + take(references.values, ends)).unique(return_inverse=True)
            nodes += 1
            self._tables.append(HashTable.build(keys, torch.arange(1, len(keys) + 1, device=keys.device)))
            self._allowed.append(maximum(nodes, _occurrences(references, ends, nodes), len(keys) + 1, 0))
            ends, nodes = _one_word_on(references, ends, nodes)

    def matches(self, text: Ragged, sentence: Tensor) -> Tensor:
        """`(row, order)`: the n-grams of each row of `text`, counted as often as one reference has them."""
        return torch.stack(list(self._matches(text, sentence)), dim=1)

    def _matches(self, text: Ragged, sentence: Tensor) -> Iterator[Tensor]:
        ends, nodes = _roots(text, sentence)
        for table, allowed in zip(self._tables, self._allowed, strict=True):
            # Extend each match by one word, and keep those that a reference has. Both are (occurrence,).
            nodes = table((nodes << 32) + take(text.values, ends))
            found = pick(nodes)
            ends, nodes = take(ends, found), take(nodes, found)
            # Clip each n-gram's count in its row, and sum by row.
            clipped = _occurrences(text, ends, nodes).minimum(take(allowed, nodes))
            yield ends.new_zeros(len(text)).scatter_add_(0, take(text.rows, ends), clipped)
            ends, nodes = _one_word_on(text, ends, nodes)


def _roots(text: Ragged, sentence: Tensor) -> tuple[Tensor, Tensor]:
    """Two `(n-gram,)` tensors of the unigrams: each one's place in `text.values`, and its root node."""
    return torch.arange(len(text.values), device=sentence.device), take(sentence, text.rows)


def _one_word_on(text: Ragged, ends: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    """Move the `(n-gram,)` ends one word on, and drop the n-grams that have reached the end of their row."""
    kept = pick(ends + 1 < take(text.offsets[1:], take(text.rows, ends)))
    return take(ends, kept) + 1, take(nodes, kept)


def _occurrences(text: Ragged, ends: Tensor, nodes: Tensor) -> Tensor:
    """`(n-gram,)`: how often each n-gram occurs in its row, at its first occurrence, and 0 at the others."""
    return count(first_with_same_key((take(text.rows, ends) << 32) + nodes), len(nodes))
