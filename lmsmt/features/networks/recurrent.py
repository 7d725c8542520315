"""Recurrent layers over padded sentences. States are `(sentence, position, hidden)`."""

import torch
from torch import Tensor, nn

from lmsmt.corpus.vocabulary import END
from lmsmt.features.networks.config import NetworkConfig
from lmsmt.features.networks.symbols import Symbols
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import first_rows
from lmsmt.tensors.hashing import hash_rows
from lmsmt.training.precision import tensor_float


class Dropout(nn.Module):
    """Drops the same units at every position of a sentence (Gal and Ghahramani 2016)."""

    def __init__(self, share: float) -> None:
        super().__init__()
        self.share = share

    def forward(self, states: Tensor) -> Tensor:
        if not self.training:
            return states
        return states * nn.functional.dropout(torch.ones_like(states[:, :1]), self.share)


class Lstm(nn.LSTM):
    """One layer, which gives its states alone.

    Under mixed precision cuDNN would run it in float16, where small gradients vanish. On a GPU it therefore
    stays in float32, and takes TF32 products only under mixed precision.
    """

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__(inputs, hidden, batch_first=True)

    def forward(self, states: Tensor) -> Tensor:  # type: ignore[override]
        if not states.is_cuda:
            return super().forward(states)[0]
        with tensor_float(torch.is_autocast_enabled("cuda")), torch.autocast("cuda", enabled=False):
            return super().forward(states.float())[0]


class Recurrence(nn.Module):
    """An LSTM that adds to its input. A state knows of its own position and of those before it."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.hidden)
        self.lstm = Lstm(config.hidden, config.hidden)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor) -> Tensor:
        return states + self.dropout(self.lstm(self.norm(states)))


class TwoWayRecurrence(nn.Module):
    """The same in both directions. Packed sequences would do that too, but slowly on a CPU."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.hidden)
        self.ahead = Lstm(config.hidden, config.hidden // 2)
        self.back = Lstm(config.hidden, config.hidden // 2)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        """`lengths: (sentence,)` keep the padding out of the backward direction."""
        sentences, longest = states.shape[:2]
        mirror = (lengths[:, None] - 1 - torch.arange(longest, device=lengths.device)) % longest
        mirror += longest * torch.arange(sentences, device=lengths.device)[:, None]
        normed = self.norm(states)
        back = self.back(take(normed.flatten(0, 1), mirror))
        return states + self.dropout(torch.cat([self.ahead(normed), take(back.flatten(0, 1), mirror)], 2))


class Encoder(nn.Module):
    """A state for each word that knows its whole sentence, and one more for the sentence's end."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.words = Symbols(config.hidden, config.min_count)
        self.dropout = Dropout(config.dropout)
        self.layers = nn.ModuleList(TwoWayRecurrence(config) for _ in range(config.layers))
        self.norm = nn.LayerNorm(config.hidden)

    def survey(self, sentences: Ragged) -> None:
        """Learn which words there are."""
        self.words.survey(sentences.appended(END).values)

    def forward(self, sentences: Ragged) -> Tensor:
        """`(sentence, longest + 1, hidden)`"""
        text = sentences.appended(END)
        states = self.dropout(self.words(self.words.find(text.padded())))
        for layer in self.layers:
            states = layer(states, text.lengths)
        return self.norm(states)

    def encode_repeats(self, sentences: Ragged) -> tuple[Tensor, Tensor]:
        """The states of the distinct sentences, and `(sentence,)` rows of those. An n-best list has one."""
        distinct, rows = hash_rows(sentences).unique(return_inverse=True)
        return self(sentences[first_rows(rows, len(distinct))]), rows


def history_network(config: NetworkConfig) -> nn.Module:
    """From the vectors of a sequence to states that sum up all that came so far."""
    layers = (Recurrence(config) for _ in range(config.layers))
    return nn.Sequential(
        Dropout(config.dropout), *layers, nn.LayerNorm(config.hidden), Dropout(config.dropout)
    )


def previous_vectors(symbols: Symbols, text: Ragged) -> Tensor:
    """`(sentence, position, hidden)`: what stands before each key of `text`, whose rows end with END.

    END also stands before the first.
    """
    return symbols(symbols.find(text.with_values(text.values.roll(1)).padded()))
