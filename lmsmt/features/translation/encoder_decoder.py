"""A small encoder-decoder with attention: recurrent (Bahdanau, Cho and Bengio 2015), or a Transformer."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.inputs import Source
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.corpus.vocabulary import END, UNKNOWN, Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.sentence_model import SentenceModel
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.batches import hold_out
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers import attention
from lmsmt.training.layers.attention import attend, attention_weights, by_head
from lmsmt.training.layers.config import NetworkConfig, recurrent_training
from lmsmt.training.layers.lexicon import Lexicon, interpolate
from lmsmt.training.layers.recurrent import Dropout, Encoder, Recurrence, Remembered, previous_vectors
from lmsmt.training.layers.symbols import RARE, Symbols

DIRECTIONS = ("left_to_right", "right_to_left", "target_to_source")


@dataclass(frozen=True)
class EncoderDecoderConfig(NetworkConfig):
    """The network, and what it predicts."""

    direction: str = "left_to_right"
    """left_to_right or right_to_left over the translation, or target_to_source."""
    architecture: str = "recurrent"
    """recurrent, or transformer, which wants a GPU, more text and more epochs."""
    layers: int = 2
    """How many layers the encoder has, and the decoder."""
    dropout: float = 0.15
    """The share of activations that training drops."""
    training: TrainingConfig = field(default_factory=lambda: recurrent_training(epochs=8))
    lexicon: int = 0
    """Mix in so many translations of each word that the network attends to, as the word links count them."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, lexicon=self.lexicon)
        require_choice("direction", self.direction, DIRECTIONS)
        require_choice("architecture", self.architecture, ("recurrent", "transformer"))

    @property
    def is_transformer(self) -> bool:
        return self.architecture == "transformer"


@dataclass(frozen=True)
class Examples(Record):
    """Sentence pairs, as the side that the network predicts and the side that it is given."""

    predicted: Ragged  # In reading order, with END after it.
    given: Ragged


@dataclass(frozen=True)
class _Memory(Record):
    """Encoded sentences, as the decoder attends to them."""

    states: Tensor  # (sentence, head, word, hidden / head)
    padding: Tensor  # (sentence, 1, 1, word)
    given: Tensor  # (sentence, word): what the lexicon looks up. Without one, it has no columns.


@dataclass(frozen=True)
class _Prefixes(Remembered):
    """The decoder's states after some prefixes.

    A Transformer's cells are the keys and values of the last position. Its `parent` has the earlier ones.
    """

    sentence: Tensor  # (prefix,)
    parent: Tensor  # (prefix,)
    length: Tensor  # (prefix,)
    given: Tensor  # (prefix, word), as in `_Memory`
    trust: Tensor  # (prefix, word): the share of each given word's entries in the next prediction


class DecoderLayer(nn.Module):
    """One layer of the decoder: a recurrence or self-attention, and then attention to the given sentence."""

    def __init__(self, config: EncoderDecoderConfig) -> None:
        super().__init__()
        self.recurrence = attention.SelfAttention(config) if config.is_transformer else Recurrence(config)
        self.norm = nn.LayerNorm(config.hidden)
        self.query = nn.Linear(config.hidden, config.hidden)
        self.output = nn.Linear(config.hidden, config.hidden)
        self.dropout = Dropout(config.dropout)
        self.feed_forward = attention.FeedForward(config) if config.is_transformer else nn.Identity()

    def forward(self, states: Tensor, memory: _Memory) -> tuple[Tensor, Tensor]:
        """The layer's output, and the queries of its attention."""
        return self._look(self.recurrence(states), memory)

    def step(self, states: Tensor, past: Any, memory: _Memory) -> tuple[Tensor, Tensor, Tensor]:
        """`forward` for one position, `states: (row, hidden)`. It returns the new cells too."""
        states, cells = self.recurrence.step(states, past)
        states, queries = self._look(states[:, None], memory)
        return states[:, 0], queries, cells

    def _look(self, states: Tensor, memory: _Memory) -> tuple[Tensor, Tensor]:
        queries = by_head(self.query(self.norm(states)))
        seen = attend(queries, memory.states, memory.states, memory.padding)
        return self.feed_forward(states + self.dropout(self.output(seen))), queries


@register("encoder_decoder")
class EncoderDecoder(SentenceModel, PrefixFeature):
    """The natural log probability of the translation given the source, or the other way round."""

    Config = EncoderDecoderConfig

    def __init__(self, config: EncoderDecoderConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.direction = None if config.direction == "target_to_source" else config.direction
        self.state_bytes = Remembered.bytes_for(config)
        self.encoder = attention.TransformerEncoder(config) if config.is_transformer else Encoder(config)
        self.memory = nn.Linear(config.hidden, config.hidden)
        self.words = Symbols(config.hidden, config.min_count)
        self.layers: Any = nn.ModuleList(DecoderLayer(config) for _ in range(config.layers))
        self.norm = nn.LayerNorm(config.hidden)
        self.dropout = Dropout(config.dropout)
        self.lexicon = Lexicon(config.lexicon) if config.lexicon else None
        self.gate = nn.Linear(config.hidden, 1) if config.lexicon else None

    @classmethod
    def learns_from_links(cls, config: EncoderDecoderConfig) -> bool:
        return config.lexicon > 0

    def fit(self, data: TrainingData) -> None:
        if self.lexicon:
            _, rows = hold_out(len(data.corpus), self.config.training.held_out)
            corpus = data.corpus[rows]
            source, target = map(take, (corpus.source.values, corpus.target.values), corpus.linked_words())
            is_inverse = self.config.direction == "target_to_source"
            self.lexicon.count_links(*((target, source) if is_inverse else (source, target)))
        super().fit(data)

    def extract_examples(self, corpus: AlignedBitext) -> Examples:
        if self.config.direction == "target_to_source":
            return Examples(corpus.source.appended(END), corpus.target)
        target = corpus.target.reversed() if self.config.direction == "right_to_left" else corpus.target
        return Examples(target.appended(END), corpus.source)

    def survey(self, examples: Examples) -> None:
        self.encoder.survey(examples.given)
        self.words.survey(examples.predicted.values)

    def forward(self, examples: Examples) -> Tensor:
        text, memory = examples.predicted, self._encode(examples.given)
        states = previous_vectors(self.words, text)
        states = self.dropout(attention.with_positions(states) if self.config.is_transformer else states)
        queries = []
        for layer in self.layers:
            states, own = layer(states, memory)
            queries.append(own)
        states = self.dropout(self.norm(states))
        scores = self.words.log_probability(text.unpadded(states), self.words.find(text.values))
        if self.lexicon:
            trust, entries = self._trust(states, queries, memory), self.lexicon(memory.given)
            found, sums = text.unpadded(entries.of(text.padded())), entries.probabilities.sum(2)
            scores = interpolate(scores, text.unpadded(trust), found, take(sums, text.rows))
        return text.sum(scores)[:, None]

    def prepare_steps(self, source: Source) -> _Memory:
        return self._encode(source.words)

    def first_states(self, context: _Memory, sentence: Tensor) -> _Prefixes:
        zeros = torch.zeros_like(sentence)
        cells = context.states.new_zeros(len(sentence), len(self.layers), 2, self.config.hidden)
        # An empty state reads END, which stands for the start of the sentence too.
        before = _Prefixes(cells[:, 0, 0], cells, sentence, zeros, zeros - 1, zeros, zeros)
        rows = torch.arange(len(sentence), device=sentence.device)
        return self.next_states(context, before, rows, zeros + END)

    def next_states(self, context: _Memory, states: _Prefixes, rows: Tensor, symbols: Tensor) -> _Prefixes:
        sentence, length = take(states.sentence, rows), take(states.length, rows) + 1
        vectors = self.words(self.words.find(symbols))  # (row, hidden)
        memory, kept, queries = context[sentence], [], []
        # Each layer's past: the cells of the last step, or for a Transformer those of all earlier steps.
        pasts: Any = take(states.cells, rows).unbind(1)
        if self.config.is_transformer:
            vectors += attention.position_vectors(length, self.config.hidden)
            pasts = _all_positions(states, rows, length)
        for layer, past in zip(self.layers, pasts, strict=True):
            vectors, own, cells = layer.step(vectors, past, memory)
            kept.append(cells)
            queries.append(own)
        output = self.norm(vectors)
        trust = self._trust(output[:, None], queries, memory)[:, 0]
        return _Prefixes(output, torch.stack(kept, dim=1), sentence, rows, length, memory.given, trust)

    def score_symbols(self, context: _Memory, states: _Prefixes, rows: Tensor, symbols: Tensor) -> Tensor:
        scores = self.words.log_probability(states.output, self.words.find(symbols), rows)
        if self.lexicon:
            entries = self.lexicon(context.given)[take(states.sentence, rows)]
            found = entries.of(symbols[:, None])[:, 0]
            scores = interpolate(scores, take(states.trust, rows), found, entries.probabilities.sum(2))
        return scores[:, None]

    def likely_words(
        self, states: _Prefixes, rows: Tensor, size: int, may_copy: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Two `(row, size)` tensors: the best log probabilities after those states, and their words.

        Where `may_copy: (row,)`, UNKNOWN stands for all words that the network lacks.
        """
        scores = self.words.distribution(take(states.output, rows))
        if self.lexicon:
            entries = self.lexicon(take(states.given, rows))
            shares = (take(states.trust, rows)[..., None] * entries.probabilities).flatten(1)
            own = scores.exp() * (1 - shares.sum(1, keepdim=True))
            scores = own.scatter_add_(1, self.words.find(entries.words.flatten(1).long()), shares).log()
        scores[:, RARE].masked_fill_(~may_copy, -torch.inf)
        scores, ids = scores.topk(min(size, scores.shape[1]), dim=1)
        return scores, self.words.keys_of(ids, UNKNOWN)

    def _encode(self, given: Ragged) -> _Memory:
        encoded, rows = self.encoder.encode_repeats(given)
        states = take(by_head(self.memory(encoded)).contiguous(), rows)
        positions = torch.arange(states.shape[2], device=rows.device)
        words = given.appended(END).padded() if self.lexicon else rows.new_zeros(len(rows), 0)
        return _Memory(states, positions > given.lengths[:, None, None, None], words)

    def _trust(self, states: Tensor, queries: list[Tensor], memory: _Memory) -> Tensor:
        """`(sentence, position, word)`: a gate times the attention of the layers' first heads.

        A word's translation is predicted only if that word is attended to, which teaches the attention.
        """
        if not self.gate:
            return states[:, :, :0]
        first = (attention_weights(each[:, :1], memory.states[:, :1], memory.padding) for each in queries)
        return self.gate(states).float().sigmoid() * torch.cat(list(first), dim=1).float().mean(1)


def _all_positions(states: _Prefixes, rows: Tensor, length: Tensor) -> list[tuple[Tensor, Tensor]]:
    """For each layer, the `past` that `SelfAttention.step` takes, from `rows` and their ancestors."""
    ancestors = [rows]
    for _ in range(1, int(length.max())):
        ancestors.append(take(states.parent, ancestors[-1]))
    padding = torch.arange(len(ancestors), device=rows.device) >= length[:, None]
    return [(cells, padding) for cells in take(states.cells, torch.stack(ancestors, dim=1)).unbind(2)]
