"""chrF (Popović 2015), the F-score of character n-grams, and chrF++, which adds words and their pairs."""

import string
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics import sacre
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.ngram_matches import NgramCounter
from lmsmt.metrics.ngram_pairs import NgramPairs
from lmsmt.metrics.registry import register
from lmsmt.metrics.score import Score
from lmsmt.metrics.tokenization import characters

_CHARACTER_ORDER, _BETA = 6, 2


@register("chrf")
class Chrf(Metric):
    """chrF, the F-score of character n-grams.

    The statistics are the matches of each order, then the translation's n-grams, then the reference's.
    """

    title = "chrF"
    word_order: ClassVar[int] = 0

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        # The counters take each reference for a sentence of its own, since only the best one counts.
        sizes = np.array(list(map(len, self.text.references)))
        first, last = (sizes.cumsum() - sizes)[sentences], sizes[sentences] - 1
        against = np.stack(
            [self._against(first + np.minimum(place, last), translations) for place in range(sizes.max())]
        )  # (reference, translation, statistic)
        return against[self.score(against).argmax(0), np.arange(len(translations))]

    def score(self, totals: NDArray) -> NDArray:
        """chrF from 0 to 100, for `totals: (..., statistic)`.

        Precision and recall are means over the orders that both sides are long enough for.
        """
        matches, found, wanted = np.split(totals, 3, axis=-1)
        orders = np.maximum(((found > 0) & (wanted > 0)).sum(-1), 1)
        precision, recall = ((matches / np.maximum(each, 1e-9)).sum(-1) / orders for each in (found, wanted))
        return 100 * (1 + _BETA**2) * precision * recall / np.maximum(_BETA**2 * precision + recall, 1e-12)

    def pairwise_statistics(self, translations: Sequence[str]) -> Callable[[slice], NDArray]:
        pairs = self._pairs(translations)
        return lambda rows: _as_statistics([each.statistics(rows) for each in pairs])

    def aggregated_statistics(self, translations: Sequence[str], shares: NDArray) -> NDArray:
        return _as_statistics([each.aggregated(shares) for each in self._pairs(translations)])

    def lengths(self, sentences: NDArray, translations: Sequence[str], statistics: NDArray) -> NDArray:
        """`(translation, 2)`: the characters of each translation and its reference, as chrF counts them."""
        orders = statistics.shape[1] // 3
        return statistics[:, [orders, 2 * orders]]

    def measure(self, translations: Sequence[str], with_margin: bool) -> Score:
        from sacrebleu.metrics import CHRF

        return sacre.measure(
            CHRF(word_order=self.word_order), translations, self.text.references, with_margin
        )

    def _against(self, references: NDArray, translations: Sequence[str]) -> NDArray:
        """`(translation, statistic)`: each translation's counts against one reference.

        `references: (translation,)` are places among all references.
        """
        counts = [counter.count(references, translations) for counter in self._counters]
        matches, found = map(np.hstack, zip(*counts, strict=True))
        wanted = np.hstack([counter.reference_totals[references] for counter in self._counters])
        return np.hstack([matches, found * (wanted > 0), wanted]).astype(np.float64)

    @cached_property
    def _counters(self) -> list[NgramCounter]:
        alone = [[line] for line in chain.from_iterable(self.text.references)]
        return [NgramCounter(alone, *kind) for kind in self._kinds]

    def _pairs(self, translations: Sequence[str]) -> list[NgramPairs]:
        references = [line for (line,) in self.text.references]
        return [NgramPairs(translations, references, *kind) for kind in self._kinds]

    @property
    def _kinds(self) -> Sequence[tuple[Callable[[str], list[str]], int]]:
        """How a line is cut into tokens, and the longest n-gram of those."""
        return [(characters, _CHARACTER_ORDER), (_words, self.word_order)][: 1 + bool(self.word_order)]


@register("chrf++")
class ChrfWithWords(Chrf):
    """chrF with the n-grams of one and two words (Popović 2017)."""

    title = "chrF++"
    word_order = 2


def _as_statistics(counts: Sequence[NDArray]) -> NDArray:
    """`(..., statistic)`, from the `(3, order, ...)` counts of `NgramPairs` for each kind of token."""
    return np.moveaxis(np.concatenate(list(np.concatenate(counts, axis=1))), 0, -1)


def _words(line: str) -> list[str]:
    """The words that chrF++ counts. A mark is parted from each word's end, or else from its start."""
    words = []
    for word in line.split():
        if len(word) > 1 and word[-1] in string.punctuation:
            words += [word[:-1], word[-1]]
        elif len(word) > 1 and word[0] in string.punctuation:
            words += [word[0], word[1:]]
        else:
            words.append(word)
    return words
