"""The layers of a Transformer (Vaswani et al. 2017), each with its layer norm first.

States are `(sentence, position, hidden)`.
"""

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import Dropout, Encoder

HEADS = 4


def by_head(states: Tensor) -> Tensor:
    """Split `states` among the attention heads: `(sentence, head, position, hidden / head)`."""
    return states.unflatten(2, (HEADS, -1)).transpose(1, 2)


def attention_weights(queries: Tensor, keys: Tensor, hidden: Tensor) -> Tensor:
    """`(sentence, head, query, key)`: the share of each query's attention that each key gets in `attend`."""
    scores = (queries @ keys.transpose(2, 3)).masked_fill(hidden, -torch.inf)
    return (scores / keys.shape[3] ** 0.5).softmax(3)


def attend(queries: Tensor, keys: Tensor, values: Tensor, hidden: Tensor) -> Tensor:
    """Scaled dot-product attention over tensors from `by_head`, with the heads joined again.

    `hidden` marks what a query may not see, and is broadcast.
    """
    if queries.is_cuda:
        seen = nn.functional.scaled_dot_product_attention(queries, keys, values, ~hidden)
    else:  # torch's fused attention trains ten times slower on a CPU, for sentences as short as these.
        seen = attention_weights(queries, keys, hidden) @ values
    return seen.transpose(1, 2).flatten(2)


def position_vectors(positions: Tensor, size: int) -> Tensor:
    """`(..., size)`: sines and cosines of `positions: (...)`."""
    angles = positions[..., None] * 1e-4 ** (torch.arange(0, size, 2, device=positions.device) / size)
    return torch.cat([angles.sin(), angles.cos()], dim=-1)


def with_positions(states: Tensor) -> Tensor:
    """`states`, with the sinusoidal vector of each position added."""
    return states + position_vectors(torch.arange(states.shape[1], device=states.device), states.shape[2])


class FeedForward(nn.Sequential):
    """Two layers at each position, which add to their input."""

    def __init__(self, config: NetworkConfig) -> None:
        size = config.hidden
        layers = nn.Linear(size, 4 * size), nn.ReLU(), nn.Linear(4 * size, size)
        super().__init__(nn.LayerNorm(size), *layers, Dropout(config.dropout))

    def forward(self, states: Tensor) -> Tensor:
        return states + super().forward(states)


class SelfAttention(nn.Module):
    """Each position looks at itself and at those before it, and adds what it sees."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(config.hidden)
        self.project = nn.Linear(config.hidden, 3 * config.hidden)
        self.output = nn.Linear(config.hidden, config.hidden)
        self.dropout = Dropout(config.dropout)

    def forward(self, states: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Causal self-attention. With `lengths: (sentence,)`, each position sees its whole sentence."""
        positions = torch.arange(states.shape[1], device=states.device)
        hidden = (
            positions > positions[:, None] if lengths is None else positions >= lengths[:, None, None, None]
        )
        queries, keys, values = map(by_head, self.project(self.norm(states)).chunk(3, dim=2))
        return states + self.dropout(self.output(attend(queries, keys, values, hidden)))

    def step(self, states: Tensor, past: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        """`forward` for one position, `states: (row, hidden)`, and that position's key and value.

        Those are `(row, 2, hidden)`. `past` holds the earlier ones, `(row, position, 2, hidden)`, and the
        `(row, position)` flags of padding.
        """
        # (row, 3, hidden): the query, key and value. The last two join those of the earlier positions.
        projected = self.project(self.norm(states)).unflatten(1, (3, -1))
        keys, values = map(by_head, torch.cat([past[0], projected[:, None, 1:]], dim=1).unbind(2))
        hidden = nn.functional.pad(past[1], (0, 1))[:, None, None]
        return states + self.output(attend(by_head(projected[:, :1]), keys, values, hidden)[:, 0]), projected[
            :, 1:
        ]


class _EncoderLayer(nn.Module):
    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.attention, self.feed_forward = SelfAttention(config), FeedForward(config)

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        return self.feed_forward(self.attention(states, lengths))


class TransformerEncoder(Encoder):
    """An `Encoder` whose layers are those of a Transformer."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__(config, _EncoderLayer)

    def vectors(self, text: Ragged) -> Tensor:
        return with_positions(super().vectors(text))
