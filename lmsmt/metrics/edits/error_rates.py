"""The word error rate (WER), and the position-independent error rate (PER), which ignores word order."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

from lmsmt.metrics.metric import Metric
from lmsmt.metrics.registry import register


@register("wer")
class WordErrorRate(Metric):
    """The word error rate: edits for each 100 words of reference.

    The statistics are the errors against a sentence's nearest reference, and the length of that one.
    """

    title = "WER"
    lower_is_better = True

    def errors(self, hypothesis: Sequence[str], reference: Sequence[str]) -> int:
        """The fewest insertions, deletions and substitutions of words that turn one into the other."""
        return Levenshtein.distance(hypothesis, reference)

    def count(self, sentence: int, translation: str) -> Sequence[float]:
        """The errors against the nearest reference, and its length.

        Of equally near references the longest counts, so that their order does not matter.
        """
        words = self.text.split(translation)
        candidates = [(self.errors(words, option), len(option)) for option in self.text.tokens[sentence]]
        return min(candidates, key=lambda each: (each[0], -each[1]))

    def score(self, totals: NDArray) -> NDArray:
        return error_rate(totals)


@register("per")
class PositionIndependentErrorRate(WordErrorRate):
    """The word error rate if words may move for free."""

    title = "PER"

    def errors(self, hypothesis: Sequence[str], reference: Sequence[str]) -> int:
        """The words of the longer sentence that the other one lacks."""
        return max(len(hypothesis), len(reference)) - (Counter(hypothesis) & Counter(reference)).total()


def error_rate(statistics: NDArray) -> NDArray:
    """Errors for each 100 words of reference, from `statistics: (..., 2)`.

    As in sacreBLEU's TER, any error against references without a word makes it 100.
    """
    errors, words = statistics[..., 0], statistics[..., 1]
    return 100 * np.where(words > 0, errors / np.maximum(words, 1), errors > 0)
