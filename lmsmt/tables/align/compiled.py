"""Compiled kernels for the CPU. Each stands in for the function of the same name in this package."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors import Ragged, prefix_sums, take
from lmsmt.base.tensors.jit import cached
from lmsmt.tables.align.blocks import Blocks


def symmetrize_flags(forward: Tensor, backward: Tensor, heuristic: str) -> Any:
    if not heuristic.startswith("grow"):
        return NotImplemented
    links = (forward & backward).contiguous()
    disputed = (forward ^ backward).nonzero()  # (link, 3): sentence, source and target, in order
    is_forward = forward[disputed.unbind(1)]
    unaligned_needed = 3 if "final" not in heuristic else 2 if heuristic.endswith("and") else 1
    _grow(
        links.numpy(),
        disputed.contiguous().numpy(),
        is_forward.numpy(),
        torch.searchsorted(disputed[:, 0].contiguous(), torch.arange(len(links) + 1, device="cpu")).numpy(),
        "diag" in heuristic,
        unaligned_needed,
    )
    return links


@cached(nogil=True)
def _grow(
    links: NDArray, disputed: NDArray, is_forward: NDArray, bounds: NDArray, diagonal: bool, needed: int
) -> None:
    """Add `disputed` links to `links: (sentence, source, target)`. `bounds` divides them by sentence."""
    for sentence in range(len(links)):
        marked, own = links[sentence], range(bounds[sentence], bounds[sentence + 1])
        sources, targets = _linked_words(marked)
        # Add the neighbours of links that have an unaligned word, until there are no more.
        has_grown = True
        while has_grown:
            has_grown = False
            for row in own:
                i, j = disputed[row, 1], disputed[row, 2]
                if not (sources[i] and targets[j]) and _has_neighbour(marked, i, j, diagonal):
                    marked[i, j] = sources[i] = targets[j] = has_grown = True
        # Then add the links that have the `needed` unaligned words, those of the forward direction first.
        for direction in (True, False):
            for row in own:
                i, j = disputed[row, 1], disputed[row, 2]
                if is_forward[row] == direction and 2 - int(sources[i]) - int(targets[j]) >= needed:
                    marked[i, j] = sources[i] = targets[j] = True


@cached(nogil=True)
def _linked_words(marked: NDArray) -> tuple[NDArray, NDArray]:
    """Which source words and which target words have a link in `marked: (source, target)`."""
    sources, targets = np.zeros(marked.shape[0], np.bool_), np.zeros(marked.shape[1], np.bool_)
    for i in range(len(sources)):
        for j in range(len(targets)):
            if marked[i, j]:
                sources[i] = targets[j] = True
    return sources, targets


@cached(nogil=True)
def _has_neighbour(marked: NDArray, i: int, j: int, diagonal: bool) -> bool:
    """Whether a link lies beside the free cell `(i, j)`, or with `diagonal` at one of its corners."""
    for source in range(max(i - 1, 0), min(i + 2, marked.shape[0])):
        for target in range(max(j - 1, 0), min(j + 2, marked.shape[1])):
            if marked[source, target] and (diagonal or source == i or target == j):
                return True
    return False


def consistent_spans(words: Tensor, before_source: Tensor, before_target: Tensor, limit: int) -> Any:
    arrays = words.numpy(), before_source.numpy(), before_target.numpy(), limit
    # The first pass counts the spans of each length, and the second puts each in its place.
    sizes = np.zeros(arrays[0][2].max(initial=0) + 2, np.int64)
    _list_spans(*arrays, sizes[1:], np.empty((4, 0), np.int64))
    spans = np.empty((4, sizes.sum()), np.int64)
    _list_spans(*arrays, sizes.cumsum(), spans)
    return Blocks(*torch.from_numpy(spans))


@cached(nogil=True)
def _list_spans(
    words: NDArray, before_source: NDArray, before_target: NDArray, limit: int, places: NDArray, out: NDArray
) -> None:
    """Each span moves on the place of its length. It is written there in `out: (4, span)`, unless empty."""
    first_target, last_target, remaining = words[0], words[1], words[2]
    for start in range(len(remaining)):
        low, high = first_target[start], last_target[start]
        for end in range(start + 1, start + min(remaining[start], limit) + 1):
            low, high = min(low, first_target[end - 1]), max(high, last_target[end - 1])
            leaving = before_source[end] - before_source[start]
            if leaving > 0 and leaving == before_target[high + 1] - before_target[low] and high - low < limit:
                if out.shape[1]:
                    row = places[end - start]
                    out[0, row], out[1, row], out[2, row], out[3, row] = start, end, low, high + 1
                places[end - start] += 1


def meeting_at_corners(
    order: Tensor, sentence: Tensor, left: tuple[Tensor, Tensor], right: tuple[Tensor, Tensor]
) -> Any:
    corners = torch.stack([*left, *right]).view(2, 2, len(order))
    bounds = prefix_sums(take(sentence, order).unique_consecutive(return_counts=True)[1])
    rows, offsets = map(torch.from_numpy, _meet(order.numpy(), bounds.numpy(), corners.numpy()))
    return tuple(Ragged(rows[side, : offsets[side, -1]], offsets[side].contiguous()) for side in range(2))


@cached(nogil=True)
def _meet(order: NDArray, bounds: NDArray, corners: NDArray) -> tuple[NDArray, NDArray]:
    """The values and the offsets of both sides. `corners` is `(side, axis, block)`.

    `bounds` divides `order` by sentence.
    """
    rows, offsets = np.empty((2, len(order)), np.int64), np.zeros((2, len(order) + 1), np.int64)
    junctions = 0
    for sentence in range(len(bounds) - 1):
        blocks = order[bounds[sentence] : bounds[sentence + 1]]
        cells, size = _cells(corners, blocks)
        # (side, cell): first the number of blocks, and then the next place in `rows`, or -1 for no junction.
        places = np.zeros((2, size), np.int64)
        for side in range(2):
            for cell in cells[side]:
                places[side, cell] += 1
        for cell in range(size):
            if places[0, cell] and places[1, cell]:
                for side in range(2):
                    offsets[side, junctions + 1] = offsets[side, junctions] + places[side, cell]
                    places[side, cell] = offsets[side, junctions]
                junctions += 1
            else:
                places[0, cell] = places[1, cell] = -1
        for side in range(2):
            for number, cell in enumerate(cells[side]):
                if places[side, cell] >= 0:
                    rows[side, places[side, cell]] = blocks[number]
                    places[side, cell] += 1
    return rows, offsets[:, : junctions + 1]


@cached(nogil=True)
def _cells(corners: NDArray, blocks: NDArray) -> tuple[NDArray, int]:
    """`(side, block)`: the corners of `blocks` as cells of the least grid that holds them, and its size."""
    top = bottom = corners[0, 0, blocks[0]]
    left = right = corners[0, 1, blocks[0]]
    for side in range(2):
        for block in blocks:
            source, target = corners[side, 0, block], corners[side, 1, block]
            top, bottom = min(top, source), max(bottom, source)
            left, right = min(left, target), max(right, target)
    cells, width = np.empty((2, len(blocks)), np.int64), right - left + 1
    for side in range(2):
        for number, block in enumerate(blocks):
            cells[side, number] = (corners[side, 0, block] - top) * width + corners[side, 1, block] - left
    return cells, (bottom - top + 1) * width
