"""The NIST score (Doddington 2002), as NIST's script mteval-v13a computes it.

Like BLEU it counts matching n-grams, but each is worth its information: the bits of surprise at its last
word, given the words before, among all references of the test set. Rare words therefore count for more.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import ngrams

ORDER = 5
# A translation with two thirds of the references' length loses half its score.
_BREVITY = math.log(0.5) / math.log(2 / 3) ** 2


def nist_statistics(
    hypotheses: Sequence[Sequence[str]], references: Sequence[Sequence[Sequence[str]]]
) -> NDArray:
    """For each sentence: the matched information of each order, the n-grams of each order, and the mean
    length of its references."""
    everywhere: Counter[tuple[str, ...]] = Counter()
    for options in references:
        for words in options:
            everywhere.update(ngrams(words, ORDER))
            everywhere[()] += len(words)  # The empty n-gram is what comes before a unigram.
    rows = []
    for hypothesis, options in zip(hypotheses, references, strict=True):
        allowed: Counter[tuple[str, ...]] = Counter()
        for words in options:
            allowed |= Counter(ngrams(words, ORDER))
        information = [0.0] * ORDER
        for ngram, count in (Counter(ngrams(hypothesis, ORDER)) & allowed).items():
            # To the script's Perl, the word 0 is no context at all. Published scores include that quirk.
            context = () if ngram[:-1] == ("0",) else ngram[:-1]
            information[len(ngram) - 1] += count * math.log2(everywhere[context] / everywhere[ngram])
        totals = [max(len(hypothesis) - order, 0) for order in range(ORDER)]
        rows.append([*information, *totals, sum(map(len, options)) / len(options)])
    return np.array(rows)


def nist(statistics: NDArray) -> NDArray:
    """The score for `statistics: (..., 2 * ORDER + 1)`. It has no upper bound, and is seldom above 12."""
    information, totals = statistics[..., :ORDER], statistics[..., ORDER : 2 * ORDER]
    ratio = np.clip(totals[..., 0] / np.maximum(statistics[..., -1], 1e-9), 1e-9, 1)
    return (information / np.maximum(totals, 1)).sum(-1) * np.exp(_BREVITY * np.log(ratio) ** 2)
