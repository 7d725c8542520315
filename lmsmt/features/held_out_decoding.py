"""Held-out decoding: n-best lists of training sentences, for models that learn from a system's mistakes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.progress import progress
from lmsmt.corpus.bitext import Tokens
from lmsmt.metrics.bleu import References, sentence_bleu
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.translation import Translation

_SENTENCES_AT_ONCE = 500


@dataclass(frozen=True)
class JudgedList:
    """A sentence's translations, with how good each is."""

    source: Tokens
    translations: list[Translation]
    bleu: NDArray  # (translation,), from 0 to 1


@dataclass(frozen=True)
class HeldOutDecoding:
    """Some training pairs, and a decoder that was built without them and so errs as it does on new text."""

    decoder: Decoder
    sources: Sequence[Tokens]
    targets: Sequence[Tokens]

    def first(self, count: int) -> "HeldOutDecoding":
        """The same decoder, with at most `count` of the pairs."""
        return HeldOutDecoding(self.decoder, self.sources[:count], self.targets[:count])

    def lists(self, size: int, trees: bool = False) -> Iterator[JudgedList]:
        """Up to `size` translations of each pair's source."""
        for start in progress(range(0, len(self.sources), _SENTENCES_AT_ONCE), "Held-out decoding", "block"):
            rows = slice(start, start + _SENTENCES_AT_ONCE)
            sources, targets = self.sources[rows], self.targets[rows]
            found = self.decoder.decode(sources, size, trees)
            for source, target, translations in zip(sources, targets, found, strict=True):
                reference = References([target])
                statistics = np.array([reference.statistics(each.words) for each in translations])
                yield JudgedList(source, translations, sentence_bleu(statistics))
