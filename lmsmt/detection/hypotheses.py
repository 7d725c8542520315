"""The translations that are checked, and their word posteriors (section 8.1.3)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lmsmt.corpus.bitext import Tokens
from lmsmt.detection.labels import matched_words
from lmsmt.search.forest.translation import Translation
from lmsmt.tables.align.links import Link

LIST_SIZE = 100
"""How many of a system's own translations the posteriors are taken from."""
SHARPNESS = 2.0
"""Suits weights with an absolute sum of 1, which lmsmt and Moses tune."""


@dataclass(frozen=True)
class Hypothesis:
    """A translation, with whatever else is known of it."""

    words: Tokens
    source: Tokens | None = None
    links: Sequence[Link] | None = None
    nbest: Sequence[Translation] | None = None  # The n-best list of its source.
    marginals: Mapping[str, float] | None = None  # In its place, each word's expected count in the forest.

    def posteriors(self, sharpness: float = SHARPNESS) -> list[float]:
        """Each word's posterior: the mass of the n-best entries with it in the same place (equation 8.2).

        With `marginals`, it is what the word's earlier occurrences leave of its expected count.
        """
        if self.marginals is not None:
            left, found = Counter(self.marginals), []
            for word in self.words:
                found.append(min(max(left[word], 0.0), 1.0))
                left[word] -= 1
            return found
        shares = np.zeros(len(self.words))
        if self.nbest:
            scores = sharpness * np.array([entry.score for entry in self.nbest])
            probabilities = np.exp(scores - np.logaddexp.reduce(scores))
            for entry, probability in zip(self.nbest, probabilities, strict=True):
                shares[matched_words(self.words, entry.words)] += probability
        return shares.clip(max=1.0).tolist()
