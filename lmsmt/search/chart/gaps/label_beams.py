"""Beams by label: the hypotheses of each cell, apart by their labels.

Only the pairs of a cell and a label that occur get a row.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import ranks
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.base.tensors.packing import pack, unpack
from lmsmt.search.chart.beams import Beams


@dataclass(frozen=True)
class _Rows(Record):
    key: Tensor  # (label beam,): ascending, since cells are filled in the order of their numbers
    priority: Tensor  # (label beam, beam), as in `Beams`
    members: Tensor  # (label beam, beam): the hypotheses


class LabelBeams:
    """A beam for each cell and label, as rows of one table.

    Row 0 is empty. The cell 0 stands for a missing gap, and its row holds the blank hypothesis.
    """

    def __init__(self, beams: Beams, has_labels: bool) -> None:
        self._beams, self._sorted, self._has_labels = beams, 1, has_labels
        self._only = torch.zeros_like(beams.best)  # Without labels, a cell has one beam at most.
        self._only[:1].fill_(1)
        priority = beams.priority.new_full((2, beams.priority.shape[1]), -torch.inf)
        priority[1, :1].fill_(0.0)
        self._table = Growing(
            _Rows(beams.best.new_tensor([-1, 0]), priority, torch.zeros_like(priority).long())
        )

    @property
    def priority(self) -> Tensor:
        """`(label beam, beam)`: the hypotheses' priorities, with minus infinity for an empty place."""
        return self._table.rows.priority

    def find(self, cell: Tensor, label: Tensor) -> Tensor:
        """The row of each cell and label, or the empty row."""
        if not self._has_labels:
            return take(self._only, cell)
        row, is_known = find_sorted(self._table.rows.key, pack(cell, label))
        return row * is_known

    def member(self, row: Tensor, rank: Tensor) -> Tensor:
        """The hypothesis of each `rank` in each `row`."""
        return take(self._table.rows.members.flatten(), row * self.priority.shape[1] + rank)

    def add_new(self, option_labels: Tensor) -> None:
        """Sort in the latest hypotheses. `option_labels: (1 + option,)` starts with the label of a merge."""
        beams, beam = self._beams, self.priority.shape[1]

        # Group the (hypothesis,) by cell and label. A stable sort keeps each group best first.
        step = beams.hypotheses.step[self._sorted :]
        keys, order = pack(step.cell, take(option_labels, step.option + 1)).sort(stable=True)
        keys, row = keys.unique_consecutive(return_inverse=True)
        hypothesis, cell = order + self._sorted, take(step.cell, order)
        priority = take(beams.priority.flatten(), cell * beam + hypothesis - take(beams.best, cell))

        # Spread them over a new row for each group.
        place, size = row * beam + ranks(row, len(keys)), len(keys) * beam
        priority = priority.new_full((size,), -torch.inf).scatter_(0, place, priority)
        members = place.new_zeros(size).scatter_(0, place, hypothesis)
        added = self._table.add(_Rows(keys, priority.view(-1, beam), members.view(-1, beam)))
        self._only.scatter_(0, unpack(keys)[0], added)
        self._sorted = len(beams.hypotheses)
