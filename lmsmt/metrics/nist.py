"""The NIST score (Doddington 2002), as NIST's script mteval-v13a computes it.

Like BLEU it counts matching n-grams, but each is worth its information: the bits of surprise at its last
word, given the words before, among all references of the test set. Rare words therefore count for more.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import ngrams
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.registry import register

ORDER = 5
# A translation with two thirds of the references' length loses half its score.
_BREVITY = math.log(0.5) / math.log(2 / 3) ** 2


@register("nist")
class Nist(Metric):
    """The NIST score, which weighs matching n-grams by information. It is unbounded, and seldom above 12."""

    title = "NIST"

    def count(self, sentence: int, translation: str) -> Sequence[float]:
        """The matched information of each order, the n-grams of each order, and the mean reference length."""
        hypothesis, options = self.text.split(translation), self.text.tokens[sentence]
        allowed: Counter[tuple[str, ...]] = Counter()
        for words in options:
            allowed |= Counter(ngrams(words, ORDER))
        information = [0.0] * ORDER
        for ngram, count in (Counter(ngrams(hypothesis, ORDER)) & allowed).items():
            # To the script's Perl, the word 0 is no context at all. Published scores include that quirk.
            context = () if ngram[:-1] == ("0",) else ngram[:-1]
            information[len(ngram) - 1] += count * math.log2(self._counts[context] / self._counts[ngram])
        totals = [max(len(hypothesis) - order, 0) for order in range(ORDER)]
        return [*information, *totals, sum(map(len, options)) / len(options)]

    def score(self, totals: NDArray) -> NDArray:
        information, found = totals[..., :ORDER], totals[..., ORDER : 2 * ORDER]
        ratio = np.clip(found[..., 0] / np.maximum(totals[..., -1], 1e-9), 1e-9, 1)
        return (information / np.maximum(found, 1)).sum(-1) * np.exp(_BREVITY * np.log(ratio) ** 2)

    @cached_property
    def _counts(self) -> Counter[tuple[str, ...]]:
        """The n-grams of all references."""
        counts: Counter[tuple[str, ...]] = Counter()
        for options in self.text.tokens:
            for words in options:
                counts.update(ngrams(words, ORDER))
                counts[()] += len(words)  # The empty n-gram is what comes before a unigram.
        return counts
