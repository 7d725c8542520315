"""The compiled kernel of `boundaries.judge_joins`."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.jit import cached
from lmsmt.features.heads import MaxEntHead
from lmsmt.features.reordering.boundaries import PAIRS, SHARES, Boundaries
from lmsmt.search.chart.kernel.forms import PAIR_MULTIPLIERS, PAIR_SHIFT

_BLOCK = 1024
_OF_LEFT, _OF_RIGHT, _OF_BOTH = SHARES


def judge_joins(head: MaxEntHead, blocks: Boundaries, first: Tensor, second: Tensor, inverted: Tensor) -> Any:
    if torch.is_grad_enabled():
        return NotImplemented
    odds, joined = _judge(
        np.float32(head.bias.item()),
        tuple(each.detach().numpy() for each in head.weights.parameters()),
        tuple(each.numpy() for each in blocks.columns()),
        *(each.contiguous().numpy() for each in (first, second, inverted)),
    )
    return torch.from_numpy(odds), Boundaries(*torch.from_numpy(joined))


@cached(nogil=True)
def _judge(
    bias: np.float32,
    weights: tuple[NDArray, ...],
    blocks: tuple[NDArray, ...],
    first: NDArray,
    second: NDArray,
    inverted: NDArray,
) -> tuple[NDArray, NDArray]:
    """The `(merge,)` log odds of a MaxEnt head, and the `(4, merge)` outermost words of the joined blocks.

    Each loop does one look-up, since a short loop lets the processor fetch many weights at once.
    """
    odds, joined = np.full(len(first), bias, np.float32), np.empty((4, len(first)), np.int32)
    left, right = np.empty((2, _BLOCK), np.uint64)
    values, of_right_half = np.empty((len(weights), _BLOCK), np.uint32), np.empty(_BLOCK, np.float32)
    for start in range(0, len(first), _BLOCK):
        rows = slice(start, start + _BLOCK)
        one, other, swaps, total = first[rows], second[rows], inverted[rows], odds[rows]
        size = len(one)
        for row in range(size):
            # The rows of the two blocks, in source order.
            left[row], right[row] = (other[row], one[row]) if swaps[row] else (one[row], other[row])
        # `values` is (template, merge). The first eight templates are the outermost words.
        for column in range(4):
            words, of_left, of_right = blocks[column], values[column], values[4 + column]
            for row in range(size):
                of_left[row], of_right[row] = words[left[row]], words[right[row]]
        # The others are hashed pairs of those words, as in `boundaries._slot`.
        for template in range(8, len(weights)):
            earlier, later = PAIRS[template - 8]
            slots, words, partners = values[template], values[earlier], values[later]
            for row in range(size):
                scrambled = np.uint32(words[row] * PAIR_MULTIPLIERS[0] + partners[row] * PAIR_MULTIPLIERS[1])
                slots[row] = scrambled >> PAIR_SHIFT
        # The weights sum to the log odds of an inversion. A straight merge gets the opposite.
        of_right_half[:] = 0
        _add_weights(weights, values, _OF_LEFT, total)
        _add_weights(weights, values, _OF_RIGHT, of_right_half[:size])
        total += of_right_half[:size]
        _add_weights(weights, values, _OF_BOTH, total)
        for row in range(size):
            total[row] = total[row] if swaps[row] else -total[row]
        # Each outermost word of the joined block is one of the eight, depending on the orientation.
        for column, (straight, swapped) in enumerate(((0, 0), (5, 5), (2, 6), (7, 3))):
            out, words, partners = joined[column, rows], values[straight], values[swapped]
            for row in range(size):
                out[row] = words[row] + (partners[row] - words[row]) * swaps[row]
    return odds, joined


@cached(nogil=True)
def _add_weights(
    weights: tuple[NDArray, ...], values: NDArray, chosen: tuple[int, ...], total: NDArray
) -> None:
    """Add to `total: (merge,)` the weights of those `chosen` templates that the model has."""
    for template in chosen:
        if template < len(weights):
            table, slots = weights[template], values[template]
            for row in range(len(total)):
                total[row] += table[slots[row]]
