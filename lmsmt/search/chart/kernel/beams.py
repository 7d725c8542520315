"""Recombining and pruning the candidates of one cell, as `chart/pruning.py` does for many cells."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.boundary_words import add_shares
from lmsmt.search.chart.kernel.layout import LOWEST, NOTHING, BoundaryWords, Sentence, Settings, Work


@inlined
def choose_winners(settings: Settings, work: Work, end: int) -> int:
    """Fill the beam with the best candidate of each key, up to row `end`, and count them.

    The beam stays sorted, and of equals the earlier candidate comes first.
    """
    rows, keys, priorities, size = work.beam_rows, work.beam_keys, work.beam_priorities, 0
    worst = NOTHING  # What a candidate must beat, once the beam is full.
    for row in range(work.first_candidate, end):
        key, priority = work.hypotheses[np.uint32(row)].key, work.hypotheses[np.uint32(row)].priority
        if not priority > worst:
            continue
        # It takes the place of a worse one with its key, or else a new place, or else the last.
        place = _place_of(keys, size, key)
        if place < size and priority <= priorities[place]:
            continue
        if place == size:
            size = min(size + 1, settings.beam)
            place = size - 1
        while place > 0 and priorities[np.uint32(place - 1)] < priority:
            here, above = np.uint32(place), np.uint32(place - 1)
            rows[here], keys[here], priorities[here] = rows[above], keys[above], priorities[above]
            place -= 1
        rows[place], keys[place], priorities[place] = row, key, priority
        if size == settings.beam:
            worst = priorities[size - 1]
    while size and priorities[size - 1] < priorities[0] - settings.threshold:
        size -= 1
    return size


@inlined
def _place_of(keys: NDArray, size: int, key: int) -> int:
    """Where `key` is among the first `size` keys, or `size`. The loop has no branch to mispredict."""
    place = size
    for other in range(size):
        place = other if keys[other] == key else place
    return place


@inlined
def store_winners(
    model: BoundaryWords, work: Work, sentence: Sentence, number: int, size: int, used: int
) -> None:
    """Make the beam's first `size` candidates the hypotheses of cell `number`, from row `used` on."""
    cell = work.cells[number]
    for rank in range(size):
        row, winner = np.uint32(used + rank), work.beam_rows[rank]
        work.hypotheses[row] = work.hypotheses[winner]
        for each in range(work.fragments.shape[1]):
            work.fragments[row, each] = work.fragments[winner, each]
        work.hypotheses[row].cell, work.hypotheses[row].number = number, 0
        add_shares(model, sentence, cell, work.hypotheses[row])
    best = work.hypotheses[used if size else 0]
    cell.best, cell.size, cell.priority = used, size, best.priority if size else NOTHING
    cell.as_left, cell.as_right, cell.first_word = best.as_left, best.as_right, best.first_word


@inlined
def store_edges(
    settings: Settings, work: Work, end: int, size: int, used: int, edges: NDArray, count: int
) -> int:
    """Append each candidate that became a hypothesis, or was recombined into one, to the `count` edges."""
    floor = max(work.beam_priorities[0] - settings.threshold, LOWEST)
    for row in range(work.first_candidate, end):
        own, edge = work.hypotheses[np.uint32(row)], edges[count]
        rank = _place_of(work.beam_keys, size, own.key)
        edge.score, edge.head, edge.option = own.score, used + rank, own.option
        edge.first, edge.second, edge.inverted = own.first, own.second, own.inverted
        count += (rank < size) & (own.priority >= floor)
    return count
