"""BLEU (Papineni et al. 2002) as sums of statistics, which is the form that tuners need."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics import sacre
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.ngram_matches import NgramCounter
from lmsmt.metrics.ngram_pairs import NgramPairs
from lmsmt.metrics.registry import register
from lmsmt.metrics.score import Score

ORDER = 4
STATISTICS = 2 * ORDER + 1
"""Matches of each order, then n-grams of each order, then the reference length."""

_CORNER = 0.002  # The smooth brevity penalty bends over about this much of the length ratio.
# Without the one that is added to the reference length, sentence BLEU favours short translations.
_SMOOTHING = np.array([0, *[1] * (ORDER - 1)] * 2 + [1])


@register("bleu")
class Bleu(Metric):
    """Corpus BLEU, as sacreBLEU defines it. Each translation has `STATISTICS` numbers."""

    title = "BLEU"

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        matches, totals = self._counter.count(sentences, translations)
        nearest = self.text.lengths(sentences, totals[:, 0])[:, 1]
        return np.column_stack([matches, totals, nearest]).astype(np.float64)

    def score(self, totals: NDArray) -> NDArray:
        matches = totals[..., :ORDER]
        if matches.all():
            return 100 * bleu(totals)
        # As in sacreBLEU, the first order without a match gets half of one, the next a quarter, and so on.
        smoothed = np.where(matches > 0, matches, 0.5 ** (matches <= 0).cumsum(-1))
        has_score = (matches[..., 0] > 0) & (totals[..., 2 * ORDER - 1] > 0)
        return 100 * has_score * bleu(np.concatenate([smoothed, totals[..., ORDER:]], axis=-1))

    def pairwise_statistics(self, translations: Sequence[str]) -> Callable[[slice], NDArray]:
        pairs = self._pairs(translations)
        return lambda rows: _as_statistics(pairs.statistics(rows))

    def aggregated_statistics(self, translations: Sequence[str], shares: NDArray) -> NDArray:
        return _as_statistics(self._pairs(translations).aggregated(shares))

    def sentence_scores(self, statistics: NDArray) -> NDArray:
        return 100 * sentence_bleu(statistics)

    def smooth_score(self, totals: NDArray) -> NDArray:
        matches, found = (np.maximum(totals[..., at : at + ORDER], 1e-9) for at in (0, ORDER))
        brevity = _CORNER * np.logaddexp(0, (totals[..., -1] / found[..., 0] - 1) / _CORNER)
        return 100 * np.exp(np.log(np.minimum(matches / found, 2)).mean(-1) - brevity)

    def lengths(self, sentences: NDArray, translations: Sequence[str], statistics: NDArray) -> NDArray:
        return statistics[:, [ORDER, -1]]

    def measure(self, translations: Sequence[str], with_margin: bool) -> Score:
        from sacrebleu.metrics import BLEU  # Slow to import.

        metric = BLEU(tokenize=self.text.tokenize, force=True)
        return sacre.measure(metric, translations, self.text.references, with_margin)

    @cached_property
    def _counter(self) -> NgramCounter:
        return NgramCounter(self.text.references, self.text.split, ORDER)

    def _pairs(self, translations: Sequence[str]) -> NgramPairs:
        return NgramPairs(translations, [line for (line,) in self.text.references], self.text.split, ORDER)


def _as_statistics(counts: NDArray) -> NDArray:
    """`(..., STATISTICS)`, from the `(3, order, ...)` counts of `NgramPairs`."""
    return np.moveaxis(np.concatenate([counts[0], counts[1], counts[2, :1]]), 0, -1)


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
