"""The hypotheses that the cells of a chart have kept."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.contract.scorer import States
from lmsmt.search.forest.hypergraph import Steps


@dataclass(frozen=True)
class Hypotheses(Record):
    """Translations of spans."""

    step: Steps
    score: Tensor  # (hypothesis,)
    states: States


class Beams:
    """The hypothesis of rank `r` in cell `c` is row `best[c] + r`. Row 0 is blank, for the empty cells."""

    def __init__(self, like: Hypotheses, cell_count: int, beam: int) -> None:
        self._table, self._used = like.reserve(1 + cell_count * beam), 1
        self._table[:1].assign(like.blank(1))
        self.best = like.step.cell.new_zeros(cell_count)
        # Scores with rest costs, which pruning goes by. Minus infinity marks an empty place.
        self.priority = like.score.new_full((cell_count, beam), -torch.inf)
        self.hypotheses = self._table[:1]

    def add(self, cells: slice, candidates: Hypotheses, priority: Tensor, winners: Tensor) -> None:
        """Fill `cells` with the candidates `winners: (hypothesis,)`, which come by cell and rank."""
        start, self._used = self._used, self._used + len(winners)
        new = self._table[start : self._used]
        new.assign(candidates, winners)
        self.hypotheses = self._table[: self._used]

        cell = new.step.cell - cells.start
        sizes = count(cell, cells.stop - cells.start)
        offsets = prefix_sums(sizes)[:-1]
        self.best[cells].copy_((start + offsets) * (sizes > 0))
        rank = torch.arange(len(cell), device=cell.device) - take(offsets, cell)
        self.priority[cells].view(-1).scatter_(
            0, cell * self.priority.shape[1] + rank, take(priority, winners)
        )
