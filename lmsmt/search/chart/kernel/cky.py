"""The kernel's two entry points: the pass that finds the thresholds, and the search."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.tensors.jit import entry_point, inlined
from lmsmt.search.chart.kernel.beams import choose_winners, store_edges, store_winners
from lmsmt.search.chart.kernel.candidates import add_merges, add_options, attach_marker, prioritize
from lmsmt.search.chart.kernel.cells import (
    cell_of,
    is_forbidden,
    open_sentence,
    score_corners,
    starts_with_cells,
    starts_with_merges,
)
from lmsmt.search.chart.kernel.cube import choose_points, guess_outside, pop_limit
from lmsmt.search.chart.kernel.forest import keep_edges, mark_reachable, write_nodes
from lmsmt.search.chart.kernel.layout import (
    FIRST_HYPOTHESIS,
    LOWEST,
    NOTHING,
    UNLIMITED,
    Batch,
    BoundaryWords,
    Models,
    Sentence,
    Settings,
    Work,
)
from lmsmt.search.chart.kernel.marginals import inside_pass, outside_pass

FULL = -1


@inlined
def _threshold_of(batch: Batch, sentence: Sentence, cell: int) -> np.float32:
    """The threshold that the max-marginals give a cell. A negative one closes it."""
    return batch.thresholds[sentence.first_slot + cell] if len(batch.thresholds) else UNLIMITED


@inlined
def _estimate_width(
    settings: Settings, batch: Batch, boundary: BoundaryWords, work: Work, sentence: Sentence, width: int
) -> None:
    """Give each cell of a width its best corner and its promise, by which the cells share the candidates."""
    for start in range(starts_with_cells(settings, sentence, width)):
        number = cell_of(settings, sentence, start, width)
        cell = work.cells[number]
        cell.corner = NOTHING
        has_merges = start < starts_with_merges(settings, sentence, width)
        if (
            has_merges
            and _threshold_of(batch, sentence, number) >= 0
            and not is_forbidden(batch, sentence, number)
        ):
            cell.corner = score_corners(settings, batch, boundary, work, sentence, start, width)
        cell.promise = cell.corner + (work.outside[0, start] + work.outside[1, start + width])


@inlined
def _score_candidates(
    settings: Settings,
    batch: Batch,
    models: Models,
    boundary: BoundaryWords,
    work: Work,
    sentence: Sentence,
    number: int,
) -> int:
    """Score the options and the most promising merges of a cell, and return the row after the last."""
    cell, end = work.cells[number], work.first_candidate
    if cell.group >= 0 and not is_forbidden(batch, sentence, number):
        end = add_options(batch, models, work, batch.groups[cell.group])
    if cell.corner >= LOWEST:
        wanted = pop_limit(settings, work, sentence, cell.start, cell.width)
        threshold = min(_threshold_of(batch, sentence, number), settings.threshold)
        count = choose_points(settings, work, sentence, cell.start, cell.width, wanted, threshold)
        end = add_merges(models, boundary, work, end, count)

    # A span that nothing can precede gets the start of the sentence, and the whole sentence its end too.
    is_whole = cell.width == sentence.length
    for side in range(2 if is_whole else int(cell.start == 0 and cell.width >= settings.max_inversion)):
        attach_marker(models, work, end, side == 1)
    prioritize(models, work, end, is_whole)
    return end


@inlined
def _fill_chart(
    settings: Settings,
    batch: Batch,
    models: Models,
    boundary: BoundaryWords,
    work: Work,
    sentence: Sentence,
    edges: NDArray,
    edge_count: int,
) -> tuple[int, int]:
    """CKY over one sentence. Returns the number of rows of hypotheses and that of edges, or `FULL`."""
    used = FIRST_HYPOTHESIS
    guess_outside(settings, batch, work, sentence)
    for width in range(1, sentence.length + 1):
        _estimate_width(settings, batch, boundary, work, sentence, width)
        for start in range(starts_with_cells(settings, sentence, width)):
            number = cell_of(settings, sentence, start, width)
            end = _score_candidates(settings, batch, models, boundary, work, sentence, number)
            size = choose_winners(settings, work, end)
            store_winners(boundary, work, sentence, number, size, used)
            if settings.keeps_edges:
                if edge_count + end - work.first_candidate >= len(edges):
                    return used, FULL
                edge_count = store_edges(settings, work, end, size, used, edges, edge_count)
            used += size
    return used, edge_count


def _compiled(sources: int) -> tuple[Callable, Callable]:
    """Both entry points. Numba notices only edits to this file, but keys its cache by a closure's values."""

    @entry_point
    def find_thresholds(settings: Settings, batch: Batch, boundary: BoundaryWords, work: Work) -> int:
        """Fill `batch.thresholds`."""
        for number in range(len(batch.words) - 1):
            sentence = open_sentence(settings, batch, boundary, work, number)
            inside_pass(settings, batch, boundary, work, sentence)
            outside_pass(settings, batch, work, sentence)
        return sources

    @entry_point
    def search(
        settings: Settings,
        batch: Batch,
        models: Models,
        boundary: BoundaryWords,
        work: Work,
        nodes: NDArray,
        edges: NDArray,
        roots: NDArray,
        counts: NDArray,
    ) -> int:
        """Go on with the search, until all is done or `nodes` or `edges` are full.

        `counts` holds how many sentences, nodes and edges there are. A sentence without a root keeps its 0.
        """
        for number in range(counts[0], len(roots)):
            sentence = open_sentence(settings, batch, boundary, work, number)
            used, end_edge = _fill_chart(settings, batch, models, boundary, work, sentence, edges, counts[2])
            if end_edge == FULL or counts[1] + used > len(nodes):
                break
            if work.cells[cell_of(settings, sentence, 0, sentence.length)].size:
                mark_reachable(work, used, edges, counts[2], end_edge)
                counts[1] = write_nodes(work, sentence, used, nodes, counts[1])
                counts[2] = keep_edges(work, edges, counts[2], end_edge)
                roots[number] = counts[1] - 1
            counts[0] = number + 1
        return sources

    return find_thresholds, search


def _checksum() -> int:
    """Stands for the code of the chart, some of whose constants and functions the kernel shares."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:15], 16)


find_thresholds, search = _compiled(_checksum())
