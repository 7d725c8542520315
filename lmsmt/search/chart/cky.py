"""The BTG chart (Xiong and Zhang 2015, chapter 2): CKY over a batch of sentences, one width at a time."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.model import Scorer, States
from lmsmt.search.chart.cells import Cells, Splits
from lmsmt.search.chart.cube import best_of_grid
from lmsmt.search.chart.neighbours import Neighbours
from lmsmt.search.chart.pruning import below_threshold, dynamic_thresholds, fill_beams
from lmsmt.search.chart.spelling import Speller, pooled
from lmsmt.search.chart.walls import Walls
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Edges, Forest, Steps
from lmsmt.search.punctuation import crosses_marks, marks_before
from lmsmt.tensors import Record, pick, take
from lmsmt.tensors.groups import count
from lmsmt.tensors.hashing import mix

_NEARLY_WHOLE = 2  # Words outside a span.


@dataclass(frozen=True)
class Hypotheses(Record):
    """Translations of spans."""

    step: Steps
    score: Tensor  # (hypothesis,)
    states: States


class Chart:
    """The hypothesis of rank `r` in cell `c` is row `c * beam + r` of `hypotheses`."""

    def __init__(
        self, source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig
    ) -> None:
        if config.recombination in ("unicity", "sum"):
            scorer = scorer.carrying(Speller())
        self.source, self.options, self.cells = source, options, cells
        self.scorer, self.config = scorer, config
        cell = cells.find(options.sentence, options.start, options.end)
        none = torch.full_like(cell, NO_CHILD)
        steps = Steps(cell, torch.arange(len(cell), device=cell.device), none, none, none.bool())
        self._leaves = leaves = Hypotheses(steps, *scorer.start(options))
        self._forbidden = self._forbidden_cells()
        self._marks = marks_before(source) if config.punctuation else None
        self._walls = Walls.of(source)
        self._neighbours = (
            Neighbours(scorer, source.words, options, leaves.score, leaves.states)
            if config.lm_threshold
            else None
        )

        self.hypotheses = leaves.blank(len(cells) * config.beam)
        # Scores with rest costs, which pruning goes by. Minus infinity marks an empty place.
        self.priority = leaves.score.new_full((len(cells), config.beam), -torch.inf)
        self.edges: list[Edges] = []  # One entry for each width, if they are kept.

    def fill(self, keep_edges: bool) -> Forest:
        """Run the search."""
        widths = self.options.end - self.options.start
        leaves = widths.argsort(stable=True).split(count(widths - 1, self.cells.widest).tolist())
        for width, rows in enumerate(leaves, 1):
            candidates = [self._leaves[rows]] if len(rows) or width == 1 else []
            if width > 1:
                candidates.append(self._merges(self.cells.splits(width)))
            self._keep_best(self.cells.of_width(width), Hypotheses.concatenate(candidates), keep_edges)
        self.scorer.require_finite()
        best, roots = self.hypotheses, self.cells.goals * self.config.beam
        is_translated = take(self.priority.view(-1), roots) > -torch.inf
        return Forest(
            self.source,
            self.options,
            self.cells.spans,
            best.step,
            best.score,
            roots,
            is_translated,
            self.edges,
        )

    def _forbidden_cells(self) -> Tensor | None:
        """`(cell,)`. The chart may lack a permitted tree of a long sentence, so its beginnings are exempt."""
        spans, limit = self.cells.spans, self.config.max_inversion
        permitted = self.scorer.permitted(spans)
        if permitted is not None and limit is not None:
            permitted |= (spans.start == 0) & (take(self.source.words.lengths, spans.sentence) > limit)
        return None if permitted is None else ~permitted

    def _merges(self, splits: Splits) -> Hypotheses:
        """The most promising merges of each cell, scored in full."""
        beam, scores = self.config.beam, self.hypotheses.score
        merge_scores = self.scorer.merge(splits.merges)
        if self._marks is not None:
            merge_scores.masked_fill_(crosses_marks(splits.merges, self._marks), -torch.inf)
        if self._walls is not None:
            merge_scores.masked_fill_(self._walls.forbid(splits.merges), -torch.inf)
        if self._forbidden is not None:
            merge_scores.masked_fill_(take(self._forbidden, splits.parent), -torch.inf)
        split, first_rank, second_rank = self.choose_merges(splits, merge_scores)

        first = take(splits.first.view(-1) * beam, split) + first_rank
        second = take(splits.second.view(-1) * beam, split) + second_rank
        inverted = take(splits.merges.inverted, split)
        steps = Steps(take(splits.parent, split), torch.full_like(split, NO_OPTION), first, second, inverted)
        gains, states = self.scorer.join(self.hypotheses.states, first, second, inverted)
        return Hypotheses(
            steps, gains + take(merge_scores, split) + take(scores, first) + take(scores, second), states
        )

    def choose_merges(self, splits: Splits, merge_scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which merges to score in full, as `best_of_grid` returns them."""
        config = self.config
        corners = splits.first.view(-1) * config.beam, splits.second.view(-1) * config.beam
        foreseen, _ = self.scorer.join(
            self.hypotheses.states, *corners, splits.merges.inverted, ranking_splits=True
        )
        bonus = (merge_scores + foreseen).view_as(splits.first)
        threshold = torch.inf if config.threshold is None else config.threshold

        # The grid cannot foresee what the ends of the sentence add, so most search errors arise in the few
        # cells that cover nearly all of it. Those look at more candidates.
        split_count = bonus.shape[1]
        spans = self.cells.spans[splits.parent[::split_count]]
        nearly_whole = (
            take(self.source.words.lengths, spans.sentence) - (spans.end - spans.start) <= _NEARLY_WHOLE
        )
        chosen = []
        for cells, factor in ((pick(~nearly_whole), 1), (pick(nearly_whole), config.final_factor)):
            first, second, own_bonus = (take(each, cells) for each in (splits.first, splits.second, bonus))
            split, *ranks = best_of_grid(
                self.priority, first, second, own_bonus, factor * config.candidate_count, threshold
            )
            flat = cells[:, None] * split_count + torch.arange(split_count, device=cells.device)
            chosen.append((take(flat.view(-1), split), *ranks))
        split, first_rank, second_rank = (torch.cat(column) for column in zip(*chosen, strict=True))
        return split, first_rank, second_rank

    def rule_out(self, cells: slice, candidates: Hypotheses, priority: Tensor) -> Tensor:
        """`priority: (candidate,)`, with minus infinity for what threshold pruning drops."""
        threshold, cell = self.config.threshold, candidates.step.cell
        if threshold is None:
            return priority
        thresholds = priority.new_full((cells.stop - cells.start,), threshold)
        if self.config.dynamic_threshold:
            thresholds = dynamic_thresholds(threshold, self.cells.spans[cells], self.source.words.lengths)
        judged = priority
        if self._neighbours:
            judged = candidates.score + self._neighbours.gains(self.cells.spans[cell], candidates.states)
        return priority.masked_fill(below_threshold(cell - cells.start, judged, thresholds), -torch.inf)

    def _keep_best(self, cells: slice, candidates: Hypotheses, keep_edges: bool) -> None:
        cell, scores, states = candidates.step.cell, candidates.score, candidates.states
        beginning = pick(take(self.cells.spans.begins_translation, cell))
        scores.index_add_(0, beginning, self.scorer.begin_sentence(states, beginning))
        whole = take(beginning, pick(take(self.cells.spans.is_goal, take(cell, beginning))))
        scores.index_add_(0, whole, self.scorer.end_sentence(states, whole))
        key = self.scorer.recombination_keys(states, len(scores))
        if self.config.recombination == "sum":
            scores += pooled(scores, mix(states[-1].columns()[0]) + cell, self.config.sharpness)
        elif self.config.recombination == "none":
            key = mix(torch.arange(len(key), device=key.device))
        priority = scores + self.scorer.rest_costs(states, len(scores)).index_fill_(0, whole, 0.0)
        if self._forbidden is not None:
            priority.masked_fill_(take(self._forbidden, cell), -torch.inf)
        priority = self.rule_out(cells, candidates, priority)

        # Whole translations have no future to differ in, so they all recombine.
        key = key.index_fill_(0, whole, 0) + cell
        winners, rank = fill_beams(
            cell - cells.start, key, priority, cells.stop - cells.start, self.config.beam
        )
        head = cell * self.config.beam + rank
        places = take(head, winners)
        self.hypotheses.put(places, candidates[winners])
        self.priority.view(-1).index_copy_(0, places, take(priority, winners))
        if keep_edges:
            rows = pick(rank >= 0)
            regret = take(self.hypotheses.score, take(head, rows)) - take(scores, rows)
            self.edges.append(Edges(candidates.step[rows], take(head, rows), regret.clamp(min=0)))
