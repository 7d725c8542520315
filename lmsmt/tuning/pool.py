"""The translations that tuners choose among, gathered over all rounds of decoding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.tensors import Ragged
from lmsmt.tuning.objective import Objective

_JITTER = 0.2


@dataclass(frozen=True)
class Pool:
    """N-best lists. Sentence `s` has the entries from `offsets[s]` up to `offsets[s + 1]`, at least one."""

    values: NDArray
    """`(entry, dense weight)`: the feature values. Do not change them."""
    statistics: NDArray  # (entry, statistic): those of the objective
    offsets: NDArray  # (sentence + 1,)
    slots: Ragged  # Each entry's sparse indicators, as places in the weights. Only online tuners get any.
    objective: Objective
    search_error: NDArray | float = 0.0
    """`(statistic,)`: the totals of what the decoder last gave, less those of what its weights choose here. A
    pruned search misses some entries of earlier rounds, and tends to miss the same kind again."""
    passes: int = 0  # How many rounds of tuning came before.
    decode: Callable[[NDArray, NDArray], "Pool"] | None = None  # For `fresh`.

    @classmethod
    def build(
        cls,
        sentence: NDArray,
        values: NDArray,
        statistics: NDArray,
        objective: Objective,
        slots: Ragged | None = None,
    ) -> "Pool":
        """Group entries by `sentence: (entry,)`, and drop repeats."""
        kept = _first_of_equal_rows(np.column_stack([sentence, statistics, values.round(3) + 0.0]))
        kept = kept[np.argsort(sentence[kept], kind="stable")]
        offsets = np.concatenate([[0], np.bincount(sentence[kept]).cumsum()])
        slots = slots[torch.from_numpy(kept)] if slots else Ragged.from_lists([()] * len(kept))
        return cls(
            values[kept].astype(np.float64), statistics[kept].astype(np.float64), offsets, slots, objective
        )

    @classmethod
    def joined(cls, pools: Sequence["Pool"]) -> "Pool":
        """All entries of `pools` as one list, in order and without repeats."""
        values, statistics = (
            np.vstack([each.values for each in pools]),
            np.vstack([each.statistics for each in pools]),
        )
        slots = Ragged.concatenate([each.slots for each in pools])
        return cls.build(np.zeros(len(values), dtype=np.int64), values, statistics, pools[0].objective, slots)

    def __len__(self) -> int:
        """The number of sentences."""
        return len(self.offsets) - 1

    def entries(self, sentence: int) -> NDArray:
        """The indices of one sentence's entries."""
        return np.arange(self.offsets[sentence], self.offsets[sentence + 1])

    def only(self, sentences: Sequence[int] | NDArray) -> "Pool":
        """The lists of some sentences."""
        lists = [self.entries(sentence) for sentence in sentences]
        kept, offsets = np.concatenate(lists), np.cumsum([0, *map(len, lists)])
        return self._with_entries(kept, offsets)

    def among(self, flags: NDArray) -> "Pool":
        """The entries that `flags: (entry,)` mark. Each sentence must keep one."""
        kept = np.flatnonzero(flags)
        offsets = np.searchsorted(kept, self.offsets)
        return self._with_entries(kept, offsets)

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

    def gains(self) -> NDArray:
        """`(entry,)`: each entry's own score by the metric, divided by 100. Higher is always better."""
        return self.objective.sentence_gains(self.statistics)

    def best(self, scores: NDArray) -> NDArray:
        """`(sentence,)`: the first entry with the highest of `scores: (entry,)`."""
        return first_maxima(scores, self.offsets)

    def totals(self, weights: NDArray) -> NDArray:
        """`(statistic,)`: the sum over the entries that `weights: (weight,)` choose, and the search error."""
        return self.statistics[self.best(self.scores(weights))].sum(0) + self.search_error

    def quality(self, weights: NDArray) -> float:
        """The corpus score of the entries that `weights: (weight,)` choose, on the scale of `gains`, less a
        penalty for missing the wanted length."""
        return float(self.objective(self.totals(weights)))

    def centered(self, columns: NDArray, shares: NDArray | None = None) -> NDArray:
        """`columns: (entry, ...)` less their mean in each list, which `shares: (entry,)` may weigh."""
        starts, shares = self.offsets[:-1], np.ones(len(columns)) if shares is None else shares
        means = np.add.reduceat(columns.T * shares, starts, axis=-1) / np.add.reduceat(shares, starts)
        return columns - np.repeat(means.T, np.diff(self.offsets), axis=0)

    def regression(self, target: NDArray) -> NDArray:
        """`(dense weight,)`: the weights that best predict how `target: (entry,)` varies within each list."""
        values = self.centered(self.values)
        scaling = self.standardizing(values.std(0))
        values *= scaling
        return scaling * np.linalg.lstsq(values.T @ values, values.T @ target, rcond=1e-6)[0]

    def standardizing(self, spreads: NDArray) -> NDArray:
        """`(dense weight,)`: 1 over the `spreads` of the values, or 0 where those are only rounding."""
        return np.where(spreads > 1e-6 * np.abs(self.values).mean(0), 1 / np.maximum(spreads, 1e-30), 0)

    def _with_entries(self, kept: NDArray, offsets: NDArray) -> "Pool":
        slots = self.slots[torch.from_numpy(kept)]
        return Pool(
            self.values[kept], self.statistics[kept], offsets, slots, self.objective, self.search_error
        )


def jittered(weights: NDArray, random: np.random.Generator) -> NDArray:
    """`weights`, each multiplied by a random factor that is typically a fifth away from 1."""
    return weights * np.exp(_JITTER * random.normal(size=len(weights)))


def unit_sum(weights: NDArray) -> NDArray:
    """`weights`, scaled to an absolute sum of 1. That changes no ranking."""
    return weights / (np.abs(weights).sum() or 1.0)


def first_maxima(scores: NDArray, offsets: NDArray) -> NDArray:
    """The index of the first maximum in each of the non-empty segments that `offsets` delimit."""
    top = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, offsets[:-1]), np.diff(offsets)))
    return top[np.searchsorted(top, offsets[:-1])]


def _first_of_equal_rows(rows: NDArray) -> NDArray:
    """The index of each row that no earlier one equals. Hashes of rows are far quicker to sort."""
    keys = np.zeros(len(rows), dtype=np.uint64)
    for column in np.ascontiguousarray(rows.T, dtype=np.float64).view(np.uint64):
        keys = (keys ^ column ^ (column >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return np.sort(np.unique(keys, return_index=True)[1])
