"""The compiled twins of `cube.best_of_grid` and `pruning.fill_beams`."""

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.search.chart.cube import hyperbola

_LOWEST = np.finfo(np.float32).min


def best_of_grid(
    priority: Tensor, left: Tensor, right: Tensor, bonus: Tensor, candidates: int, threshold: float
) -> tuple[Tensor, ...]:
    grid = hyperbola(candidates, left.shape[1], priority.shape[1], priority.device)
    arrays = (each.numpy() for each in (priority, left, right, bonus, *grid.columns()))
    return tuple(map(torch.from_numpy, _best_of_grid(candidates, np.float32(threshold), *arrays)))


def fill_beams(cell: Tensor, key: Tensor, priority: Tensor, cell_count: int, beam: int) -> tuple[Tensor, ...]:
    return tuple(
        map(torch.from_numpy, _fill_beams(cell.numpy(), key.numpy(), priority.numpy(), cell_count, beam))
    )


@njit(cache=True, nogil=True, inline="always")
def _rank_all(scores: NDArray, size: int, ranks: NDArray) -> None:
    """Give each of the first `size` scores its place, best first. Counting has no branch and vectorises."""
    for own in range(size):
        score, better = scores[own], np.int32(0)
        for other in range(size):
            better += np.int32((scores[other] > score) | ((scores[other] == score) & (other < own)))
        ranks[own] = better


@njit(cache=True, nogil=True, inline="always")
def _cutoff(scores: NDArray, wanted: int, low: np.float32, high: np.float32) -> np.float32:
    """A bound from `low` up that lets the best `wanted` scores pass, and only those that tie with them."""
    bound = low
    high = np.nextafter(high, np.float32(np.inf))
    while True:
        passing = np.int32(0)
        for index in range(len(scores)):
            passing += np.int32(scores[index] >= bound)
        if passing == wanted or (passing < wanted and bound == low):
            return bound
        if passing > wanted:
            low = bound
        else:
            high = bound
        bound = np.float32(0.5) * low + np.float32(0.5) * high
        if not low < bound < high:
            return low


@njit(cache=True, nogil=True)
def _best_of_grid(
    candidates: int,
    threshold: np.float32,
    priority: NDArray,
    left: NDArray,
    right: NDArray,
    bonus: NDArray,
    grid_split: NDArray,
    grid_left: NDArray,
    grid_right: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    cells, splits = left.shape
    points = len(grid_split)
    chosen, size = np.empty((3, cells * min(candidates, points) + points), np.int64), 0
    corners, ranks, ranked = (
        np.empty(splits, np.float32),
        np.empty(splits, np.int32),
        np.empty(splits, np.int64),
    )
    scores, passing = np.empty(points, np.float32), np.empty(points + 1, np.int64)
    row_starts = np.append(np.flatnonzero(grid_right == 0), points)
    for cell in range(cells):
        for split in range(splits):
            corners[split] = (
                bonus[cell, split] + priority[left[cell, split], 0] + priority[right[cell, split], 0]
            )
        _rank_all(corners, splits, ranks)
        for split in range(splits):
            ranked[ranks[split]] = split
        lowest = np.float32(np.inf)
        for row in range(len(row_starts) - 1):
            start = row_starts[row]
            split = ranked[grid_split[start]]
            base, other = (
                bonus[cell, split] + priority[left[cell, split], grid_left[start]],
                right[cell, split],
            )
            for rank in range(row_starts[row + 1] - start):
                score = scores[start + rank] = base + priority[other, rank]
                lowest = min(lowest, score if score >= _LOWEST else lowest)
        if not scores[0] >= _LOWEST:
            continue
        cutoff = _cutoff(scores, candidates, max(lowest, scores[0] - threshold), scores[0])
        found = 0
        for point in range(points):
            passing[found] = point
            found += scores[point] >= cutoff
        if size + found > chosen.shape[1]:  # Only ties can overflow it.
            chosen = np.hstack((chosen, chosen))
        for point in passing[:found]:
            chosen[0, size] = cell * splits + ranked[grid_split[point]]
            chosen[1, size], chosen[2, size] = grid_left[point], grid_right[point]
            size += 1
    return chosen[0, :size], chosen[1, :size], chosen[2, :size]


@njit(cache=True, nogil=True)
def _fill_beams(
    cell: NDArray, key: NDArray, priority: NDArray, cell_count: int, beam: int
) -> tuple[NDArray, NDArray]:
    # A counting sort brings each cell's candidates together.
    bounds = np.zeros(cell_count + 2, np.int64)
    for row in range(len(cell)):
        bounds[cell[row] + 2] += 1
    largest, bounds, rows = bounds.max(), bounds.cumsum(), np.empty(len(cell), np.int64)
    for row in range(len(cell)):
        rows[bounds[cell[row] + 1]] = row
        bounds[cell[row] + 1] += 1

    mask = 4 * 2 ** int(np.log2(largest + 1) + 1) - 1
    slots = np.full(mask + 1, -1, np.int32)  # An open hash table of the current cell's groups.
    slot_of, best, scores = (
        np.empty(largest, np.int64),
        np.empty(largest, np.int64),
        np.empty(largest, np.float32),
    )
    group_of, ranks = np.empty(largest, np.int64), np.empty(largest, np.int32)
    winners, size, rank_of = (
        np.empty(min(len(cell), cell_count * beam), np.int64),
        0,
        np.full(len(cell), -1, np.int64),
    )
    for current in range(cell_count):
        members, groups = rows[bounds[current] : bounds[current + 1]], 0
        for index, row in enumerate(members):
            group_of[index] = -1
            if not priority[row] >= _LOWEST:
                continue
            slot = (key[row] >> 40) & mask
            while slots[slot] >= 0 and key[best[slots[slot]]] != key[row]:
                slot = (slot + 1) & mask
            if slots[slot] < 0:
                slots[slot], slot_of[groups], best[groups] = groups, slot, row
                groups += 1
            elif priority[row] > priority[best[slots[slot]]]:
                best[slots[slot]] = row
            group_of[index] = slots[slot]

        # Rank the winners in the order of their rows, so that the earlier wins a tie.
        place, contenders = slot_of, 0
        for group in range(groups):
            slots[slot_of[group]] = -1
        for index, row in enumerate(members):
            if group_of[index] >= 0 and best[group_of[index]] == row:
                place[group_of[index]], scores[contenders] = contenders, priority[row]
                contenders += 1
        _rank_all(scores, groups, ranks)
        for index, row in enumerate(members):
            if group_of[index] >= 0 and ranks[place[group_of[index]]] < beam:
                rank_of[row] = ranks[place[group_of[index]]]
                winners[size + rank_of[row]] = best[group_of[index]]
        size += min(groups, beam)
    return winners[:size], rank_of
