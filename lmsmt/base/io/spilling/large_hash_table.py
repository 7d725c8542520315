"""Building a hash table of more entries than memory holds."""

from collections.abc import Iterable

import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import are_few, blank, row_numbers, sorted_parts, stretches
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors.hash_table import Claims, HashTable


class LargeHashTable(HashTable):
    """A `HashTable` on the CPU whose `build` keeps within the memory budget, and does not depend on it."""

    @staticmethod
    def _zeros(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
        return blank(size, dtype=dtype)

    def _stretches(self, size: int) -> Iterable[slice]:
        return stretches(size)

    def _first_claims(self, keys: Tensor) -> Iterable[Claims]:
        # All entries claim in the same round, since each round passes over the whole table.
        yield spool(self._claims_of(row_numbers(rows), keys) for rows in stretches(len(keys)))

    def _round(self, owner: Tensor, claims: Claims, keys: Tensor) -> Claims:
        settle = super()._round
        if are_few(len(claims)):
            return settle(owner, claims, keys)
        # The claims to one slot stay together, so the outcome is that of all claims at once.
        parts = sorted_parts((claims[rows] for rows in stretches(len(claims))), "slot", len(claims))
        return spool(settle(owner, part, keys) for part in parts)
