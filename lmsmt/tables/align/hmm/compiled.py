"""The compiled kernel of `word_pairs.py`."""

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.jit import cached


def number_cells(known: Tensor, rows: Tensor, target: Tensor, word_count: int) -> tuple[Tensor, Tensor]:
    ids, keys = _number_cells(known.numpy(), rows.numpy(), target.numpy(), word_count)
    return torch.from_numpy(ids), torch.from_numpy(keys)


@cached(nogil=True)
def _number_cells(known: NDArray, rows: NDArray, target: NDArray, word_count: int) -> tuple[NDArray, NDArray]:
    ids, keys = np.empty(rows[2].sum(), np.int32), np.empty(len(known) + rows[2].sum(), np.int64)
    # The last id of each target word. It belongs to the present source word if it is at least `first`.
    latest = np.full(word_count, -1, np.int32)
    for pair in range(len(known)):
        keys[pair], latest[known[pair] & 0xFFFFFFFF] = known[pair], pair
    source, first, pairs, cell = known[0] >> 32 if len(known) else -1, 0, len(known), 0
    for row in range(rows.shape[1]):
        if rows[0, row] != source:
            source, first = rows[0, row], pairs
        for place in range(rows[1, row], rows[1, row] + rows[2, row]):
            word = target[uint64(place)]
            if latest[uint64(word)] < first:
                keys[pairs], latest[uint64(word)] = (source << 32) + word, pairs
                pairs += 1
            ids[uint64(cell)] = latest[uint64(word)]
            cell += 1
    return ids, keys[:pairs]
