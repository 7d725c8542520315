"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), without pruning."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.spilling.columns import blank, computed, counted, stretches
from lmsmt.base.progress import log
from lmsmt.base.tensors import take
from lmsmt.corpus.vocabulary import BEGIN
from lmsmt.tables.lm.counting import Counts, count_ngrams
from lmsmt.tables.lm.ngrams import BackoffModel, Ngrams
from lmsmt.tables.lm.text import Text

FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


def estimate(sentences: Iterable[Sequence[str]], order: int) -> BackoffModel:
    """Estimate a model of the given order from tokenised sentences, which are read once.

    The work keeps within the memory budget, and the lists of a large model are mapped from disk.
    """
    text = Text.of(sentences)
    require(len(text.ids) > 0, "There is no text to estimate a language model from. Give monolingual text.")
    vocabulary, levels = text.vocabulary, count_ngrams(text, order)
    del text
    probabilities: list[Tensor] = []
    backoffs: list[Tensor] = []
    too_few = False
    # The unigrams back off to a uniform choice among all words but <s>.
    lower = torch.tensor([1 / (len(vocabulary) - 1)], dtype=torch.float64, device="cpu")
    # From the unigrams up. `lower` is (context,): the probability of each n-gram of the order below.
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        counts = _adjusted_counts(level, higher)
        estimated = estimate_discounts(_counts_of_counts(counts))
        too_few |= estimated is None
        discounts = lower.new_tensor(estimated or FALLBACK_DISCOUNTS)
        lower, backoff = _interpolated(level, counts, discounts, lower)
        probabilities.append(_logarithms(lower))
        backoffs.append(_logarithms(backoff))
    if too_few:
        log.warning("The text is too small to estimate Kneser-Ney discounts; using 0.5, 1 and 1.5.")
    probabilities[0][BEGIN] = 0.0  # <s> is given, never predicted.
    # A back-off weight is stored with its context, which is one order lower. The top order has none.
    backoffs = [*backoffs[1:], blank(len(levels[-1]), dtype=torch.float32)]
    orders = list(map(Ngrams, (level.words for level in levels), probabilities, backoffs))
    return BackoffModel(vocabulary, orders, [(level.prefix, level.suffix) for level in levels[1:]])


def estimate_discounts(seen: Sequence[int]) -> tuple[float, ...] | None:
    """The discounts for counts of 0, 1, 2 and more, if `seen[k]` items occur k times. None if too few do."""
    if 0 in seen[1:4]:
        return None
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = [k - (k + 1) * ratio * seen[k + 1] / seen[k] for k in (1, 2, 3)]
    return (0.0, *discounts) if min(discounts) > 0 else None


def _adjusted_counts(level: Counts, higher: Counts | None) -> Tensor:
    """`(ngram,)`: the counts that Kneser-Ney smooths. The top order keeps its raw counts.

    Below it, an n-gram counts once for each distinct word before it. Nothing precedes `<s>`, so an n-gram
    that starts with it keeps its raw count, and `<s>` alone gets 0.
    """
    counts = level.count if higher is None else counted(len(level), higher.suffix)

    def adjusted(rows: slice) -> Tensor:
        raw = level.count[rows] if level.words.shape[1] > 1 else 0
        return torch.where(level.words[rows, 0] == BEGIN, raw, counts[rows])

    return computed(len(level), adjusted)


def _counts_of_counts(counts: Tensor) -> list[int]:
    """How many of `counts: (ngram,)` are 0, 1, 2, 3, 4 and more."""
    parts = [counts[rows].clamp(max=5).bincount(minlength=6) for rows in stretches(len(counts))]
    return torch.stack(parts).sum(0).tolist()


def _interpolated(level: Counts, counts: Tensor, discounts: Tensor, lower: Tensor) -> tuple[Tensor, Tensor]:
    """The `(ngram,)` probabilities of one order, and the `(context,)` back-off weights of their contexts.

    `counts: (ngram,)` are the adjusted counts, `discounts: (4,)` are those for a count of 0, 1, 2 and more,
    and `lower: (context,)` are the probabilities of the order below.
    """

    def discount(rows: slice) -> Tensor:
        return take(discounts, counts[rows].clamp(max=3))

    # (context,): each context's count, and the share of it that discounting frees for backing off. The
    # n-grams are sorted by context, so both are written from start to end.
    total, backoff = (blank(len(lower), dtype=torch.float64) for _ in range(2))
    for rows in stretches(len(level)):
        contexts = level.prefix[rows].long()
        total.scatter_add_(0, contexts, counts[rows].double())
        backoff.scatter_add_(0, contexts, discount(rows))
    for rows in stretches(len(lower)):
        backoff[rows] = torch.where(total[rows] > 0, backoff[rows] / total[rows], 1.0)

    def probability(rows: slice) -> Tensor:
        # (ngram,): the discounted estimate, interpolated with that of the n-gram without its first word.
        contexts = level.prefix[rows]
        own = (counts[rows] - discount(rows)) / take(total, contexts)
        return own + take(backoff, contexts) * take(lower, level.suffix[rows])

    return computed(len(level), probability), backoff


def _logarithms(values: Tensor) -> Tensor:
    """`(row,)`: the natural logarithms of `values: (row,)`, in single precision."""
    return computed(len(values), lambda rows: values[rows].log().float())
