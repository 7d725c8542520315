"""Orientations in the search, where an anchor at the edge of a hypothesis still waits for a neighbor.

The merge that supplies the neighbor settles the orientation for good. The maximal span may grow later, but
only away from the anchor, so that it neither changes sides nor closes a gap.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.features.reordering.two_neighbor.anchors import (
    FIRST,
    LAST,
    MONOTONE_GAP,
    NO_NEIGHBOR,
    ORIENTATIONS,
    REVERSE_ADJACENT,
    Anchors,
    orientation,
)
from lmsmt.features.reordering.two_neighbor.gaps import GapPlaces

# A case is an anchor with what is known of its two orientations. Each is a digit: 0 while it waits, and
# then the orientation plus 1. Anchor 0 stands for none, and has the value 0.
_LEFT, _RIGHT = ORIENTATIONS + 1, 1
_ANCHOR = _LEFT * _LEFT


@dataclass(frozen=True)
class Edges(Record):
    """The cases of a hypothesis' outermost linked source words, and where their translations stand in it."""

    left: Tensor
    right: Tensor
    left_place: Tensor
    right_place: Tensor


class Cases:
    """The feature's values for every case, which is an anchor with what is known of its orientations.

    A hypothesis has the values of its present cases, so a merge adds a difference.
    """

    def __init__(self, values: Tensor) -> None:
        """Tabulate `values: (anchor, left orientation, right orientation, size)`.

        A side that still waits for its neighbor gets the best value of any orientation.
        """
        for side in (1, 2):
            values = torch.cat([values.amax(side, keepdim=True), values], dim=side)
        self._values = torch.cat([values.new_zeros(1, *values.shape[1:]), values]).flatten(0, 2)

    def start(self, anchors: Anchors, row: Tensor, options: int) -> tuple[Tensor, Edges]:
        """The values and states of phrase pairs. `row: (anchor,)` is each anchor's row of `values`."""
        is_left, is_right = ((anchors.source_place & bit) > 0 for bit in (FIRST, LAST))
        # (anchor,): a side at the edge of its phrase pair keeps the digit 0, and waits.
        case = _ANCHOR * (row + 1)
        case += _LEFT * (anchors.left.orientation + 1) * ~is_left
        case += _RIGHT * (anchors.right.orientation + 1) * ~is_right
        # (option,): the case and the target place of the anchor at each edge, or 0.
        columns = (
            maximum(anchors.pair, column * side, options, 0)
            for column in (case, anchors.target_place)
            for side in (is_left, is_right)
        )
        values = self._values.new_zeros(options, self._values.shape[1])
        return values.index_add_(0, anchors.pair, take(self._values, case)), Edges(*columns)

    def join(self, first: Edges, second: Edges, inverted: Tensor) -> tuple[Tensor, Edges]:
        """What merges add, and their states. `first` and `second` are in target order."""
        left, right = first.swapped_with(second, inverted)
        facing = torch.where(inverted, FIRST, LAST)  # The end of the left half's translation at the seam.
        other = FIRST + LAST - facing
        # (merge,): the anchors before and after the split get their neighbors. One has a gap unless its
        # translation touches the seam.
        before = left.right + _RIGHT * (orientation(inverted, (left.right_place & facing) == 0) + 1)
        after = right.left + _LEFT * (orientation(inverted, (right.left_place & other) == 0) + 1)
        # The outer anchors stay at the edges, but their translations no longer end at the seam's side.
        joined = Edges(
            left=torch.where(_is_one_anchor(left), before, left.left),
            right=torch.where(_is_one_anchor(right), after, right.right),
            left_place=left.left_place & other,
            right_place=right.right_place & facing,
        )
        return self._change(left.right, before) + self._change(right.left, after), joined

    def fill(self, rule: Edges, child: Edges, gap: GapPlaces, is_there: Tensor) -> tuple[Tensor, Edges]:
        """What putting `child` into a gap of `rule` adds, and the state then. `is_there` is `(row,)`."""
        is_first, is_last = (is_there & ((gap.source_place & bit) > 0) for bit in (FIRST, LAST))

        def settled(side: Tensor, place: Tensor, near: int) -> Tensor:
            """The digit that an anchor at `place` of the child gets from the gap's orientation `side`.

            If the anchor is at the end `near`, it adjoins a monotone neighbor.
            """
            is_reversed = (side & REVERSE_ADJACENT) > 0
            has_gap = (side >= MONOTONE_GAP) | (
                (place & torch.where(is_reversed, FIRST + LAST - near, near)) == 0
            )
            return 1 + orientation(is_reversed, has_gap).masked_fill(side == NO_NEIGHBOR, NO_NEIGHBOR)

        # (row,): the rule settles the child's outer orientations, except where the gap is at its own edge.
        has_left = is_there & ~is_first & (child.left > 0)
        has_right = is_there & ~is_last & (child.right > 0)
        left_digit = _LEFT * settled(gap.left, child.left_place, FIRST) * has_left
        right_digit = _RIGHT * settled(gap.right, child.right_place, LAST) * has_right
        # The new cases. An anchor that stands at both edges gets both digits, and is scored once.
        is_one = _is_one_anchor(child)
        left = child.left + left_digit + right_digit * is_one
        right = child.right + right_digit + left_digit * is_one
        # A gap at an edge of the rule hands the child's edge on.
        filled = Edges(
            left=left.where(is_first, rule.left),
            right=right.where(is_last, rule.right),
            left_place=(child.left_place & gap.target_place).where(is_first, rule.left_place),
            right_place=(child.right_place & gap.target_place).where(is_last, rule.right_place),
        )
        return self._change(child.left, left) + self._change(child.right, right) * ~is_one[:, None], filled

    def finish(self, state: Edges) -> Tensor:
        """What whole sentences get, since no neighbor comes to their edges."""
        left = state.left + _LEFT * (NO_NEIGHBOR + 1)
        right = torch.where(_is_one_anchor(state), left, state.right)
        return self._change(state.left, left) + self._change(right, right + _RIGHT * (NO_NEIGHBOR + 1))

    def _change(self, old: Tensor, new: Tensor) -> Tensor:
        return take(self._values, new) - take(self._values, old)


def _is_one_anchor(state: Edges) -> Tensor:
    """`(hypothesis,)`: whether one anchor stands at both edges."""
    return (state.left == state.right) & (state.left > 0)
