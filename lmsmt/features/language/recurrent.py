"""The recurrent language model (Mikolov et al. 2010), with LSTM cells."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.inputs import Source
from lmsmt.contract.prefixes import LEFT_TO_RIGHT, RIGHT_TO_LEFT, PrefixFeature
from lmsmt.corpus.vocabulary import END, Vocabularies
from lmsmt.features.registry import register
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import History, Remembered, previous_vectors
from lmsmt.training.layers.symbols import Symbols


@dataclass(frozen=True)
class RecurrentConfig(NetworkConfig):
    """The network, and which way it reads."""

    backward: bool = False
    """Read from right to left."""


@dataclass(frozen=True)
class Sentences(Record):
    """Target words in reading order, with END after them."""

    words: Ragged


@register("recurrent_lm")
class RecurrentLanguageModel(SentenceModel, PrefixFeature):
    """The natural log probability of the translation under a recurrent language model."""

    Config = RecurrentConfig

    def __init__(self, config: RecurrentConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.words = Symbols(config.hidden, config.min_count)
        self.history = History(config)
        self.direction = RIGHT_TO_LEFT if config.backward else LEFT_TO_RIGHT
        self.state_bytes = Remembered.bytes_for(config)

    def extract_examples(self, corpus: AlignedBitext) -> Sentences:
        return Sentences((corpus.target.reversed() if self.config.backward else corpus.target).appended(END))

    def survey(self, examples: Sentences) -> None:
        self.words.survey(examples.words.values)

    def forward(self, examples: Sentences) -> Tensor:
        text = examples.words
        states = text.unpadded(self.history(previous_vectors(self.words, text)))
        return text.sum(self.words.log_probability(states, self.words.find(text.values)))[:, None]

    def first_states(self, context: Source, sentence: Tensor) -> Remembered:
        return self.history.step(self.words(self.words.find(torch.full_like(sentence, END))), None)

    def next_states(self, context: Source, states: Remembered, rows: Tensor, symbols: Tensor) -> Remembered:
        return self.history.step(self.words(self.words.find(symbols)), take(states.cells, rows))

    def score_symbols(self, context: Source, states: Remembered, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.words.log_probability(states.output, self.words.find(symbols), rows)[:, None]
