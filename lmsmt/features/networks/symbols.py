"""An open set of symbols, such as words or tuples: their vectors, and a softmax over them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, embedding, linear

from lmsmt.tensors import pick, take
from lmsmt.tensors.lookup import values_of

RARE = 0
"""The id that all rare and unseen symbols share."""

# The commonest symbols compete in one softmax with a class for each band of rarer ones, and most
# predictions need no other (Grave et al. 2017). torch's own adaptive softmax cannot share its vectors
# with the input, which matters on small corpora.
_BANDS = (768, 2048, 6144, 16384, 65536, 2**62)


class Symbols(nn.Module):
    """A symbol is known by a key, which is any integer. `survey` must come first."""

    keys: Tensor  # (id - 1,), sorted
    ids: Tensor  # (id - 1,): the id of each key. Frequent symbols have small ones.
    pooled: Tensor  # (): how many symbols of the training text are RARE, and at least 1

    def __init__(self, size: int, min_count: int) -> None:
        super().__init__()
        self.min_count = min_count
        self.band_vectors = nn.Parameter(torch.zeros(len(_BANDS) - 1, size))
        self.band_bias = nn.Parameter(torch.zeros(len(_BANDS) - 1))
        self.register_buffer("pooled", torch.ones(()))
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

    def log_probability(self, states: Tensor, ids: Tensor) -> Tensor:
        """`(token,)`: of each of `ids: (token,)` after its state in `states: (token, size)`.

        The probability of RARE is shared out evenly, or one rare symbol would get that of them all.
        """
        sizes = [min(end, len(self.vectors)) - start for start, end in pairwise([0, *_BANDS])]
        sizes = [size for size in sizes if size > 0]
        vectors, biases, bands = self.vectors.split(sizes), self.bias.split(sizes), len(sizes) - 1
        band = torch.bucketize(ids, ids.new_tensor(_BANDS), right=True)
        first = linear(
            states,
            torch.cat([vectors[0], self.band_vectors[:bands]]),
            torch.cat([biases[0], self.band_bias[:bands]]),
        )
        losses = _losses(first, torch.where(band == 0, ids, sizes[0] + band - 1))
        for number in range(1, len(sizes)):
            rows = pick(band == number)
            scores = linear(take(states, rows), vectors[number], biases[number])
            within = _losses(scores, take(ids, rows) - _BANDS[number - 1])
            losses = losses.index_add(0, rows, within)
        return -losses - (ids == RARE) * self.pooled.log()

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


def _losses(scores: Tensor, right: Tensor) -> Tensor:
    """`(token,)`. Under CUDA's mixed precision, the softmax would otherwise be taken in bfloat16."""
    return cross_entropy(scores.float(), right, reduction="none")
