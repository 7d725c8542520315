"""The translations that tuners choose among, gathered over all rounds of decoding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.metrics.bleu import bleu
from lmsmt.tensors import Ragged


@dataclass(frozen=True)
class Pool:
    """Sentence `s` has the entries from `offsets[s]` up to `offsets[s + 1]`, and at least one."""

    values: NDArray  # (entry, dense weight)
    statistics: NDArray  # (entry, STATISTICS): for BLEU
    offsets: NDArray  # (sentence + 1,)
    slots: Ragged  # Each entry's sparse indicators, as places in the weights. Only online tuners get any.
    passes: int = 0  # How many rounds of tuning came before.
    decode: Callable[[NDArray, NDArray], "Pool"] | None = None  # For `fresh`.

    @classmethod
    def build(
        cls, sentence: NDArray, values: NDArray, statistics: NDArray, slots: Ragged | None = None
    ) -> "Pool":
        """Group entries by `sentence: (entry,)`, and drop repeats."""
        rows = np.column_stack([sentence, statistics, values.round(3) + 0.0])
        kept = np.sort(np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}"), return_index=True)[1])
        kept = kept[np.argsort(sentence[kept], kind="stable")]
        offsets = np.concatenate([[0], np.bincount(sentence[kept]).cumsum()])
        slots = slots[torch.from_numpy(kept)] if slots else Ragged.from_lists([()] * len(kept))
        return cls(values[kept].astype(np.float64), statistics[kept].astype(np.float64), offsets, slots)

    @classmethod
    def joined(cls, pools: Sequence["Pool"]) -> "Pool":
        """All entries of `pools` as one list, in order and without repeats."""
        values, statistics = (
            np.vstack([each.values for each in pools]),
            np.vstack([each.statistics for each in pools]),
        )
        slots = Ragged.concatenate([each.slots for each in pools])
        return cls.build(np.zeros(len(values), dtype=np.int64), values, statistics, slots)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def entries(self, sentence: int) -> NDArray:
        """Those of one sentence."""
        return np.arange(self.offsets[sentence], self.offsets[sentence + 1])

    def only(self, sentences: Sequence[int] | NDArray) -> "Pool":
        """The lists of some sentences."""
        lists = [self.entries(sentence) for sentence in sentences]
        kept, offsets = np.concatenate(lists), np.cumsum([0, *map(len, lists)])
        return Pool(self.values[kept], self.statistics[kept], offsets, self.slots[torch.from_numpy(kept)])

    def among(self, flags: NDArray) -> "Pool":
        """The entries that `flags: (entry,)` mark. Each sentence must keep one."""
        kept = np.flatnonzero(flags)
        offsets = np.searchsorted(kept, self.offsets)
        return Pool(self.values[kept], self.statistics[kept], offsets, self.slots[torch.from_numpy(kept)])

    def batches(self, size: int, random: np.random.Generator) -> list[NDArray]:
        """All sentences, shuffled, in batches of at most `size`."""
        return np.array_split(random.permutation(len(self)), -(-len(self) // size))

    def fresh(self, sentences: NDArray, weights: NDArray) -> "Pool":
        """The lists that `weights` give for `sentences`. Without a decoder, those are the ones at hand."""
        return self.decode(sentences, weights) if self.decode else self.only(sentences)

    def scores(self, weights: NDArray) -> NDArray:
        """`(entry,)`: the totals under `weights: (weight,)`."""
        scores = self.values @ weights[: self.values.shape[1]]
        if len(self.slots.values):
            scores += self.slots.sum(torch.from_numpy(weights)[self.slots.values]).numpy()
        return scores

    def differences(self, first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
        """The values of some entries less those of others, as `(pair, column)`, and each column's weight.

        Of the sparse weights, only those that these entries use have a column.
        """
        slots = self.slots[torch.from_numpy(np.concatenate([first, second]))]
        used, column = np.unique(slots.values.numpy(), return_inverse=True)
        side, pair = np.divmod(slots.rows.numpy(), max(len(first), 1))
        counts = np.zeros((len(first), len(used)))
        np.add.at(counts, (pair, column), 1.0 - 2 * side)
        columns = np.concatenate([np.arange(self.values.shape[1]), used])
        return np.hstack([self.values[first] - self.values[second], counts]), columns

    def best(self, scores: NDArray) -> NDArray:
        """`(sentence,)`: the first entry with the highest of `scores: (entry,)`."""
        return first_maxima(scores, self.offsets)

    def bleu(self, weights: NDArray) -> float:
        """The BLEU, from 0 to 1, of what `weights: (weight,)` choose."""
        return float(bleu(self.statistics[self.best(self.scores(weights))].sum(0)))


def unit_sum(weights: NDArray) -> NDArray:
    """`weights`, scaled to an absolute sum of 1. That changes no ranking."""
    return weights / (np.abs(weights).sum() or 1.0)


def first_maxima(scores: NDArray, offsets: NDArray) -> NDArray:
    """The index of the first maximum in each of the non-empty segments that `offsets` delimit."""
    top = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, offsets[:-1]), np.diff(offsets)))
    return top[np.searchsorted(top, offsets[:-1])]
