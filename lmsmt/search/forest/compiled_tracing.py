"""The compiled kernel of `tracing.visit_trees`."""

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.jit import cached
from lmsmt.search.forest.hypergraph import NO_OPTION, Steps


def visit_trees(roots: Tensor, steps: Steps, widths: Tensor) -> tuple[Tensor, ...]:
    columns = roots, steps.option, steps.first, steps.second, widths
    return tuple(map(torch.from_numpy, _visit(*(each.contiguous().numpy() for each in columns))))


@cached(nogil=True)
def _visit(
    roots: NDArray, option: NDArray, first: NDArray, second: NDArray, widths: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The `(node,)` results of `visit_trees`, by a walk in preorder."""
    # A tree has fewer nodes than twice its words.
    rows, owners, places = np.empty((3, 2 * widths[roots].sum()), np.int64)
    stack, count, place = np.empty(widths.max() + 1, np.int64), 0, 0
    for owner in range(len(roots)):
        stack[0], depth = roots[owner], 1
        while depth:
            row = uint64(stack[depth - 1])
            rows[count], owners[count], places[count] = row, owner, place
            count += 1
            if option[row] == NO_OPTION:
                stack[depth - 1], stack[depth], depth = second[row], first[row], depth + 1
            else:
                depth, place = depth - 1, place + widths[row]
    return rows[:count], owners[:count], places[:count]
