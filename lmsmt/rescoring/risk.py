"""Minimum Bayes risk selection (Kumar and Byrne 2004), and expected utilities as columns of a list."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.utility import Utility
from lmsmt.rescoring.pooling import ORIGIN
from lmsmt.search.forest.translation import Translation

UTILITY = "utility_"
"""What the columns of expected utilities start with."""


@dataclass(frozen=True)
class Risk:
    """Holds the entries of each sentence's list against each other, or against its pseudo-references."""

    utility: Utility
    text: Callable[[Translation], str]  # The finished text of an entry.
    sources: Sequence[str] | None = None
    pseudo_references: Sequence[Sequence[str]] | None = None  # Of each sentence. They count alike.
    is_pooled: bool = False

    @property
    def column(self) -> str:
        """The name of the column that `with_column` adds."""
        return UTILITY + self.utility.metric_type.name.partition(":")[0]

    @property
    def has_own_references(self) -> bool:
        """Whether the entries themselves are the references, so that their totals matter."""
        return self.pseudo_references is None and self.utility.metric_type.needs_references

    def expected(self, sentence: int, entries: Sequence[Translation], sharpness: Sequence[float]) -> NDArray:
        """`(sharpness, entry)`: the expected utility, if a softmax over the totals draws the reference."""
        scores = np.array([each.score for each in entries])
        return self._expected(sentence, entries, np.exp(np.outer(sharpness, scores - scores.max())))

    def ordered(
        self, sentence: int, entries: Sequence[Translation], sharpness: float, size: int
    ) -> list[Translation]:
        """A list that comes best first, with its first `size` entries in the order of their risk."""
        (gains,) = self.expected(sentence, entries[:size], [sharpness])
        return [*(entries[row] for row in np.argsort(-gains, kind="stable")), *entries[size:]]

    def with_column(self, sentence: int, entries: Sequence[Translation]) -> list[Translation]:
        """`entries` with their mean utility. Each list of a pool has the same share in that mean."""
        if not entries[0].features:  # The sentence has no list.
            return list(entries)
        odds = np.ones((1, len(entries)))
        if self.is_pooled:
            origins = np.array([each.features[ORIGIN] for each in entries])  # (entry, list)
            odds /= origins @ origins.sum(0)
        values = self._expected(sentence, entries, odds).T.tolist()
        return [
            replace(each, features=each.features | {self.column: own})
            for each, own in zip(entries, values, strict=True)
        ]

    def _expected(self, sentence: int, entries: Sequence[Translation], odds: NDArray) -> NDArray:
        """`(draw, entry)`, for the `(draw, entry)` odds of being the reference."""
        references = texts = list(map(self.text, entries))
        if self.pseudo_references:
            references = list(self.pseudo_references[sentence]) or [""]
            odds = np.ones((len(odds), len(references)))
        shares = odds / np.maximum(odds.sum(1, keepdims=True), 1e-30)
        return self.utility.expected(
            texts, references, shares, self.sources[sentence] if self.sources else None
        )
