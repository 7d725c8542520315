"""A language model that can take one word at a time, and so takes part in the stack search."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.features import PrefixFeature, Record, SentenceModel, register

END = 2  # It follows the last word, and here it also stands before the first.


@dataclass(frozen=True)
class Memory(Record):
    vector: Tensor  # (prefix, 32)


@register("small_gru")
class SmallGru(SentenceModel, PrefixFeature):
    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        self.vectors = nn.Embedding(len(vocabularies.target), 32)
        self.gru = nn.GRU(32, 32, batch_first=True)
        self.output = nn.Sequential(nn.Linear(32, len(vocabularies.target)), nn.LogSoftmax(-1))

    def forward(self, pairs):
        text = pairs.target.appended(END)
        states, _ = self.gru(self.vectors(text.with_values(text.values.roll(1)).padded()))
        return text.sum(self.output(text.unpadded(states)).gather(1, text.values[:, None]))

    def first_states(self, source, sentence):
        return Memory(self.gru(self.vectors(torch.full_like(sentence, END))[:, None])[0][:, 0])

    def next_states(self, source, states, rows, words):
        return Memory(self.gru(self.vectors(words)[:, None], states.vector[rows][None])[0][:, 0])

    def score_symbols(self, source, states, rows, words):
        return self.output(states.vector[rows]).gather(1, words[:, None])
