"""Scoring the candidates of one cell in full. They go to the rows from `Work.first_candidate` on."""

from typing import Any

import numpy as np

from lmsmt.base.tensors.hashing import BASE
from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.boundary_words import orientation_scores
from lmsmt.search.chart.kernel.layout import (
    CLOSING,
    OPENING,
    ZERO,
    Batch,
    BoundaryWords,
    Models,
    Work,
)
from lmsmt.search.chart.kernel.ngrams import join_points
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION


@inlined
def add_options(batch: Batch, models: Models, work: Work, group: Any) -> int:
    """Make a candidate of each option of a span, and return the row after the last."""
    for rank in range(group.size):
        own, leaf = work.hypotheses[work.first_candidate + rank], batch.leaves[group.leaf + rank]
        own.option, own.first, own.second, own.inverted = group.option + rank, NO_CHILD, NO_CHILD, False
        own.score = batch.option_scores[group.option + rank]
        own.first_word, own.last_word = leaf.first_word, leaf.last_word
    for number in range(work.fragments.shape[1]):
        leaves = models[number].leaves
        for rank in range(group.size):
            work.fragments[work.first_candidate + rank, number] = leaves[group.leaf + rank]
    return work.first_candidate + group.size


@inlined
def add_merges(models: Models, boundary: BoundaryWords, work: Work, row: int, count: int) -> int:
    """Make candidates of the first `count` points, from `row` on, and return the row after the last."""
    for index in range(count):
        work.hypotheses[np.uint32(row + index)].score = ZERO

    # The state features add their scores in the order in which the system has them.
    for number in range(work.fragments.shape[1] + 1):
        if number == boundary.place:
            _add_orientations(boundary, work, row, count)
        if number < work.fragments.shape[1]:
            model = models[number]
            join_points(model, number, work, row, count)
            for index in range(count):
                work.hypotheses[np.uint32(row + index)].score += work.points[index].gain * model.weight

    for index in range(count):
        point, own = work.points[index], work.hypotheses[np.uint32(row + index)]
        first, second = work.hypotheses[point.first], work.hypotheses[point.second]
        own.option, own.first, own.second, own.inverted = NO_OPTION, point.first, point.second, point.inverted
        own.score = own.score + point.merge + first.score + second.score
        own.first_word, own.last_word = first.first_word, second.last_word
    return row + count


@inlined
def _add_orientations(model: BoundaryWords, work: Work, row: int, count: int) -> None:
    for index in range(count):
        point = work.points[index]
        left, right = (point.second, point.first) if point.inverted else (point.first, point.second)
        straight, inverted = orientation_scores(model, work.hypotheses[left], work.hypotheses[right])
        work.hypotheses[np.uint32(row + index)].score += inverted if point.inverted else straight


@inlined
def attach_marker(models: Models, work: Work, end: int, closes: bool) -> None:
    """Put the start of the sentence before the candidates up to row `end`, or its end after them."""
    rows = work.hypotheses[work.first_candidate : end]
    for index in range(len(rows)):
        point, row = work.points[index], work.first_candidate + index
        point.first, point.second = (row, CLOSING) if closes else (OPENING, row)
        rows[index].priority = ZERO  # For now it sums the gains.
    for number in range(work.fragments.shape[1]):
        model = models[number]
        join_points(model, number, work, work.first_candidate, len(rows))
        for index in range(len(rows)):
            gain = work.points[index].gain
            rows[index].priority += (gain + model.marker_gain if closes else gain) * model.weight
    for index in range(len(rows)):
        rows[index].score += rows[index].priority


@inlined
def prioritize(models: Models, work: Work, end: int, is_whole: bool) -> None:
    """Give the candidates up to row `end` their priorities and their keys for recombination.

    Whole translations have no future to differ in, so they all get the same key, and no rest costs.
    """
    for row in range(work.first_candidate, end):
        own = work.hypotheses[np.uint32(row)]
        own.priority = ZERO
        own.key = 0 if is_whole else ((np.int64(own.first_word) << 32) + own.last_word) * BASE
    for number in range(0 if is_whole else work.fragments.shape[1]):
        weight = models[number].weight
        for row in range(work.first_candidate, end):
            own, state = work.hypotheses[np.uint32(row)], work.fragments[np.uint32(row), number]
            own.priority += (state.left_rest + state.right_rest) * weight
            mixed = own.key ^ (own.key >> 29)
            own.key = (mixed + (np.int64(state.left) << 32) + 2 * np.int64(state.right) + state.whole) * BASE
    for row in range(work.first_candidate, end):
        own = work.hypotheses[np.uint32(row)]
        own.priority += own.score
