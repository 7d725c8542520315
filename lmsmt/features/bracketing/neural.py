"""Neural bracketing: does this source span stay together in translation?"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.features.networks.pair_scores import NO_LABEL, PairClassifier, look_up, ordered_pairs
from lmsmt.features.registry import register
from lmsmt.tables.align.blocks import block_table
from lmsmt.tables.align.links import AlignedBitext

BLOCK = 1


@register("neural_bracketing")
class NeuralBracketing(MergeFeature, RuleFeature, PairClassifier):
    """The log probability that a span is a block: summed over the merges, and over the phrase pairs."""

    initial_weights = (0.03, 0.03)
    classes = 2

    def labels(self, corpus: AlignedBitext) -> Tensor:
        is_block = pad(block_table(corpus), (1, 0, 0, 1))  # (sentence, start, end)
        labels = torch.where(is_block, BLOCK, 1 - BLOCK)
        return labels.masked_fill(~ordered_pairs(corpus.source.lengths + 1, labels.shape[1]), NO_LABEL)

    def prepare(self, source: Source) -> Tensor:
        """`(sentence, start, end)`: the log probability that each span is a block."""
        return self(source.words, source.tokens)[:, BLOCK].contiguous()

    def score_merges(self, context: Tensor, merges: Merges) -> Tensor:
        scores = look_up(context, merges.sentence, merges.start, merges.end)
        return torch.stack([scores, torch.zeros_like(scores)], dim=1)

    def score_rules(self, context: Tensor, options: Options) -> Tensor:
        scores = look_up(context, options.sentence, options.start, options.end)
        return torch.stack([torch.zeros_like(scores), scores], dim=1)
