"""RIBES (Isozaki et al. 2010), which measures word order by rank correlation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from lmsmt.metrics.metric import SentenceMetric
from lmsmt.metrics.registry import register
from lmsmt.metrics.score import Score, cut_mark

_PRECISION_EXPONENT = 0.25
_BREVITY_EXPONENT = 0.10
_MOST_TOKENS = 250  # It takes cubic time.


@register("ribes")
class Ribes(SentenceMetric):
    """RIBES, as the mean over the sentences, each against its best reference."""

    title = "RIBES"

    def rate(self, translation: str, references: Sequence[str], source: str | None) -> float:
        words, *options = (self.text.split(line)[:_MOST_TOKENS] for line in (translation, *references))
        return 100 * max(ribes(words, option) for option in options)

    def measure(self, translations: Sequence[str], with_margin: bool) -> Score:
        mark = cut_mark(self.title, _MOST_TOKENS, list(map(self.text.split, translations)), self.text.tokens)
        score = super().measure(translations, with_margin)
        return replace(score, signature=score.signature + mark)


def ribes(hypothesis: Sequence[str], reference: Sequence[str]) -> float:
    """The RIBES of one sentence, from 0 to 1."""
    ranks = reference_positions(hypothesis, reference)
    if len(ranks) == len(reference) == 1:
        ascending = 1.0
    elif len(ranks) < 2:
        return 0.0
    else:
        ascending = sum(first < second for first, second in combinations(ranks, 2)) / math.comb(len(ranks), 2)
    precision = len(ranks) / len(hypothesis)
    brevity = min(1.0, math.exp(1 - len(reference) / len(hypothesis)))
    return ascending * precision**_PRECISION_EXPONENT * brevity**_BREVITY_EXPONENT


def reference_positions(hypothesis: Sequence[str], reference: Sequence[str]) -> list[int]:
    """Where the words of the hypothesis stand in the reference, for those that can be told apart."""
    found = (_position(hypothesis, reference, index) for index in range(len(hypothesis)))
    return [position for position in found if position is not None]


def _position(hypothesis: Sequence[str], reference: Sequence[str], index: int) -> int | None:
    """Widen a word's context, to the left and to the right, until it occurs once in each sentence."""
    texts = hypothesis, reference
    occurrences = [[at for at, word in enumerate(text) if word == hypothesis[index]] for text in texts]
    matching = {-1: occurrences, 1: occurrences}
    for window in range(len(hypothesis)):
        for direction, candidates in list(matching.items()):
            step = direction * window
            if not (0 <= index + step < len(hypothesis) and candidates[1]):
                del matching[direction]
                continue
            own, other = matching[direction] = [
                [
                    at
                    for at in places
                    if 0 <= at + step < len(text) and text[at + step] == hypothesis[index + step]
                ]
                for text, places in zip(texts, candidates, strict=True)
            ]
            if len(own) == len(other) == 1:
                return other[0]
    return None
