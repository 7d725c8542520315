"""BLEU (Papineni et al. 2002) as sums of statistics, which is the form that tuners need."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

ORDER = 4
STATISTICS = 2 * ORDER + 1
"""Matches of each order, then n-grams of each order, then the reference length."""

# Without the one that is added to the reference length, sentence BLEU favours short translations.
_SMOOTHING = np.array([0, *[1] * (ORDER - 1)] * 2 + [1])


class References:
    """The references of one sentence, counted once for many hypotheses."""

    def __init__(self, references: Sequence[Sequence[str]]) -> None:
        self._lengths = sorted(map(len, references)) or [0]
        self._allowed: Counter[tuple[str, ...]] = Counter()
        for reference in references:
            self._allowed |= Counter(ngrams(reference))

    def statistics(self, words: Sequence[str]) -> list[int]:
        """The `STATISTICS` numbers of one hypothesis."""
        matches = [0] * ORDER
        for ngram, count in Counter(filter(self._allowed.__contains__, ngrams(words))).items():
            matches[len(ngram) - 1] += min(count, self._allowed[ngram])
        totals = [max(len(words) - order, 0) for order in range(ORDER)]
        return [*matches, *totals, min(self._lengths, key=lambda length: abs(length - len(words)))]


def bleu(statistics: NDArray) -> NDArray:
    """BLEU from 0 to 1 for `statistics: (..., STATISTICS)`. An order without a match makes it nearly 0."""
    matches, totals = statistics[..., :ORDER], statistics[..., ORDER : 2 * ORDER]
    precision = np.log(np.maximum(matches, 1e-9) / np.maximum(totals, 1)).mean(-1)
    brevity = np.minimum(1 - statistics[..., -1] / np.maximum(totals[..., 0], 1e-9), 0)
    return np.exp(precision + brevity)


def sentence_bleu(statistics: NDArray) -> NDArray:
    """`bleu` for single sentences: one is added to the counts of all longer n-grams."""
    return bleu(statistics + _SMOOTHING)


def ngrams(words: Sequence[str], longest: int = ORDER) -> list[tuple[str, ...]]:
    """Every run of 1 to `longest` words."""
    shifted = [words[start:] for start in range(longest)]
    return [ngram for order in range(1, longest + 1) for ngram in zip(*shifted[:order], strict=False)]
