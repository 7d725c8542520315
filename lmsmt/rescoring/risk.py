"""Minimum Bayes risk selection (Kumar and Byrne 2004), with sentence BLEU or chrF as the gain."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lmsmt.corpus.raw.tokens import letters_of
from lmsmt.metrics.bleu import ORDER, sentence_bleu
from lmsmt.search.forest.translation import Translation

Gains = Callable[[slice], NDArray]
"""Gives `(translation, reference)`: the gain of some rows of a list against all of them."""

_CHRF_ORDER, _CHRF_BETA = 6, 2
_PAIRS_AT_ONCE = 2**20
_COMMON = 1 / 32  # An n-gram that this share of the texts have is multiplied faster as a dense column.


class _Matches:
    """The clipped matches between the n-grams of some texts, for one length of n-grams."""

    def __init__(self, texts: Sequence[Sequence[Hashable]], order: int) -> None:
        # The second occurrence of an n-gram has a column of its own, so a product counts clipped matches.
        numbers: dict[tuple[Hashable, int], int] = {}
        columns = [
            numbers.setdefault((ngram, occurrence), len(numbers))
            for text in texts
            for ngram, count in Counter(zip(*(text[at:] for at in range(order)), strict=False)).items()
            for occurrence in range(count)
        ]
        self.totals = np.array([max(len(text) - order + 1, 0) for text in texts])  # (text,)
        offsets = np.concatenate([[0], self.totals.cumsum()])
        present = csr_array((np.ones(len(columns), np.float32), columns, offsets), (len(texts), len(numbers)))
        is_common = present.sum(0) > _COMMON * len(texts)
        self._common, self._rare = present[:, is_common].toarray(), present[:, ~is_common]

    def __getitem__(self, rows: slice) -> NDArray:
        """`(row, text)`."""
        return self._common[rows] @ self._common.T + (self._rare[rows] @ self._rare.T).toarray()


def pairwise_bleu(translations: Sequence[Translation]) -> Gains:
    """The sentence BLEU of each against each."""
    orders = [_Matches([each.words for each in translations], order + 1) for order in range(ORDER)]

    def gains(rows: slice) -> NDArray:
        # (translation, reference, statistic): the matches, the translation's n-grams, the reference's length.
        statistics = np.zeros((len(translations[rows]), len(translations), 2 * ORDER + 1), dtype=np.float32)
        for order, matches in enumerate(orders):
            statistics[..., order], statistics[..., ORDER + order] = matches[rows], matches.totals[rows, None]
        statistics[..., -1] = orders[0].totals
        return sentence_bleu(statistics)

    return gains


def pairwise_chrf(translations: Sequence[Translation]) -> Gains:
    """The chrF (Popović 2015) of each against each, from 0 to 1.

    Orders that either side is too short for are left out.
    """
    texts = ["".join(map(letters_of, each.words)) for each in translations]
    orders = [_Matches(texts, order + 1) for order in range(_CHRF_ORDER)]

    def gains(rows: slice) -> NDArray:
        precision, recall, counted = np.zeros((3, len(texts[rows]), len(texts)))  # (translation, reference)
        for matches in orders:
            shared, totals = matches[rows], matches.totals
            precision += shared / np.maximum(totals[rows, None], 1)
            recall += shared / np.maximum(totals, 1)
            counted += np.outer(totals[rows], totals) > 0
        weight = _CHRF_BETA**2
        mean = (1 + weight) * precision * recall / np.maximum(weight * precision + recall, 1e-12)
        return mean / np.maximum(counted, 1)

    return gains


GAINS: dict[str, Callable[[Sequence[Translation]], Gains]] = {"bleu": pairwise_bleu, "chrf": pairwise_chrf}


def expected_gains(
    translations: Sequence[Translation], sharpness: Sequence[float], gain: str = "bleu"
) -> NDArray:
    """`(sharpness, translation)`: the expected gain, if a softmax over the totals draws the reference."""
    scores = np.array([each.score for each in translations])
    odds = np.exp(np.outer(sharpness, scores - scores.max()))
    shares, gains, step = (
        odds / odds.sum(1, keepdims=True),
        GAINS[gain](translations),
        1 + _PAIRS_AT_ONCE // len(scores),
    )
    return np.hstack([shares @ gains(slice(start, start + step)).T for start in range(0, len(scores), step)])


def by_least_risk(
    translations: Sequence[Translation], sharpness: float, size: int, gain: str = "bleu"
) -> list[Translation]:
    """A list that comes best first, with its first `size` entries in the order of their risk."""
    (gains,) = expected_gains(translations[:size], [sharpness], gain)
    return [*(translations[row] for row in np.argsort(-gains, kind="stable")), *translations[size:]]
