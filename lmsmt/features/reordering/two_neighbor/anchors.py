"""Anchors in aligned pairs, with their maximal orientation spans (sections 2 and 3)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.tables.align.blocks import Blocks, find_blocks
from lmsmt.tables.align.links import AlignedBitext

ORIENTATIONS = 5
MONOTONE_ADJACENT, REVERSE_ADJACENT, MONOTONE_GAP, REVERSE_GAP, NO_NEIGHBOR = range(ORIENTATIONS)
FIRST, LAST = 1, 2  # Bits.


@dataclass(frozen=True)
class Neighbor(Record):
    """The largest block on one side of an anchor. Each field is `(anchor,)`."""

    orientation: Tensor
    length: Tensor  # In source words, and 0 if no block lies there.


@dataclass(frozen=True)
class Anchors(Record):
    """Source words that form a block by themselves. Each tensor is `(anchor,)`."""

    pair: Tensor
    position: Tensor
    translation: Tensor  # A hash of its target words.
    left: Neighbor
    right: Neighbor
    source_place: Tensor  # Whether it is the FIRST linked word of its source, and whether the LAST.
    target_place: Tensor  # Those two bits for its translation, among the linked target words.


def orientation(is_reversed: Tensor, has_gap: Tensor) -> Tensor:
    """One of the first four orientations, from two flags of one shape."""
    return REVERSE_ADJACENT * is_reversed + MONOTONE_GAP * has_gap


def find_anchors(pairs: AlignedBitext, is_candidate: Tensor) -> Anchors:
    """The anchors among the words `is_candidate: (source word,)`. Words without a link make no gap."""
    source, target, blocks = pairs.source, pairs.target, find_blocks(pairs)
    # (word + 1,): how many linked words precede each position of either side.
    sources_before, targets_before = (
        prefix_sums(count(ends, len(side.values)) > 0)
        for ends, side in zip(pairs.linked_words(), (source, target), strict=True)
    )
    # (anchor,): the blocks that consist of one candidate word.
    own = blocks[pick((blocks.source_length == 1) & take(is_candidate, blocks.source_start))]
    word, pair = own.source_start, take(source.rows, own.source_start)
    rows = torch.arange(len(blocks), device=word.device)

    def neighbor(block_edges: Tensor, edge: Tensor, has_room: Tensor, is_left: bool) -> Neighbor:
        """The largest block of those whose `block_edges: (block,)` lie at each anchor's `edge`."""
        row = take(maximum(block_edges, rows, len(source.values) + 1, -1), edge)  # Blocks grow in length.
        other, exists = blocks[row.clamp(min=0)], has_room & (row >= 0)
        is_reversed = (other.target_start < own.target_start) != is_left
        found = orientation(is_reversed, _has_gap(own, other, targets_before))
        return Neighbor(found.masked_fill(~exists, NO_NEIGHBOR), other.source_length * exists)

    def place(before: Tensor, offsets: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """`(anchor,)`: FIRST if no linked word of its pair precedes `start`, plus LAST if none follows."""
        low, high = (take(before, take(offsets, at)) for at in (pair, pair + 1))
        return FIRST * (take(before, start) == low) + LAST * (take(before, end) == high)

    return Anchors(
        pair=pair,
        position=take(source.positions, word),
        translation=hash_rows(target.ranges(own.target_start, own.target_end)),
        left=neighbor(blocks.source_end, word, take(source.positions, word) > 0, is_left=True),
        right=neighbor(blocks.source_start, word + 1, take(source.remaining, word) > 1, is_left=False),
        source_place=place(sources_before, source.offsets, word, word + 1),
        target_place=place(targets_before, target.offsets, own.target_start, own.target_end),
    )


def _has_gap(one: Blocks, other: Blocks, linked_before: Tensor) -> Tensor:
    """`(block,)`: whether a linked target word lies between the translations of two blocks."""
    low, high = one.target_end.minimum(other.target_end), one.target_start.maximum(other.target_start)
    return take(linked_before, low) < take(linked_before, high)
