"""A recurrent tagger that reads the source beside the translation. It is this project's."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.detection.background import SOURCE_SCORES, WORD_SCORES
from lmsmt.detection.evidence import DetectorConfig, Evidence
from lmsmt.features.networks.config import NetworkConfig
from lmsmt.features.networks.recurrent import Dropout, TwoWayRecurrence
from lmsmt.features.networks.symbols import RARE, Symbols
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import count
from lmsmt.training.loop import TrainingConfig

_SCORE_SCALE = 4.0  # Brings log probabilities near the size of a vector's elements.
_FORGOTTEN_WORDS = 0.1


@dataclass(frozen=True)
class TaggerConfig(DetectorConfig, NetworkConfig):
    """A two-way LSTM over the translation, which gets the states of another over the source."""

    hidden: int = 128
    """The size of word vectors and states: a multiple of 8."""
    layers: int = 2
    """How many recurrent layers read the translation."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=6, batch_size=64, learning_rate=0.003, schedule="linear", clip=5.0, held_out=0.05
        )
    )

    def __post_init__(self) -> None:
        DetectorConfig.__post_init__(self)
        NetworkConfig.__post_init__(self)


class _Reader(nn.Module):
    """From columns of keys and some numbers for each word, to states that know the whole sentence."""

    def __init__(self, config: TaggerConfig, columns: int, numbers: int, layers: int) -> None:
        super().__init__()
        size = config.hidden
        self.symbols: Any = nn.ModuleList(Symbols(size, config.min_count) for _ in range(columns))
        self.numbers = nn.Sequential(nn.Linear(numbers, size), nn.ReLU(), nn.Linear(size, size))
        self.dropout = Dropout(config.dropout)
        self.layers = nn.ModuleList(TwoWayRecurrence(config) for _ in range(layers))
        self.norm = nn.LayerNorm(size)

    def survey(self, columns: list[Ragged]) -> None:
        for symbols, column in zip(self.symbols, columns, strict=True):
            symbols.survey(column.appended(RARE).values)  # Sources may all be empty.

    def forward(self, columns: list[Ragged], numbers: Tensor) -> Tensor:
        """`(word, hidden)`, for `numbers: (word, number)`."""
        text, vectors = columns[0], self.numbers(numbers)
        if not len(text.values):
            return vectors
        for symbols, column in zip(self.symbols, columns, strict=True):
            ids = symbols.find(column.values)
            if self.training:  # The network must not lean on having seen a word.
                ids = ids.masked_fill(torch.rand(len(ids), device=ids.device) < _FORGOTTEN_WORDS, RARE)
            vectors = vectors + symbols(ids) / 4
        states = self.dropout(text.with_values(vectors).padded())
        for layer in self.layers:
            states = layer(states, text.lengths.clamp(min=1))
        return self.norm(text.unpadded(states))


class Tagger(nn.Module):
    """Each word is given the mean state of the source words that it is linked to."""

    def __init__(self, config: TaggerConfig) -> None:
        super().__init__()
        self.source = _Reader(config, 1, SOURCE_SCORES, 1)
        self.target = _Reader(config, 4, config.hidden + WORD_SCORES + 4, config.layers)
        self.output = nn.Sequential(nn.Dropout(config.dropout), nn.Linear(config.hidden, 1))

    def survey(self, evidence: Evidence) -> None:
        self.source.survey([evidence.source])
        self.target.survey(_columns(evidence))

    def forward(self, evidence: Evidence) -> Tensor:
        """`(word,)`: the log odds that each word is wrong."""
        states = self.source([evidence.source], evidence.scores.source_words.values / _SCORE_SCALE)
        source, word = evidence.linked_words()
        size, surprise = len(evidence.target.values), evidence.surprise.values
        linked = torch.cat([take(states, source), evidence.links.values[:, :1]], dim=1)
        means = linked.new_zeros(size, linked.shape[1]).index_add_(0, word, linked)
        means, place = (means / count(word, size).clamp(min=1)[:, None]).split(states.shape[1], dim=1)
        jumps = torch.cat([place - place.roll(1, 0), place.roll(-1, 0) - place], dim=1)
        inside = torch.stack([evidence.target.positions > 0, evidence.target.remaining > 1], dim=1)
        numbers = [
            means / 2,
            evidence.scores.words.values / _SCORE_SCALE,
            (jumps / 3).tanh() * inside,
            torch.stack([surprise.sqrt(), (-surprise).exp()], dim=1),
        ]
        return self.output(self.target(_columns(evidence), torch.cat(numbers, dim=1)))[:, 0].float()


def _columns(evidence: Evidence) -> list[Ragged]:
    return [evidence.target, evidence.shapes, evidence.tags, evidence.has_link]
