"""The BTG chart (Xiong and Zhang 2015, chapter 2): CKY over a batch of sentences, one width at a time."""

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.inputs import Merges, Options, Source, Spans
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.base import ChartSearch
from lmsmt.search.chart.beams import Beams, Hypotheses
from lmsmt.search.chart.cells import Cells, Splits
from lmsmt.search.chart.cube import best_of_grid, corner_scores
from lmsmt.search.chart.marginals import FirstPass, add_costly_scores
from lmsmt.search.chart.neighbours import Neighbours
from lmsmt.search.chart.pop_limits import PopLimits, outside_scores
from lmsmt.search.chart.pruning import below_threshold, dynamic_thresholds, fill_beams
from lmsmt.search.chart.spelling import Speller, pooled
from lmsmt.search.chart.walls import Walls
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Attempts, Forest, Steps
from lmsmt.search.punctuation import crosses_marks, marks_before


class Chart(ChartSearch):
    """The search of a batch in tensors. A candidate is an option or a merge that may become a hypothesis."""

    def __init__(
        self, source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig
    ) -> None:
        if config.recombination in ("unicity", "sum"):
            scorer = scorer.carrying(Speller())
        self.source, self.options, self.cells = source, options, cells
        self.scorer, self.config = scorer, config
        leaves = self._leaves = self.start()
        phrases = cells.spans[leaves.step.cell]
        self._forbidden = forbidden_spans(source, cells.spans, scorer, config)
        self._marks = marks_before(source) if config.punctuation else None
        self._walls = Walls.of(source)
        self._neighbours = (
            Neighbours(scorer, source.words, phrases, leaves.score, leaves.states)
            if config.lm_threshold
            else None
        )
        self._guesses = leaves.score + scorer.rest_costs(leaves.states, len(leaves))  # (leaf,)
        outside = None
        if config.focus:
            outside = outside_scores(cells.spans, source.words.lengths, phrases, self._guesses, cells.widest)
        self.thresholds: Tensor | None = None  # (cell,): from the max-marginals
        self._merge_scores: dict[int, Tensor] = {}  # What the first pass has scored already, by width.
        self.pop_limits = PopLimits(cells.spans, source.words, outside, config)
        self.beams = Beams(leaves, len(cells), config.beam)
        self.attempts: list[Attempts] = []  # One entry for each width, if they are kept.

    def start(self) -> Hypotheses:
        """The options that translate a span by themselves, as hypotheses."""
        options = self.options
        rows = torch.arange(len(options), device=options.start.device)
        cell = self.cells.find(options.sentence, options.start, options.end)
        return Hypotheses(self.leaf_steps(cell, rows), *self.scorer.start(options))

    def leaf_steps(self, cell: Tensor, rows: Tensor) -> Steps:
        """The steps that put those `rows` of the options into their cells."""
        none = torch.full_like(rows, NO_CHILD)
        return Steps(cell, rows, none, none, none.bool())

    def fill(self, keep_edges: bool) -> Forest:
        if (margin := self.config.margin(self.scorer.unforeseen_weight)) is not None:
            self.thresholds = self._first_pass().thresholds(margin, self.source.words.lengths)
        cells, widths = (
            self.cells,
            take(self.cells.spans.end - self.cells.spans.start, self._leaves.step.cell),
        )
        by_cell = order_by_group(self._leaves.step.cell, len(cells))
        for width, rows in enumerate(by_cell.split(count(widths - 1, cells.widest).tolist()), 1):
            # The candidates of a width are its options, and the merges of narrower cells.
            parts = [self._leaves[rows]] if len(rows) or width == 1 else []
            if width > 1:
                parts += self.build(width)
            for part in parts:
                self._attach_ends(width, part)
            self.keep_best(width, Hypotheses.concatenate(parts), keep_edges)
        self.scorer.require_finite()
        best, roots = self.beams.hypotheses, take(self.beams.best, cells.goals)
        return Forest(
            self.source, self.options, cells.spans, best.step, best.score, roots, roots > 0, self.attempts
        )

    def _first_pass(self) -> FirstPass:
        cell, guesses = self._leaves.step.cell, self._guesses
        if self._forbidden is not None:
            guesses = guesses.masked_fill(take(self._forbidden, cell), -torch.inf)
        first_pass = FirstPass(self.cells, self.scorer, cell, guesses, self._leaves.states)
        for width in range(2, self.cells.widest + 1):
            self.estimate(width, first_pass)
        return first_pass

    def estimate(self, width: int, first_pass: FirstPass) -> None:
        """Build the cells of `width` in the pass that finds the thresholds."""
        splits = self.cells.splits(width)
        self._merge_scores[width] = self._cheap_scores(splits)
        first_pass.add_merges(splits, self._merge_scores[width])

    def cell_thresholds(self, cells: slice) -> Tensor:
        """`(cell,)`: how far below its best a cell's chosen merges may lie. A negative number closes it."""
        most = torch.inf if self.config.threshold is None else self.config.threshold
        if self.thresholds is None:
            return self.beams.priority.new_full((cells.stop - cells.start,), most)
        return self.thresholds[cells].clamp(max=most)

    def build(self, width: int) -> list[Hypotheses]:
        """The candidates that are built from narrower cells, in parts that each come by cell."""
        return [self._merges(self.cells.splits(width))]

    def barred(self, merges: Merges) -> Tensor | None:
        """`(merge,)`: the inversions that cross a wall, or None if there is no wall."""
        crossings = [crosses_marks(merges, self._marks)] if self._marks is not None else []
        crossings += [self._walls.forbid(merges)] if self._walls is not None else []
        return torch.stack(crossings).any(0) if crossings else None

    def _cheap_scores(self, splits: Splits) -> Tensor:
        """`(cell * split,)`: the scores of the cheap merge features, or minus infinity if barred."""
        scores = self.scorer.merge(splits.merges, costly=False)
        if (barred := self.barred(splits.merges)) is not None:
            scores.masked_fill_(barred, -torch.inf)
        if self._forbidden is not None:
            scores.view_as(splits.first).masked_fill_(self._forbidden[splits.cells, None], -torch.inf)
        return scores

    def _merges(self, splits: Splits) -> Hypotheses:
        """The most promising merges of each cell, scored in full. They come by cell."""
        # Score the splits of the open cells by their spans alone, and choose pairs by cube pruning.
        if self.thresholds is None:
            merge_scores, thresholds = self._cheap_scores(splits), None
        else:
            merge_scores, thresholds = self._merge_scores.pop(splits.width), self.thresholds[splits.cells]
            merge_scores.view_as(splits.first).masked_fill_(thresholds[:, None] < 0, -torch.inf)
        if self.scorer.has_costly_merges:
            add_costly_scores(self.scorer, splits, merge_scores, thresholds)
        split, first, second = self.choose_merges(splits, merge_scores)

        # Join the chosen pairs. All that follows is (candidate,).
        hypotheses, inverted = self.beams.hypotheses, take(splits.merges.inverted, split)
        scores, states = self.scorer.join(hypotheses.states, first, second, inverted)
        scores += take(merge_scores, split)
        scores += take(hypotheses.score, first)
        scores += take(hypotheses.score, second)
        steps = Steps(take(splits.parent, split), torch.full_like(split, NO_OPTION), first, second, inverted)
        return Hypotheses(steps, scores, states)

    def choose_merges(self, splits: Splits, merge_scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Which merges to score in full: ascending indices of the flattened splits, and both children."""
        beams = self.beams
        # Decisive state features score the best pair of each split in advance. All are (cell * split,).
        first, second = take(beams.best, splits.first.view(-1)), take(beams.best, splits.second.view(-1))
        foreseen, _ = self.scorer.join(
            beams.hypotheses.states, first, second, splits.merges.inverted, ranking_splits=True
        )

        # The best corner of a cell's grids sets its pop limit, which is how many points are taken.
        grid = beams.priority, splits.first, splits.second, (merge_scores + foreseen).view_as(splits.first)
        candidates = self.pop_limits.candidates(splits.cells, splits.width, corner_scores(*grid).amax(1))
        split, first_rank, second_rank = best_of_grid(*grid, candidates, self.cell_thresholds(splits.cells))
        return split, first_rank.add_(take(first, split)), second_rank.add_(take(second, split))

    def _attach_ends(self, width: int, candidates: Hypotheses) -> None:
        """Tell candidates, which come by cell, that they begin or end the sentence. This changes them."""
        whole, beginning = self.cells.whole(width), self.cells.beginning(width)
        if beginning.start == beginning.stop:
            return
        cell, scores, states = candidates.step.cell, candidates.score, candidates.states
        ending, starting = torch.stack([(cell < each.stop).sum() for each in (whole, beginning)]).tolist()
        scores[:starting].add_(self.scorer.begin_sentence(states, starting))
        scores[:ending].add_(self.scorer.end_sentence(states, ending))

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

    def recombination_keys(self, candidates: Hypotheses) -> Tensor:
        """`(candidate,)`: equal for those of a cell that have the same future."""
        return self.scorer.recombination_keys(candidates.states, len(candidates))

    def keep_best(self, width: int, candidates: Hypotheses, keep_edges: bool) -> None:
        """Fill the beams of the cells of `width`."""
        cells, whole = self.cells.of_width(width), self.cells.whole(width)
        cell, scores, states = candidates.step.cell, candidates.score, candidates.states

        # Candidates of a cell with the same key are recombined.
        key = self.recombination_keys(candidates)  # (candidate,)
        if self.config.recombination == "sum":
            scores += pooled(scores, mix(states[-1].columns()[0]) + cell, self.config.sharpness)
        elif self.config.recombination == "none":
            key = mix(torch.arange(len(key), device=key.device))

        # Pruning goes by the score with its rest cost.
        priority = self.scorer.rest_costs(states, len(scores))  # (candidate,)
        if whole.start < whole.stop:  # Whole translations have no future to differ in, so they all recombine.
            has_future = cell >= whole.stop
            key, priority = key.mul_(has_future), priority.mul_(has_future)
        priority += scores
        if self._forbidden is not None:
            priority.masked_fill_(take(self._forbidden, cell), -torch.inf)
        priority = self.rule_out(cells, candidates, priority)

        # Keep the best of each key, up to the beam. The losers of a key stay in the forest as further edges.
        winners, heads = fill_beams(
            cell - cells.start, key.add_(cell), priority, cells.stop - cells.start, self.config.beam
        )
        earlier = len(self.beams.hypotheses)
        self.beams.add(cells, candidates, priority, winners)
        if keep_edges:
            self.attempts.append(Attempts(candidates.step, heads.add(earlier).mul_(heads >= 0), scores))


def forbidden_spans(source: Source, spans: Spans, scorer: Scorer, config: SearchConfig) -> Tensor | None:
    """`(span,)`: the spans that some feature does not permit, or None if none has a constraint.

    The chart may lack a permitted tree of a long sentence, so the beginnings of one are exempt.
    """
    permitted, limit = scorer.permitted(spans), config.max_inversion
    if permitted is not None and limit is not None:
        permitted |= (spans.start == 0) & (take(source.words.lengths, spans.sentence) > limit)
    return None if permitted is None else ~permitted
