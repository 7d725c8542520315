"""An open set of symbols, such as words or tuples: their vectors, and a softmax over them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, embedding, linear, pad

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.fixed_shapes import pick_at_least
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.lookup import values_of

RARE = 0
"""The id that all rare and unseen symbols share."""

# The commonest symbols compete in one softmax with a class for each band of rarer ones, and most
# predictions need no other (Grave et al. 2017). torch's own adaptive softmax cannot share its vectors
# with the input, which matters on small corpora.
_BANDS = (768, 2048, 6144, 16384, 65536, 2**62)
_FEW_SCORES, _SCORES_AT_ONCE = 2**22, 2**27


class Symbols(nn.Module):
    """The embeddings of a set of symbols, and an adaptive softmax over them that shares those vectors.

    A symbol is known by a key, which is any integer. `survey` must come first.
    """

    keyed_parameters = "vectors", "bias"  # `find` gives their rows.

    keys: Tensor  # (id - 1,), sorted
    ids: Tensor  # (id - 1,): the id of each key. Frequent symbols have small ones.
    pooled: Tensor  # (): how many symbols of the training text are RARE, and at least 1
    band_ends: Tensor  # (band,)

    def __init__(self, size: int, min_count: int) -> None:
        super().__init__()
        self.min_count = min_count
        self.band_vectors = nn.Parameter(torch.zeros(len(_BANDS) - 1, size))
        self.band_bias = nn.Parameter(torch.zeros(len(_BANDS) - 1))
        self.register_buffer("pooled", torch.ones(()))
        self.register_buffer("band_ends", torch.tensor(_BANDS), persistent=False)
        self._allocate(0)
        self.register_load_state_dict_pre_hook(Symbols._fit_stored)

    def survey(self, keys: Tensor) -> None:
        """Give ids and fresh vectors to the symbols of the training text `keys: (token,)`."""
        distinct, counts = keys.unique(return_counts=True)
        kept = pick(counts >= min(self.min_count, int(counts.max())))
        self._allocate(len(kept))
        self.keys = take(distinct, kept)
        self.ids = 1 + take(counts, kept).argsort(descending=True, stable=True).argsort()
        self.pooled.fill_(max(1, len(distinct) - len(kept)))

    def find(self, keys: Tensor) -> Tensor:
        """The id of each key, in the same shape."""
        return values_of(self.keys, self.ids, keys, RARE)

    def forward(self, ids: Tensor) -> Tensor:
        """`(..., size)`: the vectors of `ids: (...)`."""
        return embedding(ids, self.vectors) * self.vectors.shape[1] ** 0.5

    def log_probability(self, states: Tensor, ids: Tensor, rows: Tensor | None = None) -> Tensor:
        """`(token,)`: the log probability of each of `ids: (token,)`, given `states: (state, size)`.

        `rows: (token,)` names the states. Without it, each token has its own.
        The probability of RARE is shared out evenly, or one rare symbol would get that of them all.
        """
        if (
            rows is not None
            and not rows.is_cpu
            and (scores := self._from_table(states, ids, rows)) is not None
        ):
            return scores - (ids == RARE) * self.pooled.log()
        (first, *others), band = self._softmaxes(), self._band(ids)
        # The first softmax predicts a common symbol itself, and for a rarer one the class of its band.
        losses = _losses(states, rows, *first, torch.where(band == 0, ids, _BANDS[0] + band - 1))
        # Each later softmax predicts a symbol within its band, for the tokens of that band alone.
        for number, softmax in enumerate(others, 1):
            is_own = band == number
            tokens = pick_at_least(is_own)
            own, places = (take(states, tokens), None) if rows is None else (states, take(rows, tokens))
            right = take((ids - _BANDS[number - 1]) * is_own, tokens)
            losses = losses.index_add(0, tokens, _losses(own, places, *softmax, right) * take(is_own, tokens))
        return -losses - (ids == RARE) * self.pooled.log()

    def unnormalized(self, states: Tensor, ids: Tensor) -> Tensor:
        """`log_probability` without its normalisers, which costs one product for each token."""
        band = self._band(ids)
        # A symbol of a later band adds its class' vector and bias to its own.
        vectors = take(self.vectors, ids) + take(pad(self.band_vectors, (0, 0, 1, 0)), band)
        bias = take(self.bias, ids) + take(pad(self.band_bias, (1, 0)), band)
        return (states * vectors).sum(1).float() + bias - (ids == RARE) * self.pooled.log()

    def distribution(self, states: Tensor) -> Tensor:
        """`(state, id)`: the log probabilities of all ids. That of RARE is not shared out."""
        first, *others = (linear(states, *softmax).float().log_softmax(1) for softmax in self._softmaxes())
        later = (scores + first[:, _BANDS[0] + number, None] for number, scores in enumerate(others))
        return torch.cat([first[:, : _BANDS[0]], *later], dim=1)

    def keys_of(self, ids: Tensor, rare: int) -> Tensor:
        """Undo `find`. RARE becomes `rare`."""
        return take(self.keys.new_full((len(self.vectors),), rare).index_copy_(0, self.ids, self.keys), ids)

    def _from_table(self, states: Tensor, ids: Tensor, rows: Tensor) -> Tensor | None:
        """`(token,)`: each id's entry in the `distribution` of its state, unless that table is too large.

        On a GPU, all softmaxes of a state take less time than picking the needed ones.
        """
        shared, place = rows, torch.arange(len(rows), device=rows.device)
        if len(rows) * len(self.bias) > _FEW_SCORES:
            shared, place = rows.unique(return_inverse=True)
        if len(shared) * len(self.bias) > _SCORES_AT_ONCE:
            return None
        return self.distribution(take(states, shared))[place, ids]

    def _band(self, ids: Tensor) -> Tensor:
        return torch.bucketize(ids, self.band_ends, right=True)

    def _softmaxes(self) -> list[tuple[Tensor, Tensor]]:
        """The vectors and biases of each band. The first also has those of the classes."""
        sizes = [min(end, len(self.vectors)) - start for start, end in pairwise([0, *_BANDS])]
        sizes = [size for size in sizes if size > 0]
        vectors, biases, bands = self.vectors.split(sizes), self.bias.split(sizes), len(sizes) - 1
        first = (
            torch.cat([vectors[0], self.band_vectors[:bands]]),
            torch.cat([biases[0], self.band_bias[:bands]]),
        )
        return [first, *zip(vectors[1:], biases[1:], strict=True)]

    def _allocate(self, known: int) -> None:
        size, device = self.band_vectors.shape[1], self.band_vectors.device
        self.vectors = nn.Parameter(torch.randn(known + 1, size, device=device) * 0.5 / size**0.5)
        self.bias = nn.Parameter(torch.zeros(known + 1, device=device))
        for name in ("keys", "ids"):
            self.register_buffer(name, torch.zeros(known, dtype=torch.int64, device=device))

    def _fit_stored(self, stored: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
        known = len(stored.get(f"{prefix}keys", ()))
        if known != len(self.keys):
            self._allocate(known)


def _losses(states: Tensor, rows: Tensor | None, vectors: Tensor, bias: Tensor, right: Tensor) -> Tensor:
    """`(token,)`: the cross entropy of the classes `right: (token,)` under one softmax.

    The softmax is in float32, also under CUDA's mixed precision.
    """
    if rows is None:
        return cross_entropy(linear(states, vectors, bias).float(), right, reduction="none")
    # Tokens that share a state share its softmax. `table` is (distinct state, class).
    first, place = distinct(rows)
    table = linear(take(states, take(rows, first)), vectors, bias).float().log_softmax(1)
    return -take(table.view(-1), place * len(bias) + right)
