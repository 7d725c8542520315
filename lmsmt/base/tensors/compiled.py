"""Compiled kernels for the CPU. Each stands in for the function of the same name in this package.

Features call these with tensors of any kind, so each declines what it was not compiled for, and checks
its indices. Indices are made unsigned, which spares Numba a test for counting from the end.
"""

from typing import Any

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import BASE, MIXERS
from lmsmt.base.tensors.jit import cached

_OF_SIZE = {1: np.uint8, 2: np.uint16, 4: np.uint32, 8: np.uint64}
_INDICES = (torch.int64, torch.int32)


def _are_plain(*tensors: Tensor, dtypes: tuple[torch.dtype, ...] = (torch.int64,)) -> bool:
    return all(each.dim() == 1 and each.dtype in dtypes and each.is_contiguous() for each in tensors)


def _bits(values: Tensor) -> NDArray:
    """`values` viewed as unsigned integers. Copying needs only their size, so few variants are compiled."""
    return values.numpy().view(_OF_SIZE[values.element_size()])


def gather_into(out: Tensor, values: Tensor, index: Tensor) -> Any:
    kinds = (torch.int64, torch.int32, torch.float32, torch.bool)
    if values.requires_grad or not (_are_plain(values, dtypes=kinds) and _are_plain(index, dtypes=_INDICES)):
        return NotImplemented
    if not out.is_contiguous() or out.dtype != values.dtype or out.shape != index.shape:
        return NotImplemented
    return out if _gather(_bits(out), _bits(values), index.numpy()) else NotImplemented  # torch says why.


@cached(nogil=True)
def _gather(out: NDArray, values: NDArray, index: NDArray) -> bool:
    for row in range(len(index)):
        place = uint64(index[row])
        if place >= uint64(len(values)):
            return False
        out[row] = values[place]
    return True


def add_at(totals: Tensor, groups: Tensor, values: Tensor) -> Any:
    if not (_are_plain(totals, values, dtypes=(torch.float32,)) and _are_plain(groups, dtypes=_INDICES)):
        return NotImplemented
    _add_at(totals.numpy(), groups.numpy(), values.numpy())
    return totals


@cached(nogil=True, boundscheck=True)
def _add_at(totals: NDArray, groups: NDArray, values: NDArray) -> None:
    for row in range(len(groups)):
        totals[uint64(groups[row])] += values[row]


def expand(counts: Tensor) -> Any:
    if not _are_plain(counts) or (total := _total(counts.numpy())) < 0:
        return NotImplemented
    rows, steps = counts.new_empty(total), counts.new_empty(total)
    _expand(counts.numpy(), rows.numpy(), steps.numpy())
    return rows, steps


def runs(starts: Tensor, counts: Tensor) -> Any:
    if not _are_plain(starts, counts) or len(starts) != len(counts) or (total := _total(counts.numpy())) < 0:
        return NotImplemented
    places = counts.new_empty(total)
    _runs(starts.numpy(), counts.numpy(), places.numpy())
    return places


@cached(nogil=True)
def _total(counts: NDArray) -> int:
    """The sum of `counts`, or -1 if any is negative."""
    total = signs = 0
    for row in range(len(counts)):
        total, signs = total + counts[row], signs | counts[row]
    return total if signs >= 0 else -1


@cached(nogil=True)
def _expand(counts: NDArray, rows: NDArray, steps: NDArray) -> None:
    done = 0
    for row in range(len(counts)):
        for step in range(counts[row]):
            rows[uint64(done + step)], steps[uint64(done + step)] = row, step
        done += counts[row]


@cached(nogil=True)
def _runs(starts: NDArray, counts: NDArray, places: NDArray) -> None:
    done = 0
    for row in range(len(counts)):
        for step in range(counts[row]):
            places[uint64(done + step)] = starts[row] + step
        done += counts[row]


def order_by_group(groups: Tensor, group_count: int) -> Tensor:
    return torch.from_numpy(counting_sort(groups.numpy(), group_count)[0])


@cached(nogil=True)
def counting_sort(groups: NDArray, group_count: int) -> tuple[NDArray, NDArray]:
    """The rows in the order of their groups, and where each group starts among them."""
    bounds = np.zeros(group_count + 2, np.int64)
    for row in range(len(groups)):
        bounds[uint64(groups[row] + 2)] += 1
    bounds, rows = bounds.cumsum(), np.empty(len(groups), np.int64)
    for row in range(len(groups)):
        following = uint64(groups[row] + 1)
        rows[uint64(bounds[following])] = row
        bounds[following] += 1
    return rows, bounds[:-1]


def first_with_same_key(keys: Tensor) -> Any:
    if not _are_plain(keys) or len(keys) >= 2**31:
        return NotImplemented
    return torch.from_numpy(_first_with_same_key(keys.numpy(), (2 * len(keys) + 1).bit_length()))


@cached(nogil=True)
def _first_with_same_key(keys: NDArray, bits: int) -> NDArray:
    # A hash table with linear probing, in which a slot holds the first row that had its key.
    slots, first, mask = np.full(1 << bits, -1, np.int32), np.empty(len(keys), np.int64), (1 << bits) - 1
    for row in range(len(keys)):
        slot = ((keys[row] * BASE) >> (64 - bits)) & mask
        while slots[slot] >= 0 and keys[slots[slot]] != keys[row]:
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = row
        first[row] = slots[slot]
    return first


def fold_into(hashes: Tensor, values: Tensor) -> Any:
    if not _are_plain(values, dtypes=(*_INDICES, torch.bool)) or values.shape != hashes.shape:
        return NotImplemented
    _fold(hashes.numpy(), values.numpy())
    return hashes


@cached(nogil=True)
def _fold(hashes: NDArray, values: NDArray) -> None:
    for row in range(len(hashes)):
        hashes[row] = (hashes[row] + values[row]) * BASE


def mix(values: Tensor) -> Any:
    if values.dtype != torch.int64 or not values.is_contiguous():
        return NotImplemented
    return torch.from_numpy(_mix(values.numpy().reshape(-1))).view(values.shape)


@cached(nogil=True)
def _mix(values: NDArray) -> NDArray:
    mixed = values + 1
    for row in range(len(mixed)):
        for multiplier in MIXERS:
            mixed[row] *= multiplier
            mixed[row] ^= mixed[row] >> 32 & 0xFFFFFFFF
    return mixed


def look_up(table: HashTable, keys: Tensor) -> Any:
    if not (_are_plain(keys) and _are_plain(table.values, dtypes=_INDICES)):
        return NotImplemented
    return torch.from_numpy(look_up_all(arrays_of(table), keys.numpy()))


def arrays_of(table: HashTable) -> tuple[Any, ...]:
    """The form in which `look_up_all` takes a table."""
    return (
        table.keys.numpy(),
        table.values.numpy(),
        *table.multipliers.tolist(),
        65 - len(table.keys).bit_length(),
    )


@cached(nogil=True)
def look_up_all(table: tuple[Any, ...], keys: NDArray) -> NDArray:
    """The value of each of `keys: (query,)` in a table from `arrays_of`, or 0 for an absent key.

    It is two short loops without a branch, so that the processor fetches many slots at once.
    """
    known, values, first_multiplier, second_multiplier, shift = table
    slots, found = np.empty(len(keys), np.int64), np.empty(len(keys), values.dtype)
    # `slots` gets each key's slot plus 1, or 0 if neither of its two slots has it.
    for row in range(len(keys)):
        key = keys[row]
        first, second = (
            uint64(key * first_multiplier) >> uint64(shift),
            uint64(key * second_multiplier) >> uint64(shift),
        )
        slots[row] = (np.int64(first) + 1) * (known[first] == key) | (np.int64(second) + 1) * (
            known[second] == key
        )
    for row in range(len(keys)):
        # The shift makes a mask of all ones for a key that was found, and of zeros otherwise.
        found[row] = values[uint64(max(slots[row] - 1, 0))] & -slots[row] >> 63
    return found


def quantiles(groups: Tensor, values: Tensor, group_count: int, rank: int) -> Tensor:
    rows, bounds = counting_sort(groups.numpy(), group_count)
    found = values.new_zeros(group_count).numpy()
    for group, part in enumerate(np.split(values.numpy()[rows], bounds[1:-1])):
        if len(part):
            found[group] = np.partition(part, rank)[rank] if rank < len(part) else part.max()
    return torch.from_numpy(found)
