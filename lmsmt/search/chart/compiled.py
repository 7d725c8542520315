"""The compiled kernels of the functions of `cube` and `pruning` that have the same names."""

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.compiled import counting_sort
from lmsmt.base.tensors.jit import cached

_LOWEST = np.finfo(np.float32).min


def corner_scores(priority: Tensor, first: Tensor, second: Tensor, bonus: Tensor) -> Tensor:
    return torch.from_numpy(_corner_scores(*(each.numpy() for each in (priority, first, second, bonus))))


def best_of_grid(
    priority: Tensor, first: Tensor, second: Tensor, bonus: Tensor, candidates: Tensor, thresholds: Tensor
) -> tuple[Tensor, ...]:
    arrays = (each.numpy() for each in (priority, first, second, bonus, candidates))
    return tuple(map(torch.from_numpy, _best_of_grid(thresholds.numpy(), *arrays)))


def fill_beams(cell: Tensor, key: Tensor, priority: Tensor, cell_count: int, beam: int) -> tuple[Tensor, ...]:
    return tuple(
        map(torch.from_numpy, _fill_beams(cell.numpy(), key.numpy(), priority.numpy(), cell_count, beam))
    )


@cached(nogil=True)
def _corner_scores(priority: NDArray, first: NDArray, second: NDArray, bonus: NDArray) -> NDArray:
    corners = np.empty_like(bonus)
    for cell in range(first.shape[0]):
        for split in range(first.shape[1]):
            children = uint64(first[cell, split]), uint64(second[cell, split])
            corners[cell, split] = bonus[cell, split] + priority[children[0], 0] + priority[children[1], 0]
    return corners


@cached(nogil=True, inline="always")
def _count_from(scores: NDArray, size: int, bound: np.float32) -> np.int32:
    """How many of the first `size` scores reach `bound`. Counting has no branch, and vectorises."""
    passing = np.int32(0)
    for index in range(size):
        passing = np.int32(passing + np.int32(scores[index] >= bound))
    return passing


@cached(nogil=True, inline="always")
def _rank_all(scores: NDArray, size: int, ranks: NDArray, taken: NDArray) -> None:
    """Give each of the first `size` scores its place, best first. Of equals, the earlier comes first."""
    padded = (size + 31) & ~31  # Whole vectors are counted fastest.
    scores[size:padded], taken[:size] = -np.inf, 0
    for own in range(size):
        better, score = np.int32(0), scores[own]
        for other in range(padded):
            better = np.int32(better + np.int32(scores[other] > score))
        ranks[own] = better + taken[uint64(better)]
        taken[uint64(better)] += 1


@cached(nogil=True, inline="always")
def cutoff_of(scores: NDArray, size: int, wanted: int, low: np.float32, high: np.float32) -> np.float32:
    """A bound from `low` up that lets the best `wanted` scores pass, and only those that tie with them."""
    bound = low
    high = np.nextafter(high, np.float32(np.inf))
    while True:
        passing = _count_from(scores, size, bound)
        if passing == wanted or (passing < wanted and bound == low):
            return bound
        if passing > wanted:
            low = bound
        else:
            high = bound
        bound = np.float32(0.5) * low + np.float32(0.5) * high
        if not low < bound < high:
            return low


@cached(nogil=True, error_model="numpy")
def _best_of_grid(
    thresholds: NDArray,
    priority: NDArray,
    first: NDArray,
    second: NDArray,
    bonus: NDArray,
    candidates: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    (cells, splits), beam = first.shape, priority.shape[1]
    points = grid_size(candidates.max() if cells else 0, splits, beam)
    chosen, size = np.empty((3, np.minimum(candidates, points).sum() + points), np.int64), 0
    corners, ranked = np.empty(splits + 32, np.float32), np.empty(splits, np.int64)
    ranks, taken = np.empty(splits, np.int32), np.empty(splits, np.int32)
    scores, passing = np.empty(points + 32, np.float32), np.empty(points + 1, np.int64)
    rows = np.empty(points, np.int64)  # Of each point, its split and both ranks in 20, 22 and 22 bits.
    for cell in range(cells):
        for split in range(splits):
            children = uint64(first[cell, split]), uint64(second[cell, split])
            corners[split] = bonus[cell, split] + priority[children[0], 0] + priority[children[1], 0]
            if not corners[split] >= _LOWEST:
                corners[split] = -np.inf
        _rank_all(corners, splits, ranks, taken)
        for split in range(splits):
            ranked[uint64(ranks[split])] = split

        # No point below `floor` can be chosen. It rises to any point that has enough better ones.
        wanted, best, found = candidates[cell], corners[ranked[0]], 0
        floor, lowest = max(best - thresholds[cell], _LOWEST), best
        if not best >= _LOWEST:
            continue
        if wanted <= splits:
            floor = max(floor, corners[ranked[wanted - 1]])
        for split_rank in range(min(splits, wanted)):
            split, share = ranked[split_rank], uint64(wanted) // uint64(split_rank + 1)
            own, other = uint64(first[cell, split]), uint64(second[cell, split])
            for first_rank in range(min(beam, np.int64(share))):
                base = bonus[cell, split] + priority[own, first_rank]
                if not base + priority[other, 0] >= floor:
                    break
                for second_rank in range(min(beam, np.int64(share // uint64(first_rank + 1)))):
                    score = base + priority[other, second_rank]
                    if not score >= floor:
                        break
                    scores[uint64(found)], lowest = score, min(lowest, score)
                    rows[uint64(found)] = (split << 44) + (first_rank << 22) + second_rank
                    found += 1
                    if split_rank + (first_rank + 1) * (second_rank + 1) >= wanted:
                        floor = score
        padded = (found + 31) & ~31
        scores[found:padded] = -np.inf
        cutoff, kept = cutoff_of(scores, padded, wanted, max(lowest, floor), best), 0
        for point in range(found):
            passing[uint64(kept)] = rows[point]
            kept += scores[point] >= cutoff
        if size + kept > chosen.shape[1]:  # Only ties can overflow it.
            chosen = np.hstack((chosen, chosen))
        for index in range(kept):
            point, place = passing[index], uint64(size + index)
            chosen[0, place] = cell * splits + (point >> 44)
            chosen[1, place], chosen[2, place] = (point >> 22) & 0x3FFFFF, point & 0x3FFFFF
        size += kept
    return chosen[0, :size], chosen[1, :size], chosen[2, :size]


@cached(nogil=True)
def grid_size(candidates: int, splits: int, beam: int) -> int:
    """The size of a cell's grid."""
    points = 0
    for split_rank in range(1, splits + 1):
        for first_rank in range(1, min(beam, candidates // split_rank) + 1):
            points += min(beam, candidates // (split_rank * first_rank))
    return points


@cached(nogil=True)
def _fill_beams(
    cell: NDArray, key: NDArray, priority: NDArray, cell_count: int, beam: int
) -> tuple[NDArray, NDArray]:
    rows, bounds = counting_sort(cell, cell_count)
    largest = np.diff(bounds).max() if cell_count else 0
    mask = 8 * 2 ** int(np.log2(largest + 1) + 1) - 1
    slots = np.full(mask + 1, -1, np.int32)  # An open hash table of the current cell's groups.
    slot_of, best, group_of = np.empty((3, largest + 1), np.int64)
    ranks, taken, place = np.empty((3, largest + 1), np.int32)
    scores = np.empty(largest + 33, np.float32)
    winners, size = np.empty(min(len(cell), cell_count * beam) + 1, np.int64), 0
    heads = np.empty(len(cell), np.int64)
    for current in range(cell_count):
        start, members, groups = bounds[current], bounds[current + 1] - bounds[current], 0
        for index in range(members):
            row = rows[uint64(start + index)]
            own, score = key[uint64(row)], priority[uint64(row)]
            if not score >= _LOWEST:
                group_of[index] = largest  # A spare group, which is never kept.
                continue
            slot = (own >> 40) & mask
            group = slots[uint64(slot)]
            while group >= 0 and key[uint64(best[uint64(group)])] != own:
                slot = (slot + 1) & mask
                group = slots[uint64(slot)]
            if group < 0:
                group = slots[uint64(slot)] = groups
                slot_of[uint64(group)], best[uint64(group)] = slot, row
                groups += 1
            elif score > priority[uint64(best[uint64(group)])]:
                best[uint64(group)] = row
            group_of[index] = group

        # Rank the winners in the order of their rows, so that the earlier wins a tie.
        for group in range(groups):
            slots[uint64(slot_of[group])] = -1
        best[largest], contenders = -1, 0
        for index in range(members):
            row, group = rows[uint64(start + index)], group_of[index]
            scores[uint64(contenders)], slot_of[uint64(contenders)] = priority[uint64(row)], group
            contenders += best[uint64(group)] == row
        _rank_all(scores, groups, ranks, taken)
        kept, place[largest] = min(groups, beam), -1
        for contender in range(groups):
            group, rank = slot_of[contender], ranks[contender]
            winners[uint64(size + min(rank, kept))] = best[uint64(group)]  # The losers share a spare place.
            place[uint64(group)] = size + rank if rank < beam else -1
        for index in range(members):
            heads[uint64(rows[uint64(start + index)])] = place[uint64(group_of[index])]
        size += kept
    return winners[:size], heads
