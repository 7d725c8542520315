"""Ordering and ranking rows within groups. Ties always go to the earlier row."""

import torch
from torch import Tensor

from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.packing import pack
from lmsmt.base.tensors.ragged import prefix_sums
from lmsmt.base.tensors.record import pick, take


def sortable(scores: Tensor) -> Tensor:
    """Integers below `2 ** 32` that ascend as the float32 `scores` descend."""
    return _signed_keys(scores).long() + 2**31


def _signed_keys(scores: Tensor) -> Tensor:
    bits = (0.0 - scores).view(torch.int32)  # Both zeros become 0.0.
    # Flipping the lower bits of negative floats makes the bits ascend with the value.
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def order_best_first(groups: Tensor, scores: Tensor) -> Tensor:
    """The permutation that sorts rows by `groups: (row,)`, then by falling `scores: (row,)`."""
    return pack(groups.long(), _signed_keys(scores)).argsort(stable=True)


@has_kernel("lmsmt.base.tensors.compiled")
def order_by_group(groups: Tensor, group_count: int) -> Tensor:
    """The permutation that sorts rows by `groups: (row,)`."""
    return groups.argsort(stable=True)


def ranks(groups: Tensor, group_count: int) -> Tensor:
    """Each row's position within its group, for sorted `groups: (row,)`."""
    rows = torch.arange(len(groups), device=groups.device)
    if not groups.is_cpu:  # Searching takes one kernel, and counting takes seven.
        return rows - torch.searchsorted(groups, groups)
    return rows - take(prefix_sums(count(groups, group_count)), groups)


def count(groups: Tensor, group_count: int) -> Tensor:
    """`(group,)`: how many of `groups: (row,)` name each group."""
    return groups.new_zeros(group_count).scatter_add_(0, groups, torch.ones_like(groups))


@has_kernel("lmsmt.base.tensors.compiled")
def add_at(totals: Tensor, groups: Tensor, values: Tensor) -> Tensor:
    """Add `values: (row,)` to `totals: (group,)`, in place and at `groups: (row,)`."""
    return totals.scatter_add_(0, groups.long(), values)


def first_rows(groups: Tensor, group_count: int) -> Tensor:
    """`(group,)`: the first row of each group, or the number of rows for an empty group."""
    rows = torch.arange(len(groups), device=groups.device)
    return rows.new_full((group_count,), len(groups)).scatter_reduce_(0, groups, rows, "amin")


def best_rows(groups: Tensor, scores: Tensor, group_count: int) -> Tensor:
    """`(group,)`: the row with the highest of `scores: (row,)` in each group. None may be empty."""
    order = order_best_first(groups, scores)
    return take(order, first_rows(take(groups, order), group_count))


@has_kernel("lmsmt.base.tensors.compiled")
def first_with_same_key(keys: Tensor) -> Tensor:
    """`(row,)`: for each of `keys: (row,)`, the first row that has this key."""
    ordered, order = keys.sort(stable=True)
    first = torch.searchsorted(ordered, ordered)  # Where each run of equal keys starts, in sorted order.
    return torch.empty_like(order).scatter_(0, order, take(order, first))


def distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The first row with each of the different `keys: (row,)`, and each `(row,)` key's place among those."""
    first = first_with_same_key(keys)
    is_first = first == torch.arange(len(first), device=first.device)
    return pick(is_first), take(is_first.cumsum(0) - 1, first)


def best_distinct(groups: Tensor, hashes: Tensor, scores: Tensor, size: int) -> Tensor:
    """The rows with the best `size` `scores` in each of `groups`, of those that differ in their `hashes`.

    All three are `(row,)`, and the result comes by group, best first.
    """
    order = order_best_first(groups, scores)
    # Best first, the first row with a hash in its group is the best that has it.
    first = first_with_same_key(take(hashes + groups, order))
    order = take(order, pick(first == torch.arange(len(order), device=order.device)))
    # A row's rank is its distance from the first row of its group.
    sorted_groups = take(groups, order)
    rank = torch.arange(len(order), device=order.device) - first_with_same_key(sorted_groups)
    return take(order, pick(rank < size))


@has_kernel("lmsmt.base.tensors.compiled")
def quantiles(groups: Tensor, values: Tensor, group_count: int, rank: int) -> Tensor:
    """`(group,)`: of each group's `values: (row,)`, the one with `rank` lower ones, or else the highest.

    An empty group gets 0.
    """
    sizes = count(groups, group_count)
    # (group,): a place, from 1, among the values sorted by group and ascending. Place 0 holds a zero.
    place = (prefix_sums(sizes)[:-1] + sizes.clamp(max=rank + 1)) * (sizes > 0)
    return take(torch.cat([values.new_zeros(1), take(values, order_best_first(groups, -values))]), place)


def best_of_each(groups: Tensor, scores: Tensor, group_count: int, size: int | Tensor) -> Tensor:
    """The rows with the best `size` of `scores: (row,)` in each group, by group and best first.

    `size` may be a `(group,)` tensor.
    """
    if isinstance(size, int) and groups.is_cpu:  # Selecting is faster there than sorting everything.
        rows = pick(-scores <= take(quantiles(groups, -scores, group_count, size - 1), groups))
        rows = take(rows, order_best_first(take(groups, rows), take(scores, rows)))
    else:
        rows = order_best_first(groups, scores)
    group = take(groups, rows)
    return take(
        rows, pick(ranks(group, group_count) < (size if isinstance(size, int) else take(size, group)))
    )


def maximum(groups: Tensor, values: Tensor, group_count: int, empty: float) -> Tensor:
    """`(group,)`: the largest of `values: (row,)` in each group, and at least `empty`."""
    return values.new_full((group_count,), empty).scatter_reduce_(0, groups, values, "amax")


def split_by_cost(rows: Tensor, costs: Tensor, budget: int) -> tuple[Tensor, ...]:
    """`rows: (row,)` in consecutive parts, whose `costs: (row,)` sum to about `budget` each."""
    return rows.split((costs.cumsum(0) // budget).unique_consecutive(return_counts=True)[1].tolist())
