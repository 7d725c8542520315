"""A recurrent tagger that reads the source beside the translation. It is this project's."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import count
from lmsmt.detection.background import SOURCE_SCORES, WORD_SCORES
from lmsmt.detection.error_counts import COUNT_FEATURES, ErrorCounts
from lmsmt.detection.evidence import DetectorConfig, Evidence
from lmsmt.detection.model import DetectionModel, Odds
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import Dropout, TwoWayRecurrence
from lmsmt.training.layers.symbols import RARE, Symbols

_SCORE_SCALE = 4.0  # Brings log probabilities near the size of a vector's elements.
_FORGOTTEN_WORDS = 0.2
_NUMBERS = WORD_SCORES + COUNT_FEATURES + 4


@dataclass(frozen=True)
class TaggerConfig(DetectorConfig, NetworkConfig):
    """A two-way LSTM over the translation, which gets the states of another over the source."""

    hidden: int = 64
    """The size of word vectors and states: a multiple of 8."""
    layers: int = 2
    """How many recurrent layers read the translation."""
    min_count: int = 100
    """Symbols that training sees less often share one vector."""
    members: int = 3
    """How many networks are trained side by side. Their probabilities are averaged."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=8, batch_size=64, learning_rate=0.003, schedule="linear", patience=8, held_out=0.05
        )
    )

    def __post_init__(self) -> None:
        DetectorConfig.__post_init__(self)
        NetworkConfig.__post_init__(self)
        require_at_least(1, members=self.members)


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
        """`(word, hidden)`: each word's state, from its `columns` of keys and `numbers: (word, number)`."""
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


class Member(nn.Module):
    """One network of the ensemble. Each word gets the mean state of the source words that it is linked to.

    The words of both sides may come with `extra` further numbers.
    """

    def __init__(self, config: TaggerConfig, extra: int) -> None:
        super().__init__()
        self.source = _Reader(config, 1, SOURCE_SCORES + extra, 1)
        self.target = _Reader(config, 4, config.hidden + _NUMBERS + extra, config.layers)
        self.output = nn.Sequential(nn.Dropout(config.dropout), nn.Linear(config.hidden, 1))

    def survey(self, evidence: Evidence) -> None:
        self.source.survey([evidence.source])
        self.target.survey(_columns(evidence))

    def forward(self, evidence: Evidence, source_numbers: Tensor, numbers: Tensor) -> tuple[Tensor, Tensor]:
        """Two `(word, hidden)` tensors: the states of the source words, and those of the translation's."""
        states = self.source([evidence.source], source_numbers)
        linked = _linked_means(evidence, states) / 2
        return states, self.target(_columns(evidence), torch.cat([linked, numbers], dim=1))


class Tagger(DetectionModel):
    """An ensemble of recurrent taggers that get the same evidence."""

    def __init__(self, config: TaggerConfig, extra: int = 0) -> None:
        super().__init__()
        self.record = ErrorCounts()
        self.members: Any = nn.ModuleList(Member(config, extra) for _ in range(config.members))

    def survey(self, evidence: Evidence) -> None:
        for part in (self.record, *self.members):
            part.survey(evidence)

    def forward(self, evidence: Evidence) -> Odds:
        numbers = self.numbers(evidence)
        odds = [member.output(member(evidence, *numbers)[1]) for member in self.members]
        return Odds(torch.cat(odds, dim=1).float())

    def numbers(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        """Two `(word, number)` tensors: the numeric inputs of the source words, and of the translation's."""
        # The mean linked source position, (word, 1), and the jumps to and from it, (word, 2).
        place = _linked_means(evidence, evidence.source.positions[:, None].float())
        jumps = torch.cat([place - place.roll(1, 0), place.roll(-1, 0) - place], dim=1)
        # (word, 2): no jump crosses the start or the end of a sentence.
        inside = torch.stack([evidence.target.positions > 0, evidence.target.remaining > 1], dim=1)
        surprise = evidence.surprise.values[:, None]
        numbers = [evidence.scores.words.values / _SCORE_SCALE, self.record(evidence)]
        numbers += [(jumps / 3).tanh() * inside, surprise.sqrt(), (-surprise).exp()]
        return evidence.scores.source_words.values / _SCORE_SCALE, torch.cat(numbers, dim=1)


def _linked_means(evidence: Evidence, values: Tensor) -> Tensor:
    """`(word, size)`: the mean of `values: (source word, size)` over each word's links, or 0 without any."""
    (source, word), words = evidence.linked_words(), len(evidence.target.values)
    sums = values.new_zeros(words, values.shape[1]).index_add_(0, word, take(values, source))
    return sums / count(word, words).clamp(min=1)[:, None]


def _columns(evidence: Evidence) -> list[Ragged]:
    return [evidence.target, evidence.shapes, evidence.tags, evidence.has_link]
