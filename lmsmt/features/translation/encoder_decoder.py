"""A small recurrent encoder-decoder with attention (Bahdanau, Cho and Bengio 2015), as a rescorer."""

from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from lmsmt.align.links import AlignedBitext
from lmsmt.corpus.vocabulary import END, Vocabularies
from lmsmt.features.networks.config import NetworkConfig, recurrent_training
from lmsmt.features.networks.recurrent import Dropout, Encoder, Recurrence, previous_vectors
from lmsmt.features.networks.symbols import Symbols
from lmsmt.features.registry import register
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.io.errors import require_choice
from lmsmt.tensors import Ragged, Record, take
from lmsmt.training.config import TrainingConfig

DIRECTIONS = ("left_to_right", "right_to_left", "target_to_source")
_HEADS = 4


@dataclass(frozen=True)
class EncoderDecoderConfig(NetworkConfig):
    """The network, and what it predicts."""

    direction: str = "left_to_right"
    """left_to_right or right_to_left over the translation, or target_to_source."""
    layers: int = 2
    """How many layers the encoder has, and the decoder."""
    dropout: float = 0.15
    """The share of activations that training drops."""
    training: TrainingConfig = field(default_factory=lambda: recurrent_training(epochs=8))

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("direction", self.direction, DIRECTIONS)


@dataclass(frozen=True)
class Examples(Record):
    """One side of each pair predicts the other."""

    predicted: Ragged  # In reading order, with END after it.
    given: Ragged


class DecoderLayer(nn.Module):
    """Remembers what was said, and then looks at the given sentence."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.recurrence = Recurrence(config)
        self.norm = nn.LayerNorm(config.hidden)
        self.query = nn.Linear(config.hidden, config.hidden)
        self.output = nn.Linear(config.hidden, config.hidden)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor, memory: Tensor, padding: Tensor) -> Tensor:
        """Takes `memory: (sentence, head, word, hidden / head)` and `padding: (sentence, 1, 1, word)`."""
        states = self.recurrence(states)
        queries = _by_head(self.query(self.norm(states)))
        # torch's fused attention trains ten times slower on a CPU, for sentences as short as these.
        scores = (queries @ memory.transpose(2, 3)).masked_fill(padding, -torch.inf)
        seen = (scores / memory.shape[3] ** 0.5).softmax(3) @ memory
        return states + self.dropout(self.output(seen.transpose(1, 2).flatten(2)))


@register("encoder_decoder")
class EncoderDecoder(SentenceModel):
    """The natural log probability of the translation given the source, or the other way round."""

    Config = EncoderDecoderConfig

    def __init__(self, config: EncoderDecoderConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.encoder = Encoder(config)
        self.memory = nn.Linear(config.hidden, config.hidden)
        self.words = Symbols(config.hidden, config.min_count)
        self.layers = nn.ModuleList(DecoderLayer(config) for _ in range(config.layers))
        self.norm = nn.LayerNorm(config.hidden)
        self.dropout = Dropout(config.dropout)

    def extract_examples(self, corpus: AlignedBitext) -> Examples:
        if self.config.direction == "target_to_source":
            return Examples(corpus.source.appended(END), corpus.target)
        target = corpus.target.reversed() if self.config.direction == "right_to_left" else corpus.target
        return Examples(target.appended(END), corpus.source)

    def survey(self, examples: Examples) -> None:
        self.encoder.survey(examples.given)
        self.words.survey(examples.predicted.values)

    def forward(self, examples: Examples) -> Tensor:
        text, given = examples.predicted, examples.given
        encoded, rows = self.encoder.encode_repeats(given)
        memory = take(_by_head(self.memory(encoded)).contiguous(), rows)
        padding = torch.arange(memory.shape[2], device=rows.device) > given.lengths[:, None, None, None]

        states = self.dropout(previous_vectors(self.words, text))
        for layer in self.layers:
            states = layer(states, memory, padding)
        states = text.unpadded(self.dropout(self.norm(states)))
        return text.sum(self.words.log_probability(states, self.words.find(text.values)))[:, None]


def _by_head(states: Tensor) -> Tensor:
    return states.unflatten(2, (_HEADS, -1)).transpose(1, 2)
