"""Lexical weights (Koehn, Och and Marcu 2003).

No link leaves a block, so each word's factor is the same in every phrase pair that contains it.
A phrase's weight is then a difference of two prefix sums.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from lmsmt.base.io.spilling.sorting import count_keys
from lmsmt.base.io.spilling.spool import spooled_prefix_sums
from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.base.tensors.lookup import values_of
from lmsmt.base.tensors.packing import pack
from lmsmt.tables.align.links import AlignedBitext

_NULL = 0


def lexical_prefix_sums(corpus: AlignedBitext, side: int) -> Tensor:
    """`(word + 1,)`: running sums of the log of each word's mean probability, given its linked words.

    The words are those of the source for `side` 0, and of the target for 1.
    """
    given_words = (corpus.target, corpus.source)[side].values
    given_counts = given_words.new_zeros(int(given_words.max()) + 1, dtype=torch.int64)

    def counted() -> Iterator[Tensor]:
        for chunk in corpus.in_chunks():
            events = _Events(chunk, side)
            given_counts.add_(torch.bincount(events.all_given, minlength=len(given_counts)))
            yield events.keys

    known, pair_counts = count_keys(counted())

    def logs(events: _Events) -> Tensor:
        first, pair = distinct(events.keys)
        counts = take(values_of(known, pair_counts, take(events.keys, first)), pair)
        probability = counts.double() / take(given_counts, events.given)
        totals = probability.new_zeros(events.word_count).index_add_(0, events.ends, probability)
        return (totals / count(events.ends, events.word_count)).log()

    return spooled_prefix_sums(logs(_Events(chunk, side)) for chunk in corpus.in_chunks())


class _Events:
    """What generates the words of one side: each of their links, or else the null word."""

    def __init__(self, corpus: AlignedBitext, side: int) -> None:
        texts, links = (corpus.source.values, corpus.target.values), corpus.linked_words()
        words, given_words, ends, given_ends = texts[side], texts[1 - side], links[side], links[1 - side]
        unlinked = pick(count(ends, len(words)) == 0)
        self.word_count = len(words)
        self.ends = torch.cat([ends, unlinked])  # (event,): the place of the generated word
        self.given = torch.cat([take(given_words, given_ends), torch.full_like(unlinked, _NULL)])  # (event,)
        self.keys = pack(self.given, take(words, self.ends))  # (event,)
        # A given word without a link generates the null word, which takes its share of the probability.
        idle = take(given_words, pick(count(given_ends, len(given_words)) == 0))
        self.all_given = torch.cat([self.given, idle])
