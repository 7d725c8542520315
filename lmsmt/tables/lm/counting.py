"""Counting the n-grams of a text, one order after another, within the memory budget."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.spilling.columns import blank, computed, kept, row_numbers, sorted_parts, stretches, summed
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import Record, pick, take
from lmsmt.corpus.vocabulary import BEGIN
from lmsmt.tables.lm.ngrams import MAX_NGRAMS, TOO_MANY_NGRAMS
from lmsmt.tables.lm.text import Text


@dataclass(frozen=True)
class Counts(Record):
    """The distinct n-grams of one order, sorted. `prefix` and `suffix` are rows of the order below."""

    words: Tensor  # (ngram, order)
    count: Tensor  # (ngram,)
    prefix: Tensor  # (ngram,)
    suffix: Tensor  # (ngram,)


@dataclass(frozen=True)
class _Occurrences(Record):
    """The occurrences of n-grams of one order in a text. Each field is `(occurrence,)`."""

    key: Tensor  # The row of the prefix times the size of the vocabulary, plus the last word.
    end: Tensor  # The position of that word.


@dataclass(frozen=True)
class _Found:
    """The distinct n-grams of one order, and where they occur."""

    prefix: Tensor  # (ngram,)
    last_word: Tensor  # (ngram,)
    count: Tensor  # (ngram,)
    suffix: Tensor  # (ngram,)
    end: Tensor  # (occurrence,): the position of its last word
    number: Tensor  # (occurrence,): the row of its n-gram, counted from 1


def count_ngrams(text: Text, order: int) -> list[Counts]:
    """The distinct n-grams of `text` with their raw counts, for each order from 1 to `order`."""
    words, size = text.ids.values, len(text.vocabulary)
    root = blank(size, dtype=torch.int32)
    levels = [Counts(row_numbers(slice(0, size))[:, None], text.counts, root, root)]
    # (position,): the n-gram of the latest order that ends here, counted from 1, or 0 if none does.
    ending_at = computed(len(words), lambda positions: words[positions] + 1)
    while len(levels) < order:
        found = spool(_find_longer(words, ending_at, size))
        levels.append(_as_counts(found, levels[-1]))
        if len(levels) < order:
            ending_at = summed(len(words), found.end, found.number.__getitem__)
        del found
    return levels


def _find_longer(words: Tensor, shorter_at: Tensor, vocabulary_size: int) -> Iterator[_Found]:
    """The n-grams that are one word longer than those of `shorter_at`, in order and in at least one part.

    `words` is the text. Both are `(position,)`.
    """
    position_type = torch.int32 if len(words) < 2**31 else torch.int64

    def occurrences(positions: slice) -> _Occurrences:
        # An n-gram is the shorter one that ends a word earlier, and one more word of the same sentence.
        shorter, last = shorter_at[:-1][positions], words[1:][positions]
        valid = pick((shorter > 0) & (last != BEGIN))
        keys = (take(shorter, valid).long() - 1) * vocabulary_size + take(last, valid)
        return _Occurrences(keys, (valid + (positions.start + 1)).to(position_type))

    def distinct(part: _Occurrences, before: int) -> _Found:
        # `part` is sorted by key, and `before` n-grams came in earlier parts. `keys` is (ngram,).
        keys, rows, counts = part.key.unique_consecutive(return_inverse=True, return_counts=True)
        require(before + len(keys) <= MAX_NGRAMS, TOO_MANY_NGRAMS)
        prefix = keys // vocabulary_size
        return _Found(
            prefix=prefix.int(),
            last_word=(keys - prefix * vocabulary_size).int(),
            count=counts.to(position_type),
            # The suffix is the shorter n-gram that ends at the same position as any one occurrence.
            suffix=take(shorter_at, take(part.end, counts.cumsum(0) - 1)) - 1,
            end=part.end,
            number=rows.add_(before + 1).int(),
        )

    yield distinct(occurrences(slice(0, 0)), 0)  # Sentences may all be shorter than the order.
    total = 0
    # Sorting brings equals together.
    for part in sorted_parts(map(occurrences, stretches(len(words))), "key", len(words)):
        yield (found := distinct(part, total))
        total += len(found.count)


def _as_counts(found: _Found, shorter: Counts) -> Counts:
    """The n-grams that were `found`, with all their words. `shorter` is the order below."""

    def words(rows: slice) -> Tensor:
        return torch.cat([take(shorter.words, found.prefix[rows]), found.last_word[rows, None]], dim=1)

    return Counts(
        computed(len(found.count), words), kept(found.count), kept(found.prefix), kept(found.suffix)
    )
