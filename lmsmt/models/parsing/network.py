"""The network that reads the words, and what is predicted from its states. Position 0 is the root."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lmsmt.base.tensors import Ragged, take
from lmsmt.models.parsing.config import ParserConfig
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.treebank import LOWER_SHAPE, SHAPE, SPELLINGS, STEM, WORD, Sentences
from lmsmt.training.layers.recurrent import Dropout, TwoWayRecurrence
from lmsmt.training.layers.symbols import RARE, Symbols
from lmsmt.training.pretrained.encoding import WordEncoder

_COLUMNS = [column for column in range(SPELLINGS) if column not in (STEM, LOWER_SHAPE)]
_SPELLING_SIZE, _RANK = 48, 128
_FORGOTTEN_WORDS = 0.25
_LOWER_CASED = 0.2  # The share of sentences whose capitals training hides, since many corpora have none.
_FARTHEST = 20


class Reader(nn.Module):
    """Encodes sentences, with a two-way LSTM.

    A word is known by its spelling, its shape and its ends, and perhaps to a pretrained encoder.
    """

    def __init__(self, config: ParserConfig, encoder: WordEncoder | None) -> None:
        super().__init__()
        sizes = [2 * _SPELLING_SIZE if column == WORD else _SPELLING_SIZE for column in _COLUMNS]
        self.symbols: Any = nn.ModuleList(Symbols(size, config.min_count) for size in sizes)
        self.encoder = encoder
        self.inputs = nn.Linear(sum(sizes) + (encoder.size if encoder else 0), config.hidden)
        self.root = nn.Parameter(torch.zeros(config.hidden))
        self.dropout = Dropout(config.dropout)
        self.layers = nn.ModuleList(TwoWayRecurrence(config) for _ in range(config.layers))
        self.norm = nn.LayerNorm(config.hidden)

    def survey(self, sentences: Sentences) -> None:
        for symbols, column in zip(self.symbols, _COLUMNS, strict=True):
            symbols.survey(sentences.keys.values[:, column])

    def forward(self, sentences: Sentences) -> Tensor:
        """`(sentence, position, hidden)`: the state of the root, and then that of each word."""
        text, parts = sentences.keys, []
        keys = list(text.values.T.contiguous())
        if self.training:
            is_lower = take(torch.rand(len(text), device=text.values.device) < _LOWER_CASED, text.rows)
            keys[SHAPE] = keys[LOWER_SHAPE].where(is_lower, keys[SHAPE])
        for symbols, column in zip(self.symbols, _COLUMNS, strict=True):
            ids = symbols.find(keys[column])
            if self.training and column == WORD:
                ids = ids.masked_fill(torch.rand(len(ids), device=ids.device) < _FORGOTTEN_WORDS, RARE)
            parts.append(symbols(ids))
        if self.encoder:
            parts.append(self.encoder.remembering(sentences.words(), text.values.device))
        vectors = self.inputs(
            nn.functional.dropout(torch.cat(parts, dim=1), self.dropout.share, self.training)
        )
        states = torch.cat(
            [self.root.expand(len(text), 1, -1), text.with_values(vectors.float()).padded()], dim=1
        )
        for layer in self.layers:
            states = layer(states, text.lengths + 1)
        return self.dropout(self.norm(states))


def _narrowing(hidden: int, size: int) -> nn.Module:
    return nn.Sequential(nn.Linear(hidden, size), nn.LeakyReLU(0.1), nn.Dropout(0.1))


class Labeller(nn.Module):
    """Names the relation of each word to its head."""

    def __init__(self, hidden: int, relations: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(_narrowing(2 * hidden + 1, _RANK), nn.Linear(_RANK, relations))

    def forward(self, states: Tensor, heads: Ragged) -> Tensor:
        """`(word, relation)`: logits."""
        child, head = states[heads.rows, heads.positions + 1], states[heads.rows, heads.values]
        return self.layers(torch.cat([child, head, (heads.values > heads.positions)[:, None]], dim=1)).float()


class NetworkScorer(nn.Module):
    """Bilinear scores of arcs (Dozat and Manning 2017), and trilinear ones of siblings."""

    def __init__(self, config: ParserConfig) -> None:
        super().__init__()
        self.sides = _narrowing(config.hidden, 2 * _RANK)
        self.form = nn.Linear(_RANK, _RANK)
        self.distances = nn.Parameter(torch.zeros(2 * _FARTHEST + 1))
        self.roles = nn.Linear(config.hidden, 3 * _RANK // 4) if config.has_siblings else None

    def forward(self, sentences: Sentences, states: Tensor) -> Scores:
        head, child = self.sides(states).chunk(2, dim=2)
        positions = torch.arange(states.shape[1], device=states.device)
        distances = take(
            self.distances, (positions - positions[:, None]).clamp(-_FARTHEST, _FARTHEST) + _FARTHEST
        )
        arcs = (head @ self.form(child).transpose(1, 2)).float() / _RANK**0.25 + pad(
            distances[1:], (0, 0, 1, 0)
        )
        if self.roles is None:
            return Scores(sentences.lengths, arcs)
        head, sibling, child = self.roles(states).tanh().chunk(3, dim=2)
        siblings = (head[:, :, None] * sibling[:, None]) @ child.transpose(1, 2)[:, None]
        return Scores(sentences.lengths, arcs, siblings.float())
