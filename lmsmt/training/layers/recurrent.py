"""Recurrent layers over padded sentences. States are `(sentence, position, hidden)`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.fixed_shapes import shapes_are_fixed
from lmsmt.base.tensors.groups import first_rows
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.corpus.vocabulary import END
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.symbols import Symbols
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
    """One LSTM layer, which returns its states without the final cell.

    Under mixed precision cuDNN would run it in float16, where small gradients vanish. On a GPU it therefore
    stays in float32, and takes TF32 products only under mixed precision.
    """

    weight_ih_l0: Tensor
    weight_hh_l0: Tensor
    bias_ih_l0: Tensor
    bias_hh_l0: Tensor

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__(inputs, hidden, batch_first=True)

    def forward(self, states: Tensor) -> Tensor:  # type: ignore[override]
        if not states.is_cuda:
            return super().forward(states)[0]
        with tensor_float(torch.is_autocast_enabled("cuda")), torch.autocast("cuda", enabled=False):
            return super().forward(states.float())[0]

    def step(self, inputs: Tensor, cells: Tensor) -> Tensor:
        """Advance one position. `cells` and the result are `(row, 2, hidden)`: the state and the memory."""
        weights = self.weight_ih_l0, self.weight_hh_l0, self.bias_ih_l0, self.bias_hh_l0
        return torch.stack(torch.lstm_cell(inputs, cells.unbind(1), *weights), dim=1)


class Recurrence(nn.Module):
    """An LSTM that adds to its input. A state knows of its own position and of those before it."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.hidden)
        self.lstm = Lstm(config.hidden, config.hidden)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor) -> Tensor:
        return states + self.dropout(self.lstm(self.norm(states)))

    def step(self, states: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        """`forward` for one position, `states: (row, hidden)`. It takes and gives `Lstm.step`'s cells."""
        cells = self.lstm.step(self.norm(states), cells)
        return states + cells[:, 0], cells


class TwoWayRecurrence(nn.Module):
    """A bidirectional LSTM that adds to its input. Packed sequences would do too, but slowly on a CPU."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.hidden)
        self.ahead = Lstm(config.hidden, config.hidden // 2)
        self.back = Lstm(config.hidden, config.hidden // 2)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        """The new states. `lengths: (sentence,)` keep the padding out of the backward direction."""
        sentences, longest = states.shape[:2]
        # (sentence, position): flat indices that reverse each sentence, and leave its padding at the end.
        # Applied twice, they restore the order.
        mirror = (lengths[:, None] - 1 - torch.arange(longest, device=lengths.device)) % longest
        mirror += longest * torch.arange(sentences, device=lengths.device)[:, None]
        normed = self.norm(states)
        back = self.back(take(normed.flatten(0, 1), mirror))
        return states + self.dropout(torch.cat([self.ahead(normed), take(back.flatten(0, 1), mirror)], 2))


class Encoder(nn.Module):
    """A state for each word that knows its whole sentence, and one more for the sentence's end."""

    def __init__(
        self, config: NetworkConfig, layer: Callable[[NetworkConfig], nn.Module] = TwoWayRecurrence
    ) -> None:
        super().__init__()
        self.words = Symbols(config.hidden, config.min_count)
        self.dropout = Dropout(config.dropout)
        self.layers = nn.ModuleList(layer(config) for _ in range(config.layers))
        self.norm = nn.LayerNorm(config.hidden)

    def survey(self, sentences: Ragged) -> None:
        """Learn which words there are."""
        self.words.survey(sentences.appended(END).values)

    def forward(self, sentences: Ragged) -> Tensor:
        """`(sentence, longest + 1, hidden)`: the state of each word, and of the END after it."""
        text = sentences.appended(END)
        states = self.dropout(self.vectors(text))
        for layer in self.layers:
            states = layer(states, text.lengths)
        return self.norm(states)

    def vectors(self, text: Ragged) -> Tensor:
        """`(sentence, position, hidden)`: the input of the first layer."""
        return self.words(self.words.find(text.padded()))

    def encode_repeats(self, sentences: Ragged) -> tuple[Tensor, Tensor]:
        """The states of the distinct sentences, and the `(sentence,)` row of each among those.

        The entries of an n-best list share one source, which is thus encoded once.
        """
        if shapes_are_fixed():
            return self(sentences), torch.arange(len(sentences), device=sentences.values.device)
        distinct, rows = hash_rows(sentences).unique(return_inverse=True)
        return self(sentences[first_rows(rows, len(distinct))]), rows


@dataclass(frozen=True)
class Remembered(Record):
    """The recurrent state of a network after each of some prefixes."""

    output: Tensor  # (prefix, hidden): what the next symbol is predicted from
    cells: Tensor  # (prefix, layer, 2, hidden)

    @staticmethod
    def bytes_for(config: NetworkConfig) -> int:
        return 4 * config.hidden * (1 + 2 * config.layers)


class History(nn.Sequential):
    """From the vectors of a sequence to states that sum up all that came so far."""

    def __init__(self, config: NetworkConfig) -> None:
        layers = (Recurrence(config) for _ in range(config.layers))
        super().__init__(
            Dropout(config.dropout), *layers, nn.LayerNorm(config.hidden), Dropout(config.dropout)
        )

    def step(self, vectors: Tensor, cells: Tensor | None) -> Remembered:
        """The state after reading `vectors: (row, hidden)`, given the earlier `cells`, or None at first."""
        modules: list[Any] = list(self.children())
        _, *layers, norm, _ = modules
        cells = vectors.new_zeros(len(vectors), len(layers), 2, vectors.shape[1]) if cells is None else cells
        kept = []
        for layer, own in zip(layers, cells.unbind(1), strict=True):
            vectors, own = layer.step(vectors, own)
            kept.append(own)
        return Remembered(norm(vectors), torch.stack(kept, dim=1))


def previous_vectors(symbols: Symbols, text: Ragged) -> Tensor:
    """`(sentence, position, hidden)`: what stands before each key of `text`. END stands before the first."""
    return symbols(symbols.find(text.with_values(text.beside(-1, END, END)).padded()))
