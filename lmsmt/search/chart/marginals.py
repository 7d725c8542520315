"""Thresholds from max-marginals, which close unpromising cells before the search starts.

A first pass keeps one hypothesis in each cell, and applies only the features that rank splits. A cell's
max-marginal is the score of the best translation in that pass which uses the cell. One that lies more than a
margin below the best score closes its cell to merges. In the other cells, what is left of the margin is the
threshold of cube pruning. The best translation of the first pass always stays open.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.chart.cells import Cells, Splits
from lmsmt.search.chart.pop_limits import NEARLY_WHOLE

CLOSED = -1.0
"""The threshold of a cell that gets no merges."""
FINAL_ROOM = 0.5
"""The share of the margin that nearly whole spans get on top, as the first pass ignores sentence ends."""
_SHORT, _LEAST_SHARE = 16, 0.4


def sentence_margins(margin: float, lengths: Tensor) -> Tensor:
    """`(sentence,)`: the margin of each sentence, given that of a short one.

    In a long sentence the pop limits drop most of what a wide margin would keep, so it gets a narrower one.
    """
    return (_SHORT / lengths).clamp_(_LEAST_SHARE, 1.0) * margin


@dataclass(frozen=True)
class Ways:
    """The ways in which the first pass has built the cells of one width. Tensors are `(way,)`."""

    cell: Tensor
    first: Tensor  # The child cells, or 0.
    second: Tensor
    score: Tensor


class FirstPass:
    """The best score of each cell, and the states of the features that rank splits."""

    def __init__(self, cells: Cells, scorer: Scorer, cell: Tensor, scores: Tensor, states: States) -> None:
        """Start from the options, given their `cell: (option,)`, `scores: (option,)` and `states`."""
        self._cells, self._scorer = cells, scorer.with_states_of(lambda term: term.feature.ranks_splits)
        self.inside = maximum(cell, scores, len(cells), -torch.inf)  # (cell,)
        rows = torch.arange(len(cell), device=cell.device).where(
            scores == take(self.inside, cell), len(cell) - 1
        )
        best = rows.new_full((len(cells),), len(cell) - 1).scatter_reduce_(0, cell, rows, "amin")
        pairs = zip(scorer.state_terms, states, strict=True)
        self._states = tuple(state[best] for term, state in pairs if term.feature.ranks_splits)
        self._levels: list[Ways] = []

    def add_merges(self, splits: Splits, merge_scores: Tensor) -> None:
        """Build the cells of the next width by merges, where those beat their options."""
        first, second, inverted = splits.first.view(-1), splits.second.view(-1), splits.merges.inverted
        foreseen, joined = self._scorer.join(self._states, first, second, inverted)
        corners = merge_scores + foreseen + take(self.inside, first) + take(self.inside, second)
        self._levels.append(Ways(splits.parent, first, second, corners))

        # Each (cell,) takes the states of its best split, or keeps its own.
        best, split = corners.view_as(splits.first).max(1)
        own = torch.arange(len(best), device=best.device)
        rows = (len(best) + own).where(best > self.inside[splits.cells], own)
        for state, new in zip(self._states, joined, strict=True):
            choices = state.concatenate([state[splits.cells], new[own * splits.first.shape[1] + split]])
            state[splits.cells].assign(choices, rows)
        self.inside[splits.cells].clamp_(min=best)

    def add_ways(self, level: Ways) -> None:
        """Let other rules than merges build the cells of the last width, without changing their states."""
        self.inside.scatter_reduce_(0, level.cell, level.score, "amax")
        self._levels.append(level)

    def thresholds(self, margin: float, lengths: Tensor) -> Tensor:
        """`(cell,)`: the threshold of each cell, or `CLOSED`, for sentences of these `lengths`."""
        spans = self._cells.spans
        margins = take(sentence_margins(margin, lengths), spans.sentence)
        slack = margins + _gaps_to_best(self._levels, self.inside, self._cells.goals, margins)
        is_final = take(lengths, spans.sentence) - (spans.end - spans.start) <= NEARLY_WHOLE
        return slack.where(~is_final, slack + margins * FINAL_ROOM).masked_fill_(slack < 0, CLOSED)


def _gaps_to_best(levels: Sequence[Ways], inside: Tensor, goals: Tensor, margins: Tensor) -> Tensor:
    """`(cell,)`: each max-marginal less its sentence's best score, by an outside pass."""
    gaps = torch.full_like(inside, -torch.inf).index_fill_(0, goals, 0.0)
    for level in reversed(levels):
        own, best = take(gaps, level.cell), take(inside, level.cell)
        # A gap only grows on the way down, so a cell beyond the margin opens no other.
        through = (own + (level.score - best)).masked_fill_(
            (take(margins, level.cell) + own < 0) | (best == -torch.inf), -torch.inf
        )
        gaps.scatter_reduce_(0, level.first, through, "amax").scatter_reduce_(
            0, level.second, through, "amax"
        )
    return gaps


def add_costly_scores(scorer: Scorer, splits: Splits, scores: Tensor, thresholds: Tensor | None) -> None:
    """Add the costly merge features to `scores: (cell * split,)`, in the cells that are not closed."""
    if thresholds is None:
        scores += scorer.merge(splits.merges, costly=True)
    elif len(rows := pick((thresholds >= 0).repeat_interleave(splits.first.shape[1]))):
        scores.index_add_(0, rows, scorer.merge(splits.merges[rows], costly=True))
