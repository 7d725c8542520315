"""Neural reordering: does this source word's translation come before that one's?"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.features.networks.pair_scores import NO_LABEL, PairClassifier, ordered_pairs
from lmsmt.features.registry import register
from lmsmt.features.reordering.word_pairs import PairSums, target_places
from lmsmt.tables.align.links import AlignedBitext

KEPT, SWAPPED, EITHER = range(3)


@register("neural_reordering")
class NeuralReordering(MergeFeature, PairClassifier):
    """Over all word pairs that a merge puts in order: the log probability that none is in the wrong order,
    and minus the expected number that are."""

    initial_weights = (0.02, 0.02)
    classes = 3

    def labels(self, corpus: AlignedBitext) -> Tensor:
        """`(sentence, word, later word)`: whether the translation has KEPT or SWAPPED each pair of words.

        A word stands at the mean of its links. Words without one, or with the same, have EITHER order.
        """
        source = corpus.source
        places = pad(source.with_values(target_places(corpus)).padded(), (0, 1))
        first, second = places[:, :, None], places[:, None, :]
        labels = EITHER + (KEPT - EITHER) * (first < second) + (SWAPPED - EITHER) * (first > second)
        return labels.masked_fill(~ordered_pairs(source.lengths, places.shape[1]), NO_LABEL)

    def prepare(self, source: Source) -> PairSums:
        scores = self(source.words, source.tokens)[:, :, :-1, :-1]
        # (sentence, orientation, word, later word): the log probability that the orientation suits the pair.
        right = torch.logaddexp(scores[:, :EITHER], scores[:, EITHER:])
        return PairSums(torch.stack([right, right.expm1()], dim=-1))

    def score_merges(self, context: PairSums, merges: Merges) -> Tensor:
        return context(merges)
