"""The compiled twin of `lmsmt.lm.fragments.join_fragments`."""

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.lm.fragments import Fragments
from lmsmt.lm.model import NgramModel


def join_fragments(model: NgramModel, first: Fragments, second: Fragments) -> tuple[Tensor, Fragments]:
    table = model.children_table
    tensors = [
        table.keys,
        table.values,
        table.multipliers,
        model.words,
        model.suffix,
        model.length,
        model.gain,
    ]
    tensors += [model.left_state, model.right_state, *first.columns(), *second.columns()]
    scores, *state = map(
        torch.from_numpy, _join(65 - len(table.keys).bit_length(), *(each.numpy() for each in tensors))
    )
    return scores, Fragments(*state)


@njit(cache=True, nogil=True)
def _join(
    shift: int,
    keys: NDArray,
    values: NDArray,
    multipliers: NDArray,
    words: NDArray,
    suffix: NDArray,
    length: NDArray,
    gain: NDArray,
    left_state: NDArray,
    right_state: NDArray,
    first_left: NDArray,
    first_right: NDArray,
    first_whole: NDArray,
    second_left: NDArray,
    second_right: NDArray,
    second_whole: NDArray,
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    scores = np.zeros(len(first_left), np.float32)
    left, right, whole = first_left.copy(), second_right.copy(), np.zeros_like(first_whole)
    mask = len(keys) - 1
    ngrams = np.empty(len(words), np.int64)  # The suffixes of the first string, shortest first, as they grow.
    for row in range(len(scores)):
        before, after = first_right[row], second_left[row]
        first_length = alive = min(length[before], len(ngrams))  # A forged model must not write past them.
        second_length = length[after]
        for index in range(alive - 1, -1, -1):
            ngrams[index] = before
            before = suffix[before]
        for reach in range(second_length):
            for index in range(alive):
                key = (ngrams[index] << 32) + words[reach, after]
                slot = ((key * multipliers[0]) >> shift) & mask
                if keys[slot] != key:
                    slot = ((key * multipliers[1]) >> shift) & mask
                if keys[slot] != key:
                    alive = index  # No longer n-gram can end in one that is absent.
                    break
                ngrams[index] = values[slot]
            if alive == 0:
                break
            for index in range(alive - 1, -1, -1):  # The order in which the tensor form adds them.
                scores[row] += gain[ngrams[index]]
            longest = ngrams[alive - 1]
            if first_whole[row] and alive == first_length:
                left[row] = left_state[longest]
            if second_whole[row] and reach + 1 == second_length:
                right[row] = right_state[longest]
        if first_whole[row] and second_whole[row] and left[row] == right[row]:
            whole[row] = length[left[row]] == first_length + second_length
    return scores, left, right, whole
