"""The translations that tuners choose among, gathered over all rounds of decoding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.corpus.bitext import Tokens
from lmsmt.metrics.bleu import STATISTICS, References, bleu


@dataclass(frozen=True)
class Pool:
    """Sentence `s` has the entries from `offsets[s]` up to `offsets[s + 1]`, and at least one."""

    values: NDArray  # (entry, weight)
    statistics: NDArray  # (entry, STATISTICS): for BLEU
    offsets: NDArray  # (sentence + 1,)

    @classmethod
    def build(cls, sentence: NDArray, values: NDArray, statistics: NDArray) -> "Pool":
        """Group entries by `sentence: (entry,)`, and drop repeats."""
        rows = np.column_stack([sentence, statistics, values.round(3) + 0.0])
        kept = np.sort(np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}"), return_index=True)[1])
        kept = kept[np.argsort(sentence[kept], kind="stable")]
        offsets = np.concatenate([[0], np.bincount(sentence[kept]).cumsum()])
        return cls(values[kept].astype(np.float64), statistics[kept].astype(np.float64), offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def best(self, scores: NDArray) -> NDArray:
        """`(sentence,)`: the first entry with the highest of `scores: (entry,)`."""
        return first_maxima(scores, self.offsets)

    def bleu(self, weights: NDArray) -> float:
        """The BLEU, from 0 to 1, of what `weights: (weight,)` choose."""
        return float(bleu(self.statistics[self.best(self.values @ weights)].sum(0)))


def unit_sum(weights: NDArray) -> NDArray:
    """`weights`, scaled to an absolute sum of 1. That changes no ranking."""
    return weights / (np.abs(weights).sum() or 1.0)


def first_maxima(scores: NDArray, offsets: NDArray) -> NDArray:
    """The index of the first maximum in each of the non-empty segments that `offsets` delimit."""
    top = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, offsets[:-1]), np.diff(offsets)))
    return top[np.searchsorted(top, offsets[:-1])]


class BleuScorer:
    """BLEU statistics against the references of a set. It remembers, since most translations come back."""

    def __init__(self, references: Sequence[Sequence[Tokens]]) -> None:
        self._references = [References(each) for each in references]
        self._seen: dict[tuple[int, Tokens], list[int]] = {}

    def __call__(self, translations: Sequence[tuple[int, Tokens]]) -> NDArray:
        """`(translation, STATISTICS)` for pairs of a sentence number and a tuple of words."""
        for key in translations:
            if key not in self._seen:
                self._seen[key] = self._references[key[0]].statistics(key[1])
        return np.array([self._seen[key] for key in translations], dtype=np.int32).reshape(-1, STATISTICS)
