"""A merge feature that learns only from the decoder's mistakes. It needs no examples and no loss.

lmsmt run data=toy out=runs/risky plugins=examples/risky_merges.py features=risky_merges discriminative={}
"""

import torch
from torch import nn

from lmsmt.features import LearntFeature, MergeFeature, register


@register("risky_merges")
class RiskyMerges(MergeFeature, LearntFeature):
    """Scores each orientation of a merge by the first and the last source word of both its halves."""

    starts_blank = True

    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        self.words = nn.Embedding(len(vocabularies.source), 16)
        self.network = nn.Sequential(nn.Linear(4 * 16, 32), nn.ReLU(), nn.Linear(32, 2))

    def score_merges(self, source, merges):
        start, split, end = merges.cuts(source)
        corners = source.words.values[torch.stack([start, split - 1, split, end - 1], dim=1)]  # (merge, 4)
        scores = self.network(self.words(corners).flatten(1))  # (merge, orientation)
        return scores.gather(1, merges.inverted.long()[:, None])
