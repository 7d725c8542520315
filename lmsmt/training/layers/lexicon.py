"""Word translation probabilities that a network mixes into its own (Arthur, Neubig and Nakamura 2016)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require
from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import add_at, best_of_each, count
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.base.tensors.packing import pack, unpack

_NO_WORD = -1
_UNSEEN_LINKS = 1  # Added to each word's links, so that a rare word leaves some probability to the network.


@dataclass(frozen=True)
class Entries(Record):
    """The likeliest translations of each given word. Both tensors are `(sentence, position, translation)`."""

    words: Tensor
    probabilities: Tensor  # Those of a position sum to less than 1.

    def of(self, words: Tensor) -> Tensor:
        """`(sentence, word, position)`: the probability of `words: (sentence, word)` given each position."""
        return ((self.words[:, None] == words[:, :, None, None]) * self.probabilities[:, None]).sum(3)


class Lexicon(nn.Module):
    """How often each word is linked to its `size` commonest translations. `count_links` must come first."""

    keys: Tensor  # (given word,), sorted
    words: Tensor  # (given word, translation)
    counts: Tensor  # (given word, translation)
    totals: Tensor  # (given word,): all its links

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self._allocate(1, torch.device("cpu"))
        self.register_load_state_dict_pre_hook(Lexicon._fit_stored)

    def count_links(self, given: Tensor, predicted: Tensor) -> None:
        """Learn from the `(link,)` words at the two ends of the training text's links."""
        require(len(given) > 0, "The training text has no word links for a lexicon. Check its alignment.")
        pairs, counts = pack(given, predicted).unique(return_counts=True)
        given, predicted = unpack(pairs)
        self.keys, row = given.unique(return_inverse=True)
        self.totals = add_at(torch.zeros_like(self.keys), row, counts).float()
        best = best_of_each(row, counts.float(), len(self.keys), self.size)
        kept = Ragged.from_lengths(best, count(take(row, best), len(self.keys))).with_longest(self.size)
        self.words = kept.with_values(take(predicted, best)).padded(_NO_WORD).int()
        self.counts = kept.with_values(take(counts, best)).padded().float()

    def forward(self, given: Tensor) -> Entries:
        """The entries of `given: (sentence, position)`.

        In training each count is lowered by one, since the pair at hand may have given it. The network would
        otherwise learn to trust every word that was seen once.
        """
        left_out = int(self.training)
        rows, is_known = find_sorted(self.keys, given)
        words = take(self.words, rows).where(is_known[..., None], _NO_WORD)
        counts = (take(self.counts, rows) - left_out).clamp(min=0) * is_known[..., None]
        totals = (take(self.totals, rows) - left_out).clamp(min=0) + _UNSEEN_LINKS
        return Entries(words, counts / totals[..., None])

    def _allocate(self, known: int, device: torch.device) -> None:
        self.register_buffer("keys", torch.zeros(known, dtype=torch.int64, device=device))
        self.register_buffer("words", torch.zeros(known, self.size, dtype=torch.int32, device=device))
        self.register_buffer("counts", torch.zeros(known, self.size, device=device))
        self.register_buffer("totals", torch.zeros(known, device=device))

    def _fit_stored(self, stored: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
        self._allocate(len(stored.get(f"{prefix}keys", self.keys)), self.keys.device)


def interpolate(own: Tensor, trust: Tensor, probabilities: Tensor, sums: Tensor) -> Tensor:
    """`(...)`: log probabilities of words, under a mixture of the lexicon and the network's `own: (...)`.

    The other tensors are `(..., position)`: the share that each given word gets, the word's probability
    under it, and the sum of all its entries. The network keeps whatever the lexicon leaves.
    """
    left = (1 - (trust * sums).sum(-1)).clamp(min=1e-6)
    return torch.logaddexp(own + left.log(), (trust * probabilities).sum(-1).clamp(min=1e-30).log())
