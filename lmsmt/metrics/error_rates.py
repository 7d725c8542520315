"""The word error rate (WER), and the position-independent error rate (PER), which ignores word order."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

Words = Sequence[str]


def word_errors(hypothesis: Words, reference: Words) -> int:
    """The fewest insertions, deletions and substitutions of words that turn one into the other."""
    return Levenshtein.distance(hypothesis, reference)


def position_independent_errors(hypothesis: Words, reference: Words) -> int:
    """The same if words may move for free: the words of the longer sentence that the other one lacks."""
    return max(len(hypothesis), len(reference)) - (Counter(hypothesis) & Counter(reference)).total()


def error_statistics(
    errors: Callable[[Words, Words], int], hypotheses: Sequence[Words], references: Sequence[Sequence[Words]]
) -> NDArray:
    """`(sentence, 2)`: the errors against each sentence's nearest reference, and the length of that one.

    Of equally near references the longest counts, so that their order does not matter.
    """
    rows = []
    for hypothesis, options in zip(hypotheses, references, strict=True):
        candidates = [(errors(hypothesis, option), len(option)) for option in options]
        rows.append(min(candidates, key=lambda each: (each[0], -each[1])))
    return np.array(rows)


def error_rate(statistics: NDArray) -> NDArray:
    """Errors for each 100 words of reference, from `statistics: (..., 2)`.

    As in sacreBLEU's TER, any error against references without a word makes it 100.
    """
    errors, words = statistics[..., 0], statistics[..., 1]
    return 100 * np.where(words > 0, errors / np.maximum(words, 1), errors > 0)
