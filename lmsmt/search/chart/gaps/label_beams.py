"""The hypotheses of each cell, apart by their labels.

Only the pairs of a cell and a label that occur get a row.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import ranks
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.search.chart.beams import Beams


@dataclass(frozen=True)
class _Rows(Record):
    key: Tensor  # (shelf,): ascending, since cells are filled in the order of their numbers
    priority: Tensor  # (shelf, beam), as in `Beams`
    members: Tensor  # (shelf, beam): the hypotheses


class LabelBeams:
    """Beam 0 is empty. The cell 0 stands for a missing gap, and its beam holds the blank hypothesis."""

    def __init__(self, beams: Beams, has_labels: bool) -> None:
        self._beams, self._shelved, self._has_labels = beams, 1, has_labels
        self._only = torch.zeros_like(beams.best)  # Without labels, a cell has one shelf at most.
        self._only[:1].fill_(1)
        priority = beams.priority.new_full((2, beams.priority.shape[1]), -torch.inf)
        priority[1, :1].fill_(0.0)
        self._table = Growing(
            _Rows(beams.best.new_tensor([-1, 0]), priority, torch.zeros_like(priority).long())
        )

    @property
    def priority(self) -> Tensor:
        """`(shelf, beam)`"""
        return self._table.rows.priority

    def find(self, cell: Tensor, label: Tensor) -> Tensor:
        """`(row,)`: the shelves."""
        if not self._has_labels:
            return take(self._only, cell)
        shelf, is_known = find_sorted(self._table.rows.key, (cell << 16) + label)
        return shelf * is_known

    def member(self, shelf: Tensor, rank: Tensor) -> Tensor:
        """`(row,)`: the hypotheses."""
        return take(self._table.rows.members.flatten(), shelf * self.priority.shape[1] + rank)

    def add_new(self, option_labels: Tensor) -> None:
        """Shelve the latest hypotheses. `option_labels: (1 + option,)` starts with the label of a merge."""
        beams, beam = self._beams, self.priority.shape[1]
        step = beams.hypotheses.step[self._shelved :]
        keys, order = ((step.cell << 16) + take(option_labels, step.option + 1)).sort(stable=True)
        keys, shelf = keys.unique_consecutive(return_inverse=True)
        hypothesis, cell = order + self._shelved, take(step.cell, order)
        priority = take(beams.priority.flatten(), cell * beam + hypothesis - take(beams.best, cell))
        place, size = shelf * beam + ranks(shelf, len(keys)), len(keys) * beam
        priority = priority.new_full((size,), -torch.inf).scatter_(0, place, priority)
        members = place.new_zeros(size).scatter_(0, place, hypothesis)
        added = self._table.add(_Rows(keys, priority.view(-1, beam), members.view(-1, beam)))
        self._only.scatter_(0, keys >> 16, added)
        self._shelved = len(beams.hypotheses)
