"""The compiled kernel of the function of `nbest` that has the same name."""

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor


def affordable_pairs(
    heads: Tensor, viterbi_gaps: Tensor, first: Tensor, second: Tensor, slack: Tensor, size: int
) -> tuple[Tensor, ...]:
    arrays = (each.numpy() for each in (heads, viterbi_gaps, first, second, slack))
    return tuple(torch.from_numpy(_affordable_pairs(size, *arrays)))


@njit(cache=True, nogil=True)
def _affordable_pairs(
    size: int, heads: NDArray, viterbi_gaps: NDArray, first: NDArray, second: NDArray, slack: NDArray
) -> NDArray:
    starts = np.full(max(heads[-1], first.max(), second.max()) + 1, len(heads), np.int32)
    for row in range(len(heads) - 1, -1, -1):
        starts[heads[row]] = row
    pairs, found = np.empty((3, 0), np.int64), 0
    for is_counted in (False, True):
        pairs, found = np.empty((3, found), np.int64), 0
        for edge in range(len(first)):
            for rank, one in enumerate(range(starts[first[edge]], len(heads))):
                if heads[one] != first[edge] or viterbi_gaps[one] > slack[edge]:
                    break
                start, left = starts[second[edge]], slack[edge] - viterbi_gaps[one]
                for other in range(start, min(start + 2 * size // (rank + 1), len(heads))):
                    if heads[other] != second[edge] or viterbi_gaps[other] > left:
                        break
                    if is_counted:
                        pairs[0, found], pairs[1, found], pairs[2, found] = edge, one, other
                    found += 1
    return pairs
