"""The cells of one sentence and their splits, as `chart/cells.py` has them for a batch."""

import numpy as np

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.boundary_words import add_source_shares, orientation_scores
from lmsmt.search.chart.kernel.layout import NOTHING, Batch, BoundaryWords, Sentence, Settings, Work


@inlined
def cell_of(settings: Settings, sentence: Sentence, start: int, width: int) -> np.uint32:
    """The number of a span's cell. The beginnings of the sentence come first, then `reach` for each word."""
    return np.uint32(width - 1 + (sentence.length + (start - 1) * settings.reach if start else 0))


@inlined
def starts_with_cells(settings: Settings, sentence: Sentence, width: int) -> int:
    """How many spans of a width have a cell. They are those from the first word on."""
    return sentence.length - width + 1 if width <= settings.reach else 1


@inlined
def starts_with_merges(settings: Settings, sentence: Sentence, width: int) -> int:
    """How many spans of a width are built by merges. They are those from the first word on."""
    return 0 if width == 1 else sentence.length - width + 1 if width <= settings.max_inversion else 1


@inlined
def straight_splits(settings: Settings, width: int) -> int:
    """How many straight splits a cell has. Any inverted ones follow them in the same order."""
    return min(width - 1, settings.reach)


@inlined
def split_count(settings: Settings, width: int) -> int:
    """How many splits a cell has, of both orientations."""
    return straight_splits(settings, width) * (2 if width <= settings.max_inversion else 1)


@inlined
def children(
    settings: Settings, sentence: Sentence, start: int, width: int, split: int
) -> tuple[np.uint32, np.uint32, bool]:
    """The two cells that a split joins, in target order, and whether it is inverted."""
    straight = straight_splits(settings, width)
    inverted = split >= straight
    left_width = width - straight + split - straight * inverted
    left = cell_of(settings, sentence, start, left_width)
    right = cell_of(settings, sentence, start + left_width, width - left_width)
    return (right, left, True) if inverted else (left, right, False)


@inlined
def is_forbidden(batch: Batch, sentence: Sentence, cell: int) -> bool:
    """Whether a feature does not permit the span of a cell."""
    return len(batch.forbidden) > 0 and batch.forbidden[sentence.first_slot + cell]


@inlined
def open_sentence(
    settings: Settings, batch: Batch, model: BoundaryWords, work: Work, number: int
) -> Sentence:
    """Clear the cells for a sentence, and give each its options."""
    first_word, length = batch.words[number], batch.words[number + 1] - batch.words[number]
    has_walls = False
    for word in range(first_word, first_word + length if len(batch.walls) else 0):
        for kind in range(3):
            has_walls |= batch.walls[word + 1, kind] != batch.walls[word, kind]
    sentence = Sentence(number, length, first_word, batch.slots[number], has_walls)

    for width in range(1, length + 1):
        for start in range(starts_with_cells(settings, sentence, width)):
            cell = work.cells[cell_of(settings, sentence, start, width)]
            cell.start, cell.width, cell.group, cell.leaf_priority = start, width, -1, NOTHING
            cell.first_word = cell.last_word = 0
            add_source_shares(model, sentence, cell)

    # Note the best option of each span. Of equals, the first counts.
    for row in range(batch.group_offsets[number], batch.group_offsets[number + 1]):
        group = batch.groups[row]
        cell = work.cells[cell_of(settings, sentence, group.start, group.width)]
        best, best_rank = NOTHING, 0
        for rank in range(group.size):
            priority = batch.option_scores[group.option + rank] + batch.leaves[group.leaf + rank].rest
            if priority > best:
                best, best_rank = priority, rank
        cell.group, cell.leaf_priority, cell.leaf = row, best, group.leaf + best_rank
    return sentence


@inlined
def score_corners(
    settings: Settings,
    batch: Batch,
    model: BoundaryWords,
    work: Work,
    sentence: Sentence,
    start: int,
    width: int,
) -> np.float32:
    """Estimate each split of a cell by the best hypotheses of its children, and return the best estimate."""
    cell, straight = cell_of(settings, sentence, start, width), straight_splits(settings, width)
    may_invert, best = width <= settings.max_inversion, NOTHING
    is_listed = len(batch.merge_offsets) > 0
    listed = batch.merge_offsets[sentence.first_slot + cell] if is_listed else 0
    for split in range(straight):
        left_width = width - straight + split
        left = work.cells[cell_of(settings, sentence, start, left_width)]
        right = work.cells[cell_of(settings, sentence, start + left_width, width - left_width)]
        as_straight, as_inverted = orientation_scores(model, left, right)

        own = work.splits[cell, split]
        own.merge = batch.merge_scores[listed + split] if is_listed else batch.merges_by_width[width, 0]
        own.bonus = own.merge + as_straight
        own.corner = own.bonus + left.priority + right.priority
        best = max(best, own.corner)
        if may_invert:
            own = work.splits[cell, straight + split]
            own.merge = (
                batch.merge_scores[listed + straight + split]
                if is_listed
                else batch.merges_by_width[width, 1]
            )
            if sentence.has_walls and _is_barred(batch, sentence.first_word + start, left_width, width):
                own.merge = NOTHING
            own.bonus = own.merge + as_inverted
            own.corner = own.bonus + right.priority + left.priority
            best = max(best, own.corner)
    return best


@inlined
def _is_barred(batch: Batch, word: int, left_width: int, width: int) -> bool:
    """Whether an inversion would swap two ordered placeholders, part two tags, or span a mark."""
    start, split, end = batch.walls[word], batch.walls[word + left_width], batch.walls[word + width]
    swaps_placeholders = start[0] < split[0] and split[0] < end[0]
    return swaps_placeholders or start[1] != split[1] or split[1] != end[1] or start[2] < end[2]
