"""The outermost words of blocks, and the templates that the boundary word model makes of them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.features.heads import MaxEntHead
from lmsmt.search.chart.kernel.forms import PAIR_MULTIPLIERS, PAIR_SHIFT, PAIR_SLOTS

PAIRS = (1, 4), (1, 5), (0, 4), (1, 2), (5, 6), (2, 6)
"""Which two words each collocation joins. 0 to 3 are the left block's fields, and 4 to 7 the right one's."""
SHARES = (0, 1, 8, 10, 2, 3, 11), (4, 5, 9, 6, 7, 12), (13,)
"""The templates that the left half of a merge decides, those of the right half, and that of both. The search
adds up their weights in this order, as the chart's kernel does."""


@dataclass(frozen=True)
class Boundaries(Record):
    """The outermost words of blocks. Each field is `(block,)`."""

    source_first: Tensor
    source_last: Tensor
    target_first: Tensor
    target_last: Tensor


def templates(left: Boundaries, right: Boundaries, collocations: bool) -> list[Tensor]:
    """The `(example,)` values of each template, for neighbouring blocks in source order."""
    values = left.columns() + right.columns()
    return values + [_slot(values[one], values[other]) for one, other in PAIRS if collocations]


def join_blocks(first: Boundaries, second: Boundaries, inverted: Tensor) -> tuple[Boundaries, ...]:
    """The left block in the source, the right one, and their join, from two blocks in target order."""
    left, right = first.swapped_with(second, inverted)
    return (
        left,
        right,
        Boundaries(left.source_first, right.source_last, first.target_first, second.target_last),
    )


@has_kernel("lmsmt.features.reordering.compiled")
def judge_joins(
    head: MaxEntHead, blocks: Boundaries, first: Tensor, second: Tensor, inverted: Tensor
) -> tuple[Tensor, Boundaries]:
    """The `(merge,)` log odds of each merge's own orientation, and the blocks that the merges make.

    Each merge joins the rows `first` and `second` of `blocks`, which are in target order.
    """
    left, right, joined = join_blocks(blocks[first], blocks[second], inverted)
    weights = list(map(take, head.weights, templates(left, right, len(head.weights) > 8)))
    of_left, of_right, of_both = (
        [weights[each] for each in share if each < len(weights)] for share in SHARES
    )
    odds = sum(of_both, sum(of_left, head.bias) + sum(of_right[1:], of_right[0]))
    return odds * (2.0 * inverted - 1), joined


def _slot(first: Tensor, second: Tensor) -> Tensor:
    """Hash pairs of int32 word ids. The products wrap around; stored models depend on this exact function."""
    scrambled = torch.add(second * PAIR_MULTIPLIERS[1], first, alpha=PAIR_MULTIPLIERS[0])
    return (scrambled >> PAIR_SHIFT) & (PAIR_SLOTS - 1)
