"""Neural reordering: does this source word's translation come before that one's?"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.align.links import AlignedBitext
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.features.networks.pair_scores import NO_LABEL, PairClassifier, look_up, ordered_pairs
from lmsmt.features.registry import register
from lmsmt.tensors.groups import count

KEPT, SWAPPED, EITHER = range(3)


@register("neural_reordering")
class NeuralReordering(MergeFeature, PairClassifier):
    """Over all word pairs that a merge puts in order: the log probability that none is in the wrong order,
    and minus the expected number that are."""

    initial_weights = (0.02, 0.02)
    classes = 3

    def labels(self, corpus: AlignedBitext) -> Tensor:
        """A word stands at the mean of its links. Words without one, or with the same, have EITHER order."""
        source, (ends, _) = corpus.source, corpus.linked_words()
        totals = torch.zeros_like(source.values).index_add_(0, ends, corpus.links.values[:, 1])
        places = pad(source.with_values(totals / count(ends, len(totals))).padded(), (0, 1))  # NaN if none.
        first, second = places[:, :, None], places[:, None, :]
        labels = EITHER + (KEPT - EITHER) * (first < second) + (SWAPPED - EITHER) * (first > second)
        return labels.masked_fill(~ordered_pairs(source.lengths, places.shape[1]), NO_LABEL)

    def prepare(self, source: Source) -> Tensor:
        """`(sentence, orientation, position, position, size)`: sums over all pairs before two positions."""
        scores = self(source.words, source.tokens)[:, :, :-1, :-1]
        right = torch.logaddexp(scores[:, :EITHER], scores[:, EITHER:])
        values = torch.stack([right, right.expm1()], dim=-1).double()  # Large sums are subtracted.
        return pad(values.cumsum(2).cumsum(3), (0, 0, 1, 0, 1, 0))

    def score_merges(self, context: Tensor, merges: Merges) -> Tensor:
        table, row = context.flatten(0, 1), 2 * merges.sentence + merges.inverted
        return (
            look_up(table, row, merges.split, merges.end)
            - look_up(table, row, merges.start, merges.end)
            - look_up(table, row, merges.split, merges.split)
            + look_up(table, row, merges.start, merges.split)
        ).float()
