"""Numbering the n-grams of all orders as the nodes of one trie, each linked to its prefix and its suffix."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.spilling.columns import blank, stretches
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import first_with_same_key
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.corpus.vocabulary import END
from lmsmt.tables.lm.ngrams import MAX_NGRAMS, TOO_MANY_NGRAMS, BackoffModel, Ngrams


@dataclass(frozen=True)
class Nodes:
    """The root, which is node 0, and then the n-grams of each order in turn. Each tensor is `(node,)`."""

    levels: list[slice]  # The nodes of each order.
    prefix: Tensor
    suffix: Tensor
    last_word: Tensor
    log_probability: Tensor
    log_backoff: Tensor

    def __len__(self) -> int:
        return len(self.prefix)

    @classmethod
    def of(cls, model: BackoffModel) -> "Nodes":
        """The nodes of a model that is `linked`."""
        bounds = list(accumulate([1, *map(len, model.orders)]))
        require(bounds[-1] <= MAX_NGRAMS, TOO_MANY_NGRAMS)
        levels = [slice(start, end) for start, end in pairwise(bounds)]
        prefix, suffix, last_word = (blank(bounds[-1], dtype=torch.int32) for _ in range(3))
        probability, backoff = (blank(bounds[-1], dtype=torch.float32) for _ in range(2))
        nodes = cls(levels, prefix, suffix, last_word, probability, backoff)
        # A link becomes the node of its row in the order below. Unigrams keep theirs to the root.
        for (below, level), links in zip(pairwise(levels), model.links or [], strict=True):
            for column, rows in zip((prefix, suffix), links, strict=True):
                column[level].copy_(rows).add_(below.start)
        for ngrams, level in zip(model.orders, levels, strict=True):
            last_word[level] = ngrams.words[:, -1]
            probability[level] = ngrams.log_probability
            if level is not levels[-1]:
                backoff[level] = ngrams.log_backoff
            for part in stretches(level):
                # Nothing follows </s>, so its back-off would never be paid.
                backoff[part].masked_fill_(last_word[part] == END, 0.0)
                # An n-gram that pruning removed scores what its last word would without it.
                if (is_missing := probability[part].isnan()).any():
                    probability[part] = torch.where(is_missing, nodes.backed_off(part), probability[part])
        return nodes

    def backed_off(self, part: slice) -> Tensor:
        """`(node,)`: what the last word of each n-gram in `part` would score without that n-gram."""
        return take(self.log_probability, self.suffix[part]) + take(self.log_backoff, self.prefix[part])


def linked(model: BackoffModel) -> BackoffModel:
    """The model with its `links`, and with all the n-grams that those need."""
    return BackoffModel(model.vocabulary, *_link(model.orders)) if model.links is None else model


def _link(orders: list[Ngrams]) -> tuple[list[Ngrams], list[tuple[Tensor, Tensor]]]:
    """Find the row of each n-gram without its last word, and without its first.

    Pruning may have removed those. They are put back, with a probability of NaN to be filled in.
    """
    orders = list(orders)
    links: list[tuple[Tensor, Tensor]] = []
    for index in range(len(orders) - 1, 0, -1):
        lower, words = orders[index - 1], orders[index].words
        rows, missing = _find(lower.words, [words[:, :-1], words[:, 1:]])
        if len(missing):
            zeros = lower.log_backoff.new_zeros(len(missing))
            orders[index - 1] = Ngrams.concatenate([lower, Ngrams(missing, zeros + torch.nan, zeros)])
        links.insert(0, (rows[0], rows[1]))
    return orders, links


def _find(known: Tensor, wanted: list[Tensor]) -> tuple[Tensor, Tensor]:
    """`(table, ngram)`: the row of `known` for each n-gram of the `wanted` tables, all `(ngram, order)`.

    The second result holds the n-grams that must be appended to `known` for that.
    """
    # Look the n-grams up by their hashes. `hashes`, `rows` and `is_missing` are (table, ngram).
    keys, places = hash_table_rows(known).sort(stable=True)
    hashes = torch.stack([hash_table_rows(table) for table in wanted])
    rows, is_missing = torch.zeros_like(hashes), torch.ones_like(hashes, dtype=torch.bool)
    if len(known):
        found, is_there = find_sorted(keys, hashes)
        rows, is_missing = take(places, found), ~is_there
    # Number the distinct missing n-grams from the end of `known`, in the order in which they first come.
    first = first_with_same_key(hashes[is_missing])
    is_new = first == torch.arange(len(first), device=first.device)
    rows[is_missing] = len(known) + take(is_new.cumsum(0) - 1, first)
    return rows, torch.cat([table[flags] for table, flags in zip(wanted, is_missing, strict=True)])[is_new]
