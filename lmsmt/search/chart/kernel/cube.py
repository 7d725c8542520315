"""Pop limits and cube pruning for one cell, as `chart/pop_limits.py` and `chart/cube.py` have them."""

import numpy as np

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.compiled import cutoff_of
from lmsmt.search.chart.kernel.cells import cell_of, children, split_count, starts_with_merges
from lmsmt.search.chart.kernel.layout import LOWEST, NOTHING, ZERO, Batch, Sentence, Settings, Work
from lmsmt.search.chart.pop_limits import NEARLY_WHOLE


@inlined
def guess_outside(settings: Settings, batch: Batch, work: Work, sentence: Sentence) -> None:
    """For each position, find the best sums of options that cover the words before it and after it."""
    length = sentence.length
    work.outside[0, 0] = work.outside[1, length] = ZERO
    for covered in range(1, length + 1):
        before = after = NOTHING
        for width in range(1, covered + 1):
            if width <= settings.reach or width == covered:
                cell = work.cells[cell_of(settings, sentence, covered - width, width)]
                before = max(before, work.outside[0, covered - width] + cell.leaf_priority)
            if width <= settings.reach or covered == length:
                cell = work.cells[cell_of(settings, sentence, length - covered, width)]
                after = max(after, work.outside[1, length - covered + width] + cell.leaf_priority)
        work.outside[0, covered], work.outside[1, length - covered] = before, after


@inlined
def pop_limit(settings: Settings, work: Work, sentence: Sentence, start: int, width: int) -> int:
    """How many merges a cell may score in full: fewer for each overlapping span that promises more."""
    limit = settings.candidates * (settings.final_factor if sentence.length - width <= NEARLY_WHOLE else 1)
    if not settings.focus:
        return limit
    promise, rivals = work.cells[cell_of(settings, sentence, start, width)].promise, 0
    for other in range(
        max(start - width + 1, 0), min(start + width, starts_with_merges(settings, sentence, width))
    ):
        rivals += work.cells[cell_of(settings, sentence, other, width)].promise > promise
    return max(limit // (1 + rivals), 1)


@inlined
def choose_points(
    settings: Settings,
    work: Work,
    sentence: Sentence,
    start: int,
    width: int,
    wanted: int,
    threshold: np.float32,
) -> int:
    """Put a cell's best `wanted` merges, and any that tie with the last, into `work.points`. Count them."""
    number = cell_of(settings, sentence, start, width)
    best = work.cells[number].corner
    floor = max(best - threshold, LOWEST)  # No point below it can be chosen.
    ranked = _rank_splits(work, number, split_count(settings, width), wanted, floor)
    if ranked == wanted:
        floor = work.splits[number, work.ranked[0, ranked - 1]].corner

    # Walk the hyperbola, on which the product of the three ranks is at most `wanted`.
    found, lowest = 0, best
    for split_rank in range(ranked):
        split = work.splits[number, work.ranked[0, split_rank]]
        first_cell, second_cell, inverted = children(
            settings, sentence, start, width, work.ranked[0, split_rank]
        )
        first, second = work.cells[first_cell], work.cells[second_cell]
        for first_rank in range(first.size):
            base = split.bonus + work.hypotheses[np.uint32(first.best + first_rank)].priority
            step = (split_rank + 1) * (first_rank + 1)
            if step > wanted or not base + second.priority >= floor:
                break
            for second_rank in range(second.size):
                score = base + work.hypotheses[np.uint32(second.best + second_rank)].priority
                if step * (second_rank + 1) > wanted or not score >= floor:
                    break
                point = work.points[found]
                point.first, point.second = first.best + first_rank, second.best + second_rank
                point.merge, point.inverted = split.merge, inverted
                work.point_scores[found], lowest = score, min(lowest, score)
                found += 1
                if split_rank + (first_rank + 1) * (second_rank + 1) >= wanted:  # So many are no worse.
                    floor = score
    return found if found <= wanted else _keep_best(work, found, wanted, max(lowest, floor), best)


@inlined
def _rank_splits(work: Work, cell: int, splits: int, wanted: int, floor: np.float32) -> int:
    """Put up to `wanted` splits whose corners reach `floor` into `work.ranked`, best first. Count them."""
    corners, passing, count = work.point_scores, work.ranked[1], 0
    for split in range(splits):
        corner = corners[np.uint32(count)] = work.splits[cell, split].corner
        passing[np.uint32(count)] = split
        count += corner >= floor
    # A split's rank is the number of better ones, and of equal ones before it. Counting needs no branch.
    for own in range(count):
        rank = 0
        for other in range(count):
            rank += (corners[other] > corners[own]) | ((corners[other] == corners[own]) & (other < own))
        work.ranked[0, np.uint32(rank)] = passing[own]
    return min(count, wanted)


@inlined
def _keep_best(work: Work, found: int, wanted: int, low: np.float32, high: np.float32) -> int:
    """Keep the best `wanted` points and those that tie with them, in their order, and count them."""
    padded = (found + 31) & ~31  # Whole vectors are counted fastest.
    for point in range(found, padded):
        work.point_scores[point] = NOTHING
    cutoff, kept = cutoff_of(work.point_scores, padded, wanted, low, high), 0
    for point in range(found):
        work.points[kept] = work.points[point]
        kept += work.point_scores[point] >= cutoff
    return kept
