"""The one kind of table that the channel models have: counts of outcomes under conditions."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import BASE, unsigned

_LEAST_COUNT = 1e-3


@dataclass(frozen=True)
class Events:
    """Uses of one table. Each tensor is `(event,)`."""

    table: str
    owner: Tensor  # The alignment that it is part of.
    outcome: Tensor
    conditions: Sequence[Tensor] = ()  # The most telling first.
    times: Tensor | None = None  # How often it happens, if not once.


class CountTable(nn.Module):
    """A conditional distribution, smoothed by backing off to fewer conditions.

    Under k conditions, `strength` pseudo-counts go by the distribution under the first k - 1.

    Under none, they go evenly to the `outcomes`.
    """

    def __init__(self, outcomes: int, strength: float = 10.0) -> None:
        super().__init__()
        self.outcomes, self.strength, self.counts = outcomes, strength, HashTable.empty(torch.float32)
        self._seen: list[tuple[Tensor, Tensor]] = []

    def forward(self, events: Events) -> Tensor:
        """`(event,)`: the log probability of one occurrence of each."""
        probability = torch.full_like(events.outcome, 1 / self.outcomes, dtype=torch.float32)
        for condition, both in _keys(events):
            probability = (self.counts(both) + self.strength * probability) / (
                self.counts(condition) + self.strength
            )
        return torch.log(probability)

    def observe(self, events: Events, weights: Tensor) -> None:
        """Count `events` with their `weights: (event,)`, for the next `update`."""
        keys = [key for pair in _keys(events) for key in pair]
        self._seen.append(_summed(torch.cat(keys), weights.repeat(len(keys))))

    def update(self) -> None:
        """The M step: replace the counts with those observed since the last update."""
        keys, counts = _summed(*map(torch.cat, zip(*self._seen, strict=True)))
        kept, self._seen = pick(counts >= _LEAST_COUNT), []
        self.counts = HashTable.build(take(keys, kept), take(counts, kept))


def _keys(events: Events) -> list[tuple[Tensor, Tensor]]:
    """For each number of conditions, the key of those, and that of those with the outcome."""
    conditions = [torch.ones_like(events.outcome)]
    for column in events.conditions:
        conditions.append((conditions[-1] * BASE + 2 * column) * BASE)
    return [(unsigned(each), unsigned((each * BASE + 2 * events.outcome + 1) * BASE)) for each in conditions]


def _summed(keys: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    keys, rows = keys.unique(return_inverse=True)
    return keys, weights.new_zeros(len(keys)).index_add_(0, rows, weights)
