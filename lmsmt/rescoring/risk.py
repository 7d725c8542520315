"""Minimum Bayes risk selection (Kumar and Byrne 2004), with sentence BLEU as the gain."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import ORDER, sentence_bleu
from lmsmt.search.forest.translation import Translation


def pairwise_bleu(translations: Sequence[Translation]) -> NDArray:
    """`(translation, reference)`: the sentence BLEU of each against each."""
    lengths = np.array([len(each.words) for each in translations])
    statistics = np.zeros((len(lengths), len(lengths), 2 * ORDER + 1), dtype=np.float32)
    for order in range(ORDER):
        # The second occurrence of an n-gram has a column of its own, so a product counts clipped matches.
        columns: dict[tuple[tuple[str, ...], int], int] = {}
        cells = [
            (row, columns.setdefault((ngram, occurrence), len(columns)))
            for row, each in enumerate(translations)
            for ngram, count in Counter(
                zip(*(each.words[at:] for at in range(order + 1)), strict=False)
            ).items()
            for occurrence in range(count)
        ]
        present = np.zeros((len(lengths), len(columns)), dtype=np.float32)
        present[tuple(np.array(cells, dtype=np.int64).reshape(-1, 2).T)] = 1
        statistics[..., order] = present @ present.T
        statistics[..., ORDER + order] = np.maximum(lengths - order, 0)[:, None]
    statistics[..., -1] = lengths
    return sentence_bleu(statistics)


def expected_gains(translations: Sequence[Translation], sharpness: Sequence[float]) -> NDArray:
    """`(sharpness, translation)`: expected BLEU, if the reference is drawn by a softmax over the totals."""
    scores = np.array([each.score for each in translations])
    odds = np.exp(np.outer(sharpness, scores - scores.max()))
    return odds / odds.sum(1, keepdims=True) @ pairwise_bleu(translations).T


def by_least_risk(translations: Sequence[Translation], sharpness: float, size: int) -> list[Translation]:
    """A list that comes best first, with its first `size` entries in the order of their risk."""
    (gains,) = expected_gains(translations[:size], [sharpness])
    return [*(translations[row] for row in np.argsort(-gains, kind="stable")), *translations[size:]]
