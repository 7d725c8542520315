"""The BTG chart (Xiong and Zhang 2015, chapter 2): CKY over a batch of sentences, one width at a time."""

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.beams import Beams, Hypotheses
from lmsmt.search.chart.cells import Cells, Splits
from lmsmt.search.chart.cube import best_of_grid, corner_scores
from lmsmt.search.chart.neighbours import Neighbours
from lmsmt.search.chart.pop_limits import PopLimits, outside_scores
from lmsmt.search.chart.pruning import below_threshold, dynamic_thresholds, fill_beams
from lmsmt.search.chart.spelling import Speller, pooled
from lmsmt.search.chart.walls import Walls
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Attempts, Forest, Steps
from lmsmt.search.forest.nbest import distinct_best
from lmsmt.search.forest.tracing import trace
from lmsmt.search.punctuation import crosses_marks, marks_before


class Chart:
    """The search of one batch. A candidate is an option or a merge that may become a hypothesis."""

    def __init__(
        self, source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig
    ) -> None:
        if config.recombination in ("unicity", "sum"):
            scorer = scorer.carrying(Speller())
        self.source, self.options, self.cells = source, options, cells
        self.scorer, self.config = scorer, config
        phrases, self._leaves = self.start()
        leaves = self._leaves
        self._forbidden = self._forbidden_cells()
        self._marks = marks_before(source) if config.punctuation else None
        self._walls = Walls.of(source)
        self._neighbours = (
            Neighbours(scorer, source.words, phrases, leaves.score, leaves.states)
            if config.lm_threshold
            else None
        )
        outside = None
        if config.focus:
            guesses = leaves.score + scorer.rest_costs(leaves.states, len(leaves))
            outside = outside_scores(cells.spans, source.words.lengths, phrases, guesses, cells.widest)
        self.pop_limits = PopLimits(cells.spans, source.words, outside, config)
        self.beams = Beams(leaves, len(cells), config.beam)
        self.attempts: list[Attempts] = []  # One entry for each width, if they are kept.

    def start(self) -> tuple[Options, Hypotheses]:
        """The options that translate a span by themselves, and those as hypotheses."""
        rows = torch.arange(len(self.options), device=self.options.start.device)
        return self.options, Hypotheses(self.leaf_steps(self.options, rows), *self.scorer.start(self.options))

    def leaf_steps(self, phrases: Options, rows: Tensor) -> Steps:
        """The steps that use `phrases`, which are those `rows` of the options."""
        none = torch.full_like(rows, NO_CHILD)
        return Steps(
            self.cells.find(phrases.sentence, phrases.start, phrases.end), rows, none, none, none.bool()
        )

    def best(self, size: int) -> tuple[Derivations, Tensor]:
        """Run the search for up to `size` distinct translations of each sentence, and their scores."""
        forest = self.fill(keep_edges=size > 1)
        steps, roots, scores = distinct_best(forest, size) if size > 1 else forest.first_best()
        return self.trace(steps, roots), scores

    def trace(self, steps: Steps, roots: Tensor) -> Derivations:
        """The derivations that the back-pointers `steps` lead to from `roots: (derivation,)`."""
        return trace(steps, roots, self.cells.spans, self.options)

    def fill(self, keep_edges: bool) -> Forest:
        """Run the search. Without `keep_edges`, the forest has only the best way to each hypothesis."""
        cells, widths = self.cells, take(self.options.end - self.options.start, self._leaves.step.option)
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

    def _forbidden_cells(self) -> Tensor | None:
        """`(cell,)`: the spans that some feature does not permit, or None if none has a constraint.

        The chart may lack a permitted tree of a long sentence, so the beginnings of one are exempt.
        """
        spans, limit = self.cells.spans, self.config.max_inversion
        permitted = self.scorer.permitted(spans)
        if permitted is not None and limit is not None:
            permitted |= (spans.start == 0) & (take(self.source.words.lengths, spans.sentence) > limit)
        return None if permitted is None else ~permitted

    def build(self, width: int) -> list[Hypotheses]:
        """The candidates that are built from narrower cells, in parts that each come by cell."""
        return [self._merges(self.cells.splits(width))]

    def barred(self, merges: Merges) -> Tensor | None:
        """`(merge,)`: the inversions that cross a wall, or None if there is no wall."""
        crossings = [crosses_marks(merges, self._marks)] if self._marks is not None else []
        crossings += [self._walls.forbid(merges)] if self._walls is not None else []
        return torch.stack(crossings).any(0) if crossings else None

    def _merges(self, splits: Splits) -> Hypotheses:
        """The most promising merges of each cell, scored in full. They come by cell."""
        # Score all splits by their spans alone, and choose pairs of hypotheses by cube pruning.
        merge_scores = self.scorer.merge(splits.merges)  # (cell * split,)
        if (barred := self.barred(splits.merges)) is not None:
            merge_scores.masked_fill_(barred, -torch.inf)
        if self._forbidden is not None:
            merge_scores.view_as(splits.first).masked_fill_(self._forbidden[splits.cells, None], -torch.inf)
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
        beams, threshold = self.beams, self.config.threshold
        # Decisive state features score the best pair of each split in advance. All are (cell * split,).
        first, second = take(beams.best, splits.first.view(-1)), take(beams.best, splits.second.view(-1))
        foreseen, _ = self.scorer.join(
            beams.hypotheses.states, first, second, splits.merges.inverted, ranking_splits=True
        )

        # The best corner of a cell's grids sets its pop limit, which is how many points are taken.
        grid = beams.priority, splits.first, splits.second, (merge_scores + foreseen).view_as(splits.first)
        candidates = self.pop_limits.candidates(splits.cells, splits.width, corner_scores(*grid).amax(1))
        split, first_rank, second_rank = best_of_grid(
            *grid, candidates, torch.inf if threshold is None else threshold
        )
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
