"""Do the two words at a split tell whether its halves change places?"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.features import MergeFeature, Record, TrainableFeature, extract_block_pairs, register


@dataclass(frozen=True)
class Splits(Record):
    words: Tensor  # (example, 2): the source word before the split, and the one after it
    inverted: Tensor  # (example,)


@register("split_words")
class SplitWords(MergeFeature, TrainableFeature):
    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        vectors = nn.Embedding(len(vocabularies.source), 8)
        self.network = nn.Sequential(vectors, nn.Flatten(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, 2))

    def extract_examples(self, corpus):
        pairs = extract_block_pairs(corpus, "combo")
        split = pairs.right.source_start
        return Splits(corpus.source.values[torch.stack([split - 1, split], dim=1)], pairs.inverted)

    def loss(self, examples):
        scores = self.network(examples.words)
        return nn.functional.cross_entropy(scores, examples.inverted.long(), reduction="none")

    def score_merges(self, source, merges):
        words = [source.words.at(merges.sentence, at) for at in (merges.split - 1, merges.split)]
        return -self.loss(Splits(torch.stack(words, dim=1), merges.inverted))[:, None]
