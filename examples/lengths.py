"""How long should the translation of a sentence be?"""

import torch

from lmsmt.features import SentenceModel, register


@register("lengths")
class Lengths(SentenceModel):
    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        self.log_ratio = torch.nn.Parameter(torch.zeros(()))

    def forward(self, pairs):
        expected = torch.distributions.Poisson(self.log_ratio.exp() * pairs.source.lengths)
        return expected.log_prob(pairs.target.lengths)[:, None]
