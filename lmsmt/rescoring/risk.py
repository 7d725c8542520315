"""Minimum Bayes risk selection (Kumar and Byrne 2004), with sentence BLEU or chrF as the gain."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.corpus.raw.tokens import letters_of
from lmsmt.metrics.bleu import ORDER, sentence_bleu
from lmsmt.search.forest.translation import Translation

_CHRF_ORDER, _CHRF_BETA = 6, 2


def _shared_ngrams(texts: Sequence[Sequence[Hashable]], order: int) -> NDArray:
    """`(text, text)`: the clipped matches of n-grams of one length."""
    # The second occurrence of an n-gram has a column of its own, so a product counts clipped matches.
    columns: dict[tuple[Hashable, int], int] = {}
    cells = [
        (row, columns.setdefault((ngram, occurrence), len(columns)))
        for row, text in enumerate(texts)
        for ngram, count in Counter(zip(*(text[at:] for at in range(order)), strict=False)).items()
        for occurrence in range(count)
    ]
    present = np.zeros((len(texts), len(columns)), dtype=np.float32)
    present[tuple(np.array(cells, dtype=np.int64).reshape(-1, 2).T)] = 1
    return present @ present.T


def pairwise_bleu(translations: Sequence[Translation]) -> NDArray:
    """`(translation, reference)`: the sentence BLEU of each against each."""
    texts = [each.words for each in translations]
    lengths = np.array(list(map(len, texts)))
    # (translation, reference, statistic): the matches, the translation's n-grams, the reference's length.
    statistics = np.zeros((len(lengths), len(lengths), 2 * ORDER + 1), dtype=np.float32)
    for order in range(ORDER):
        statistics[..., order] = _shared_ngrams(texts, order + 1)
        statistics[..., ORDER + order] = np.maximum(lengths - order, 0)[:, None]
    statistics[..., -1] = lengths
    return sentence_bleu(statistics)


def pairwise_chrf(translations: Sequence[Translation]) -> NDArray:
    """`(translation, reference)`: the chrF (Popović 2015) of each against each, from 0 to 1.

    Orders that either side is too short for are left out.
    """
    texts = ["".join(map(letters_of, each.words)) for each in translations]
    precision, orders = np.zeros((2, len(texts), len(texts)))
    for order in range(1, _CHRF_ORDER + 1):
        # (text, text). A text matches all its own n-grams, so the diagonal holds their number.
        matches = _shared_ngrams(texts, order)
        totals = matches.diagonal()
        precision += matches / np.maximum(totals, 1)[:, None]
        orders += np.outer(totals, totals) > 0
    precision /= np.maximum(orders, 1)
    recall, weight = precision.T, _CHRF_BETA**2
    return (1 + weight) * precision * recall / np.maximum(weight * precision + recall, 1e-12)


GAINS: dict[str, Callable[[Sequence[Translation]], NDArray]] = {"bleu": pairwise_bleu, "chrf": pairwise_chrf}


def expected_gains(
    translations: Sequence[Translation], sharpness: Sequence[float], gain: str = "bleu"
) -> NDArray:
    """`(sharpness, translation)`: the expected gain, if a softmax over the totals draws the reference."""
    scores = np.array([each.score for each in translations])
    odds = np.exp(np.outer(sharpness, scores - scores.max()))
    return odds / odds.sum(1, keepdims=True) @ GAINS[gain](translations).T


def by_least_risk(
    translations: Sequence[Translation], sharpness: float, size: int, gain: str = "bleu"
) -> list[Translation]:
    """A list that comes best first, with its first `size` entries in the order of their risk."""
    (gains,) = expected_gains(translations[:size], [sharpness], gain)
    return [*(translations[row] for row in np.argsort(-gains, kind="stable")), *translations[size:]]
