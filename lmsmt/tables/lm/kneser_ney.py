"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), without pruning."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.sorting import sorted_groups
from lmsmt.base.io.spool import spool
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count, first_rows
from lmsmt.corpus.vocabulary import BEGIN, Vocabulary
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams, wrap_in_markers

FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_OCCURRENCES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Counts(Record):
    """The distinct n-grams of one order. `prefix` and `suffix` are rows of the order below."""

    words: Tensor  # (ngram, order)
    count: Tensor  # (ngram,)
    prefix: Tensor  # (ngram,)
    suffix: Tensor  # (ngram,)


@dataclass(frozen=True)
class _Occurrences(Record):
    """The occurrences of n-grams of one order in a text. Each field is `(occurrence,)`."""

    key: Tensor  # The row of the prefix, and the last word.
    end: Tensor  # The position of that word.


def estimate(sentences: Sequence[Sequence[str]], order: int) -> BackoffModel:
    """Estimate a model of the given order from tokenised sentences."""
    require(len(sentences) > 0, "There is no text to estimate a language model from. Give monolingual text.")
    vocabulary = Vocabulary.from_sentences(sentences)
    levels = _count(wrap_in_markers(vocabulary.encode(sentences)), len(vocabulary), order)
    probabilities: list[Tensor] = []
    backoffs: list[Tensor] = []
    too_few = False
    # The unigrams back off to a uniform choice among all words but <s>.
    lower = torch.tensor([1 / (len(vocabulary) - 1)], dtype=torch.float64, device="cpu")
    # From the unigrams up. `lower` is (context,): the probability of each n-gram of the order below.
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        # (ngram,): the counts, and the discount of each, which is estimated from the counts of counts.
        counts = _adjusted_counts(level, higher)
        discounts = estimate_discounts(count(counts.clamp(max=5), 6).tolist())
        too_few |= discounts is None
        discount = lower.new_tensor(discounts or FALLBACK_DISCOUNTS)[counts.clamp(max=3)]
        # (context,): each context's count, and the share of it that discounting frees for backing off.
        total = torch.zeros_like(lower).index_add_(0, level.prefix, counts.double())
        freed = torch.zeros_like(lower).index_add_(0, level.prefix, discount)
        backoff = torch.where(total > 0, freed / total, 1.0)
        # (ngram,): the discounted estimate, interpolated with that of the n-gram without its first word.
        lower = (counts - discount) / total[level.prefix] + backoff[level.prefix] * lower[level.suffix]
        probabilities.append(lower.log().float())
        backoffs.append(backoff.log().float())
    if too_few:
        log.warning("The text is too small to estimate Kneser-Ney discounts; using 0.5, 1 and 1.5.")
    probabilities[0][BEGIN] = 0.0  # <s> is given, never predicted.
    # A back-off weight is stored with its context, which is one order lower. The top order has none.
    rows = zip(levels, probabilities, [*backoffs[1:], torch.zeros_like(probabilities[-1])], strict=True)
    # Building the trie takes much memory, so the lists of a large model wait on disk.
    orders = [spool([Ngrams(level.words, given, left)]) for level, given, left in rows]
    return BackoffModel(
        vocabulary, orders, [torch.stack([each.prefix, each.suffix]).int() for each in levels[1:]]
    )


def estimate_discounts(seen: Sequence[int]) -> tuple[float, ...] | None:
    """The discounts for counts of 0, 1, 2 and more, if `seen[k]` items occur k times. None if too few do."""
    if 0 in seen[1:4]:
        return None
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = [k - (k + 1) * ratio * seen[k + 1] / seen[k] for k in (1, 2, 3)]
    return (0.0, *discounts) if min(discounts) > 0 else None


def _count(text: Ragged, vocabulary_size: int, order: int) -> list[_Counts]:
    """The distinct n-grams of `text` with their raw counts, for each order from 1 to `order`."""
    unigrams = torch.arange(vocabulary_size, device="cpu")
    empty = torch.zeros_like(unigrams)
    levels = [_Counts(unigrams[:, None].int(), count(text.values, vocabulary_size), empty, empty)]
    ending_at = text.values  # (position,): the row of the n-gram that ends here
    for length in range(2, order + 1):
        level, ending_at = _count_longer(text, pick(text.positions >= length - 1), ending_at, levels[-1])
        levels.append(level)
    return levels


def _count_longer(text: Ragged, ends: Tensor, shorter_at: Tensor, shorter: _Counts) -> tuple[_Counts, Tensor]:
    """Count the n-grams that end at `ends: (occurrence,)`, and give the row of the one at each position.

    `shorter` is the order below, and `shorter_at: (position,)` the row of its n-gram that ends at each
    position.
    """
    ending_at = torch.zeros_like(shorter_at)

    def distinct(found: _Occurrences, before: int) -> _Counts:
        # `found` is sorted by key, and `before` n-grams came in earlier parts. `keys` is (ngram,).
        keys, rows, counts = found.key.unique_consecutive(return_inverse=True, return_counts=True)
        ending_at.index_copy_(0, found.end, before + rows)
        prefix, last = keys >> 32, keys & 0xFFFFFFFF
        words = torch.cat([take(shorter.words, prefix), last[:, None].int()], dim=1)
        # The suffix is the shorter n-gram that ends at the same position as any one occurrence.
        return _Counts(words, counts, prefix, take(shorter_at, take(found.end, first_rows(rows, len(keys)))))

    # An n-gram is the shorter one that ends a word earlier, and one more word. Sorting brings equals
    # together.
    occurrences = (
        _Occurrences((take(shorter_at, part - 1) << 32) + take(text.values, part), part)
        for part in ends.split(_OCCURRENCES_AT_ONCE)
    )
    parts = [distinct(_Occurrences(ends[:0], ends[:0]), 0)]  # Sentences may all be shorter than the order.
    for found in sorted_groups(occurrences, "key"):
        parts.append(distinct(found, sum(map(len, parts))))
    return spool(parts), ending_at


def _adjusted_counts(level: _Counts, higher: _Counts | None) -> Tensor:
    """`(ngram,)`: the counts that Kneser-Ney smooths. The top order keeps its raw counts.

    Below it, an n-gram counts once for each distinct word before it. Nothing precedes `<s>`, so an n-gram
    that starts with it keeps its raw count, and `<s>` alone gets 0.
    """
    counts = level.count if higher is None else count(higher.suffix, len(level))
    starts_sentence = level.words[:, 0] == BEGIN
    return torch.where(starts_sentence, level.count if level.words.shape[1] > 1 else 0, counts)
