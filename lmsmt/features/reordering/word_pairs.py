"""Merge scores that are sums over the pairs of source words which a merge puts in order."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors.groups import count
from lmsmt.contract.inputs import Merges
from lmsmt.features.networks.pair_scores import look_up
from lmsmt.tables.align.links import AlignedBitext


class PairSums:
    """Running sums over both words of a pair, so that a merge of any width costs four look-ups."""

    def __init__(self, values: Tensor) -> None:
        """Sum up `values: (sentence, orientation, word, later word, size)`. Orientation 1 is inverted."""
        sums = values.double().cumsum(2).cumsum(3)  # Large sums are subtracted.
        self._table = pad(sums, (0, 0, 1, 0, 1, 0)).flatten(0, 1)

    def __call__(self, merges: Merges) -> Tensor:
        """`(merge, size)`: the sum over the pairs that have one word in each half."""
        row = 2 * merges.sentence + merges.inverted
        return (
            look_up(self._table, row, merges.split, merges.end)
            - look_up(self._table, row, merges.start, merges.end)
            - look_up(self._table, row, merges.split, merges.split)
            + look_up(self._table, row, merges.start, merges.split)
        ).float()


def target_places(corpus: AlignedBitext) -> Tensor:
    """`(word,)`: the mean position of the target words that each source word is linked to, or NaN."""
    ends, _ = corpus.linked_words()
    totals = torch.zeros_like(corpus.source.values).index_add_(0, ends, corpus.links.values[:, 1])
    return totals / count(ends, len(totals))
