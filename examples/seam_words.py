"""How well do the two target words at each seam between phrases go together?"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.features import Record, StateFeature, TrainableFeature, register


@dataclass(frozen=True)
class Ends(Record):
    first: Tensor  # (row,)
    last: Tensor  # (row,)


@register("seam_words")
class SeamWords(StateFeature, TrainableFeature):
    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        words = len(vocabularies.target)
        self.network = nn.Sequential(nn.Embedding(words, 16), nn.Linear(16, words))

    def extract_examples(self, corpus):
        target = corpus.target
        continues = target.positions > 0
        return Ends(target.values.roll(1)[continues], target.values[continues])

    def loss(self, pairs):
        return nn.functional.cross_entropy(self.network(pairs.first), pairs.last.long(), reduction="none")

    def start_states(self, source, options):
        words = source.known(options.target.words)
        return torch.zeros(len(options), 1, device=words.values.device), Ends(words.first, words.last)

    def join_states(self, source, first, second, inverted):
        return -self.loss(Ends(first.last, second.first))[:, None], Ends(first.first, second.last)
