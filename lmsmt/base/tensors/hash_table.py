"""A read-only map from integers to numbers that answers whole batches."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from lmsmt.base.tensors.hashing import mix
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.record import pick, take

_EMPTY = -1
_MAX_ROUNDS = 500
_ENTRIES_AT_ONCE = 2_000_000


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
            table = cls(keys.new_full((size,), _EMPTY), values.new_zeros(size), multipliers)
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

    def _slots(self, keys: Tensor, choice: int) -> Tensor:
        """The slot of each of `keys` under the hash function `choice`, which is 0 or 1."""
        size = len(self.keys)
        scrambled = keys * self.multipliers[choice]
        return scrambled.bitwise_right_shift_(65 - size.bit_length()).bitwise_and_(size - 1)

    def _insert(self, keys: Tensor, values: Tensor) -> bool:
        """Fill the empty table, and say whether every key found a slot."""
        owner = torch.full_like(self.keys, _EMPTY, dtype=torch.int32)
        entries = torch.arange(len(keys), dtype=torch.int32, device=keys.device)
        if not all(self._settle(owner, part, keys) for part in entries.split(_ENTRIES_AT_ONCE)):
            return False
        for start in range(0, len(owner), _ENTRIES_AT_ONCE):
            used = start + pick(owner[start : start + _ENTRIES_AT_ONCE] != _EMPTY)
            self.keys.index_copy_(0, used, take(keys, take(owner, used)))
            self.values.index_copy_(0, used, take(values, take(owner, used)))
        return True

    def _settle(self, owner: Tensor, homeless: Tensor, keys: Tensor) -> bool:
        """Give each of the `homeless` entries a slot in `owner: (slot,)`, and say whether that worked.

        All claim a slot at once. The losers and the evicted then try their other slot.
        """
        slots = self._slots(take(keys, homeless), 0)
        for _ in range(_MAX_ROUNDS):
            if not len(homeless):
                return True
            # Of the entries that claim one slot, the highest wins, and evicts the slot's previous owner.
            previous = take(owner, slots)
            owner.scatter_reduce_(0, slots, homeless, "amax", include_self=False)
            won = take(owner, slots) == homeless
            moving = pick(~won | (previous != _EMPTY))
            homeless = take(torch.where(won, previous, homeless), moving)
            own = take(keys, homeless)
            # The sum of an entry's two slots, less the one that it leaves, is its other slot.
            slots = self._slots(own, 0) + self._slots(own, 1) - take(slots, moving)
        return False


@has_kernel("lmsmt.base.tensors.compiled")
def look_up(table: HashTable, keys: Tensor) -> Tensor:
    """The value in `table` of each of `keys: (query,)`, and 0 for a key that is absent."""
    first, second = table._slots(keys, 0), table._slots(keys, 1)
    is_first = take(table.keys, first) == keys
    slots = first.sub_(second).mul_(is_first).add_(second)  # In place, since batches are large.
    return take(table.values, slots) * (take(table.keys, slots) == keys)
