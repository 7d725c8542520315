"""Scoring every pair of positions of every source sentence at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.networks.encoded import EncodedConfig, EncodingFeature
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers.config import recurrent_training
from lmsmt.training.layers.recurrent import Dropout
from lmsmt.training.measures import Measure

NO_LABEL = -1
_RANK = 48
_FARTHEST = 16  # Greater distances share its bias.


@dataclass(frozen=True)
class PairConfig(EncodedConfig):
    """The source encoder, and its training."""

    hidden: int = 128
    """The size of word vectors and states: a multiple of 8."""
    layers: int = 2
    """How many two-way recurrent layers are stacked."""
    training: TrainingConfig = field(
        default_factory=lambda: replace(recurrent_training(epochs=6), learning_rate=0.003)
    )


class PairClassifier(EncodingFeature):
    """Classifies pairs of source positions by a bilinear form of their states (Dozat and Manning 2017).

    The positions are those of the words, and one after the last. Subclasses give `classes` and `labels`.
    """

    Config = PairConfig
    memorizes = False
    classes: int

    def __init__(self, config: PairConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.sides = nn.Sequential(
            Dropout(config.dropout),
            nn.Linear(config.hidden, 2 * config.hidden),
            nn.ReLU(),
            nn.Linear(2 * config.hidden, 2 * self.classes * _RANK),
        )
        self.distance_bias = nn.Parameter(torch.zeros(_FARTHEST + 1, self.classes))

    def labels(self, corpus: AlignedBitext) -> Tensor:
        """`(sentence, position, later position)`: the class of each pair, or NO_LABEL."""
        raise NotImplementedError

    def forward(self, sentences: Ragged, tokens: Sequence[Tokens] | None = None) -> Tensor:
        """`(sentence, class, position, later position)`: the log probability of each class for each pair."""
        sides = self.sides(self.encode(sentences, tokens)).unflatten(2, (2, self.classes, _RANK))
        # Each is (sentence, class, position, rank): a position as the first of a pair, and as the second.
        earlier, later = sides.permute(2, 0, 3, 1, 4)
        positions = torch.arange(sides.shape[1], device=sides.device)
        # (position, later position, class)
        bias = take(self.distance_bias, (positions - positions[:, None]).clamp(0, _FARTHEST))
        return (earlier @ later.transpose(2, 3) / _RANK**0.5 + bias.permute(2, 0, 1)).log_softmax(1)

    def extract_examples(self, corpus: AlignedBitext) -> AlignedBitext:
        return corpus  # The labels are quadratic in size, so each batch makes its own.

    def survey(self, examples: AlignedBitext) -> None:
        self.survey_source(examples.source)

    def loss(self, examples: AlignedBitext) -> Tensor:
        losses = nn.functional.nll_loss(
            self(examples.source), self.labels(examples), ignore_index=NO_LABEL, reduction="none"
        )
        return losses.sum((1, 2)) / examples.source.lengths  # Or long sentences would drown the others.

    def held_out_measures(self, examples: AlignedBitext, losses: Tensor) -> dict[str, Measure]:
        labels = self.labels(examples)
        return {"accuracy": Measure.accuracy((self(examples.source).argmax(1) == labels)[labels != NO_LABEL])}


def ordered_pairs(limits: Tensor, size: int) -> Tensor:
    """`(sentence, first, second)`: a mask of the pairs of positions with first < second < limit.

    `limits` is `(sentence,)`, and both other axes have the length `size`.
    """
    positions = torch.arange(size, device=limits.device)
    return (positions[:, None] < positions) & (positions < limits[:, None, None])


def look_up(table: Tensor, sentence: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """`table[sentence, first, second]` for a square `table: (sentence, position, position, ...)`."""
    size = table.shape[1]
    return take(table.flatten(0, 2), (sentence * size + first) * size + second)
