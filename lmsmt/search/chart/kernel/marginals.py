"""The thresholds from max-marginals for one sentence, as `chart/marginals.py` finds them for a batch."""

import numpy as np

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.boundary_words import add_shares
from lmsmt.search.chart.kernel.cells import (
    cell_of,
    children,
    is_forbidden,
    score_corners,
    split_count,
    starts_with_cells,
    starts_with_merges,
)
from lmsmt.search.chart.kernel.layout import (
    NOTHING,
    ZERO,
    Batch,
    BoundaryWords,
    Sentence,
    Settings,
    Work,
)
from lmsmt.search.chart.marginals import CLOSED, FINAL_ROOM
from lmsmt.search.chart.pop_limits import NEARLY_WHOLE


@inlined
def inside_pass(
    settings: Settings, batch: Batch, model: BoundaryWords, work: Work, sentence: Sentence
) -> None:
    """Give each cell the score and the outermost words of its best option or merge, without n-gram joins."""
    for width in range(1, sentence.length + 1):
        for start in range(starts_with_cells(settings, sentence, width)):
            number = cell_of(settings, sentence, start, width)
            cell = work.cells[number]
            cell.priority, cell.gap = NOTHING, NOTHING
            is_permitted = not is_forbidden(batch, sentence, number)
            if is_permitted and cell.group >= 0:
                leaf = batch.leaves[cell.leaf]
                cell.priority, cell.first_word, cell.last_word = (
                    cell.leaf_priority,
                    leaf.first_word,
                    leaf.last_word,
                )
            if is_permitted and start < starts_with_merges(settings, sentence, width):
                corner = score_corners(settings, batch, model, work, sentence, start, width)
                if corner > cell.priority:
                    split = 0
                    while work.splits[number, split].corner != corner:
                        split += 1
                    first, second, _ = children(settings, sentence, start, width, split)
                    cell.priority = corner
                    cell.first_word, cell.last_word = (
                        work.cells[first].first_word,
                        work.cells[second].last_word,
                    )
            add_shares(model, sentence, cell, cell)


@inlined
def outside_pass(settings: Settings, batch: Batch, work: Work, sentence: Sentence) -> None:
    """Find how far each cell's max-marginal lies below the best score, and write its threshold."""
    margin = batch.margins[sentence.number]
    work.cells[cell_of(settings, sentence, 0, sentence.length)].gap = ZERO
    for width in range(sentence.length, 1, -1):
        for start in range(starts_with_merges(settings, sentence, width)):
            number = cell_of(settings, sentence, start, width)
            cell = work.cells[number]
            slack = margin + cell.gap

            room = margin * np.float32(FINAL_ROOM) if sentence.length - width <= NEARLY_WHOLE else ZERO
            batch.thresholds[sentence.first_slot + number] = CLOSED if slack < 0 else slack + room

            # A gap only grows on the way down, so a cell beyond the margin opens no other.
            if slack >= 0 and cell.priority > NOTHING:
                for split in range(split_count(settings, width)):
                    gap = cell.gap + (work.splits[number, split].corner - cell.priority)
                    first, second, _ = children(settings, sentence, start, width, split)
                    work.cells[first].gap = max(work.cells[first].gap, gap)
                    work.cells[second].gap = max(work.cells[second].gap, gap)
