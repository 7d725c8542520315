"""Tables that gain rows while a search runs."""

from typing import Generic, TypeVar

import torch
from torch import Tensor

from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.record import Record, map_columns

R = TypeVar("R", bound=Record)


class Growing(Generic[R]):
    """A record that rows can be appended to. `rows` holds all that was added.

    Its storage doubles, so adding takes no longer as it grows.
    """

    def __init__(self, first: R) -> None:
        self.rows = self._storage = first

    def add(self, more: R) -> Tensor:
        """Append the rows of `more`, and return their `(row,)` places. Its first column must be a tensor."""
        start, end = len(self.rows), len(self.rows) + len(more)
        if end > len(self._storage):
            self._storage = more.reserve(2 * end)
            map_columns(Tensor.copy_, self._storage[:start], self.rows)
        map_columns(Tensor.copy_, self._storage[start:end], more)
        self.rows = self._storage[:end]
        return torch.arange(start, end, device=more.columns()[0].device)


class Numbering:
    """Gives keys the numbers 0, 1, 2 and so on, in the order in which it first meets them."""

    def __init__(self, first: Tensor) -> None:
        """Start with the distinct keys `first: (key,)`, numbered in their order."""
        self._keys = first

    def __call__(self, keys: Tensor) -> tuple[Tensor, Tensor]:
        """The `(row,)` number of each of `keys: (row,)`, and the `(new,)` rows that brought new numbers."""
        known = len(self._keys)
        first, numbers = distinct(torch.cat([self._keys, keys]))
        new = first[known:] - known
        self._keys = torch.cat([self._keys, keys[new]])
        return numbers[known:], new
