"""The BTG chart (Xiong and Zhang 2015, chapter 2): CKY over all sentences of a batch, one width at a time."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.search.cells import Cells
from lmsmt.search.config import SearchConfig
from lmsmt.search.cube import best_of_grid
from lmsmt.search.forest import NO_CHILD, NO_OPTION, Edges, Steps
from lmsmt.search.inputs import Options
from lmsmt.search.model import Scorer, States
from lmsmt.search.pruning import prune
from lmsmt.tensors import Record, pick, take
from lmsmt.tensors.groups import count


@dataclass(frozen=True)
class Hypotheses(Record):
    """Translations of spans."""

    step: Steps
    score: Tensor  # (hypothesis,)
    states: States


class Chart:
    """The hypothesis of rank `r` in cell `c` is row `c * beam + r` of `hypotheses`."""

    def __init__(
        self, cells: Cells, options: Options, scorer: Scorer, config: SearchConfig, keep_edges: bool
    ) -> None:
        self.cells, self.scorer, self.config = cells, scorer, config
        self.edges: list[Edges] = []  # One entry for each width, if they are kept.
        self._threshold = torch.inf if config.threshold is None else config.threshold

        leaves = self._leaves(options)
        self.hypotheses = leaves[0].blank(len(cells) * config.beam)
        # Scores with rest costs: what pruning goes by.
        self.priority = leaves[0].score.new_full((len(cells), config.beam), -torch.inf)
        for width in range(1, cells.widest + 1):
            candidates = leaves[width - 1 : width] + ([self._merges(width)] if width > 1 else [])
            self._fill(width, Hypotheses.concatenate(candidates), keep_edges)

    @property
    def roots(self) -> Tensor:
        """`(sentence,)`: the best translation of each sentence."""
        return self.cells.goals * self.config.beam

    def _leaves(self, options: Options) -> list[Hypotheses]:
        """The options as candidates, for each width from 1."""
        cell = self.cells.find(options.sentence, options.start, options.end)
        none = torch.full_like(cell, NO_CHILD)
        steps = Steps(cell, torch.arange(len(cell), device=cell.device), none, none, none.bool())
        leaves = Hypotheses(steps, *self.scorer.start(options))
        widths = options.end - options.start
        sizes = count(widths - 1, int(widths.max())).tolist()
        return [leaves[rows] for rows in widths.argsort(stable=True).split(sizes)]

    def _merges(self, width: int) -> Hypotheses:
        """The most promising merges of each cell, scored in full."""
        beam, states = self.config.beam, self.hypotheses.states
        splits = self.cells.splits(width)
        inverted = splits.merges.inverted
        left, right = splits.left.view(-1) * beam, splits.right.view(-1) * beam
        first, second = torch.where(inverted, right, left), torch.where(inverted, left, right)
        merge_scores = self.scorer.merge(splits.merges)
        bonus = merge_scores + self.scorer.join(states, first, second, inverted, ranking_splits=True)[0]

        shape = splits.left.shape
        children = (first // beam).view(shape), (second // beam).view(shape)
        split, first_rank, second_rank = best_of_grid(
            self.priority, *children, bonus.view(shape), self.config.candidate_count, self._threshold
        )
        first, second = take(first, split) + first_rank, take(second, split) + second_rank
        cell = splits.cells.start + split // shape[1]
        steps = Steps(cell, torch.full_like(cell, NO_OPTION), first, second, take(inverted, split))
        scores, joined = self.scorer.join(states, first, second, steps.inverted)
        scores += (
            take(merge_scores, split)
            + take(self.hypotheses.score, first)
            + take(self.hypotheses.score, second)
        )
        return Hypotheses(steps, scores, joined)

    def _fill(self, width: int, candidates: Hypotheses, keep_edges: bool) -> None:
        """Keep the best candidates of each cell."""
        cell, scores, states = candidates.step.cell, candidates.score, candidates.states
        beginning = pick(take(self.cells.spans.begins_translation, cell))
        scores.index_add_(0, beginning, self.scorer.begin_sentence(states, beginning))
        whole = take(beginning, pick(take(self.cells.spans.is_goal, take(cell, beginning))))
        scores.index_add_(0, whole, self.scorer.end_sentence(states, whole))
        priority = scores + self.scorer.rest_costs(states, len(scores)).index_fill_(0, whole, 0.0)

        # Whole translations have no future to differ in, so they all recombine.
        key = self.scorer.recombination_keys(states, len(scores)).index_fill_(0, whole, 0) + cell

        cells = self.cells.of_width(width)
        thresholds = priority.new_full((cells.stop - cells.start,), self._threshold)
        winners, rank = prune(cell - cells.start, key, priority, thresholds, self.config.beam)
        head = cell * self.config.beam + rank
        self.hypotheses.put(take(head, winners), candidates[winners])
        self.priority.view(-1).index_copy_(0, take(head, winners), take(priority, winners))
        if keep_edges:
            rows = pick(rank >= 0)
            regret = take(self.hypotheses.score, take(head, rows)) - take(scores, rows)
            self.edges.append(Edges(candidates.step[rows], take(head, rows), regret.clamp(min=0)))
