"""A read-only map from integers to numbers that answers whole batches."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.base.tensors.hashing import mix
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.record import Record, pick, take

_EMPTY = -1
_MAX_ROUNDS = 500
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Claims(Record):
    """Entries that have no place in a `HashTable` yet, and the slot that each tries. Both are `(claim,)`."""

    entry: Tensor
    slot: Tensor


class HashTable(nn.Module):
    """A read-only map from non-negative integers to numbers.

    Cuckoo hashing: a key lies in one of two slots, so a look-up has no loop and no branch.
    """

    keys: Tensor  # (slot,)
    values: Tensor  # (slot,)
    multipliers: Tensor  # (2,): one for each hash function

    def __init__(self, keys: Tensor, values: Tensor, multipliers: Tensor) -> None:
        super().__init__()
        self.register_buffer("keys", keys)
        self.register_buffer("values", values)
        self.register_buffer("multipliers", multipliers)

    @classmethod
    def build(cls, keys: Tensor, values: Tensor) -> "HashTable":
        """Map distinct, non-negative `keys: (entry,)` to `values: (entry,)`."""
        # Two choices fill a table up to one half; stay clear of that edge.
        size = 1 << max(int(len(keys) / 0.45), 1).bit_length()
        attempt = 0
        while True:
            multipliers = mix(torch.tensor([2 * attempt, 2 * attempt + 1], device=keys.device)) | 1
            slot_keys, slot_values = (cls._zeros(size, each.dtype, each.device) for each in (keys, values))
            table = cls(slot_keys, slot_values, multipliers)
            if table._insert(keys, values):
                return table
            attempt += 1
            size *= 2 if attempt % 4 == 0 else 1

    @classmethod
    def empty(cls, dtype: torch.dtype) -> "HashTable":
        """A table of no keys, on the CPU."""
        return cls.build(
            torch.zeros(0, dtype=torch.int64, device="cpu"), torch.zeros(0, dtype=dtype, device="cpu")
        )

    @classmethod
    def from_state(cls, tensors: Mapping[str, Tensor], prefix: str) -> "HashTable":
        """The table that a `state_dict` holds under `prefix`."""
        return cls(*(tensors[prefix + name] for name in ("keys", "values", "multipliers")))

    def forward(self, keys: Tensor) -> Tensor:
        """The value of each of `keys: (query,)`, and 0 for a key that is absent."""
        return look_up(self, keys)

    def _slots(self, keys: Tensor, choice: int | slice) -> Tensor:
        """The slot of each of `keys` under the hash function `choice`, which is 0, 1 or a slice of both."""
        size = len(self.keys)
        scrambled = keys * self.multipliers[choice]
        return scrambled.bitwise_right_shift_(65 - size.bit_length()).bitwise_and_(size - 1)

    @staticmethod
    def _zeros(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
        """A `(size,)` column for the slots."""
        return torch.zeros(size, dtype=dtype, device=device)

    def _stretches(self, size: int) -> Iterable[slice]:
        """Slices of `size` rows that are short enough to work on at once."""
        return (slice(at, min(at + _ENTRIES_AT_ONCE, size)) for at in range(0, size, _ENTRIES_AT_ONCE))

    def _insert(self, keys: Tensor, values: Tensor) -> bool:
        """Fill the blank table, and say whether every key found a slot."""
        # (slot,): the entry in each slot, counted from 1, or 0.
        owner = self._zeros(len(self.keys), torch.int32, keys.device)
        if not all(self._settle(owner, claims, keys) for claims in self._first_claims(keys)):
            return False
        for slots in self._stretches(len(owner)):
            used = pick(owner[slots] > 0)
            entries = take(owner[slots], used) - 1
            self.keys[slots].fill_(_EMPTY).index_copy_(0, used, take(keys, entries))
            self.values[slots].index_copy_(0, used, take(values, entries))
        return True

    def _first_claims(self, keys: Tensor) -> Iterable[Claims]:
        """The claims of all entries, in groups that settle one after another."""
        for rows in self._stretches(len(keys)):
            entries = torch.arange(rows.start, rows.stop, dtype=torch.int32, device=keys.device)
            yield self._claims_of(entries, keys)

    def _claims_of(self, entries: Tensor, keys: Tensor) -> Claims:
        """The claims of `entries: (claim,)` to their first slots."""
        return Claims(entries, self._slots(take(keys, entries), 0))

    def _settle(self, owner: Tensor, claims: Claims, keys: Tensor) -> bool:
        """Give the entry of each claim a slot in `owner: (slot,)`, and say whether that worked."""
        for _ in range(_MAX_ROUNDS):
            if not len(claims):
                return True
            claims = self._round(owner, claims, keys)
        return False

    def _round(self, owner: Tensor, claims: Claims, keys: Tensor) -> Claims:
        """Decide all `claims` at once. The losers and the evicted then claim their other slots."""
        # Of the entries that claim one slot, the highest wins, and evicts the slot's previous owner.
        previous, claimant = take(owner, claims.slot), claims.entry + 1
        owner.scatter_reduce_(0, claims.slot, claimant, "amax", include_self=False)
        won = take(owner, claims.slot) == claimant
        moving = pick(~won | (previous > 0))
        homeless = take(torch.where(won, previous, claimant), moving) - 1
        own = take(keys, homeless)
        # The sum of an entry's two slots, less the one that it leaves, is its other slot.
        return Claims(homeless, self._slots(own, 0) + self._slots(own, 1) - take(claims.slot, moving))


@has_kernel("lmsmt.base.tensors.compiled")
def look_up(table: HashTable, keys: Tensor) -> Tensor:
    """The value in `table` of each of `keys: (query,)`, and 0 for a key that is absent."""
    if not keys.is_cpu:  # Reading both slots at once takes half the kernels.
        slots = table._slots(keys[..., None], slice(None))  # (query, 2)
        holds = take(table.keys, slots) == keys[..., None]
        values = take(table.values, slots)
        return values[..., 0].where(holds[..., 0], values[..., 1] * holds[..., 1])
    first, second = table._slots(keys, 0), table._slots(keys, 1)
    is_first = take(table.keys, first) == keys
    slots = first.sub_(second).mul_(is_first).add_(second)  # In place, since batches are large.
    return take(table.values, slots) * (take(table.keys, slots) == keys)
