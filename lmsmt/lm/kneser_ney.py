"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), without pruning."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.corpus.vocabulary import BEGIN, Vocabulary
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.lm.ngrams import BackoffModel, Ngrams, wrap_in_markers
from lmsmt.tensors import Ragged, Record, pick
from lmsmt.tensors.groups import count, first_rows

FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


@dataclass(frozen=True)
class _Counts(Record):
    """The distinct n-grams of one order. `prefix` and `suffix` are rows of the order below."""

    words: Tensor  # (ngram, order)
    count: Tensor  # (ngram,)
    prefix: Tensor  # (ngram,)
    suffix: Tensor  # (ngram,)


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
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        counts = _adjusted_counts(level, higher)
        discounts = estimate_discounts(counts)
        too_few |= discounts is None
        discount = lower.new_tensor(discounts or FALLBACK_DISCOUNTS)[counts.clamp(max=3)]
        total = torch.zeros_like(lower).index_add_(0, level.prefix, counts.double())
        freed = torch.zeros_like(lower).index_add_(0, level.prefix, discount)
        backoff = torch.where(total > 0, freed / total, 1.0)
        lower = (counts - discount) / total[level.prefix] + backoff[level.prefix] * lower[level.suffix]
        probabilities.append(lower)
        backoffs.append(backoff)
    if too_few:
        log.warning("The text is too small to estimate Kneser-Ney discounts; using 0.5, 1 and 1.5.")
    probabilities[0][BEGIN] = 1.0  # <s> is given, never predicted.
    rows = zip(levels, probabilities, [*backoffs[1:], torch.ones_like(lower)], strict=True)
    orders = [Ngrams(level.words, given.log().float(), left.log().float()) for level, given, left in rows]
    return BackoffModel(vocabulary, orders)


def estimate_discounts(counts: Tensor) -> tuple[float, ...] | None:
    """What to take from a count of 0, 1, 2 and more, or None if `counts: (item,)` are too few to tell."""
    seen = count(counts.clamp(max=5), 6).tolist()  # seen[k] items occur k times.
    if 0 in seen[1:4]:
        return None
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = [k - (k + 1) * ratio * seen[k + 1] / seen[k] for k in (1, 2, 3)]
    return (0.0, *discounts) if min(discounts) > 0 else None


def _count(text: Ragged, vocabulary_size: int, order: int) -> list[_Counts]:
    unigrams = torch.arange(vocabulary_size, device="cpu")
    empty = torch.zeros_like(unigrams)
    levels = [_Counts(unigrams[:, None], count(text.values, vocabulary_size), empty, empty)]
    ending_at = text.values  # (position,): the row of the n-gram that ends here
    for length in range(2, order + 1):
        ends = pick(text.positions >= length - 1)
        keys, rows, counts = (ending_at[ends - 1] * vocabulary_size + text.values[ends]).unique(
            return_inverse=True, return_counts=True
        )
        prefix, last = keys // vocabulary_size, keys % vocabulary_size
        words = torch.cat([levels[-1].words[prefix], last[:, None]], dim=1)
        levels.append(_Counts(words, counts, prefix, ending_at[ends[first_rows(rows, len(keys))]]))
        ending_at = torch.zeros_like(ending_at).index_copy_(0, ends, rows)
    return levels


def _adjusted_counts(level: _Counts, higher: _Counts | None) -> Tensor:
    """Below the top order, an n-gram counts once for each distinct word before it."""
    counts = level.count if higher is None else count(higher.suffix, len(level))
    starts_sentence = level.words[:, 0] == BEGIN
    return torch.where(starts_sentence, level.count if level.words.shape[1] > 1 else 0, counts)
