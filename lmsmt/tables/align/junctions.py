"""Junctions: the corners of the alignment matrix at which two blocks meet."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.packing import pack
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext


def find_junctions(corpus: AlignedBitext, blocks: Blocks) -> list[tuple[Ragged, Ragged]]:
    """The left and the right blocks of the straight junctions, and then those of the inverted ones.

    Each has a row for every junction, in the order of the text. A row holds rows of `blocks`, from the
    shortest target span to the longest, and then by source length.
    """
    source_lengths, target_lengths = (int(side.lengths.max()) + 1 for side in (corpus.source, corpus.target))
    sizes = blocks.target_length * source_lengths + blocks.source_length
    order = order_by_group(sizes, target_lengths * source_lengths)
    sentence = take(corpus.source.rows, blocks.source_start)
    order = take(order, order_by_group(take(sentence, order), len(corpus)))
    # (block,): its corner as a left block, and as a right one. One sentence ends where the next starts.
    return [
        meeting_at_corners(order, sentence, (blocks.source_end, left), (blocks.source_start, right))
        for left, right in (
            (blocks.target_end, blocks.target_start),
            (blocks.target_start, blocks.target_end),
        )
    ]


@has_kernel("lmsmt.tables.align.compiled")
def meeting_at_corners(
    order: Tensor, sentence: Tensor, left: tuple[Tensor, Tensor], right: tuple[Tensor, Tensor]
) -> tuple[Ragged, Ragged]:
    """For each corner of a sentence that has blocks on both sides, its left blocks and its right ones.

    All tensors are `(block,)`. `left` and `right` are the source and target position of each block's corner
    in that role. `order` lists the blocks sentence by sentence, and each corner has them in that order.
    """
    corners = torch.stack([take(pack(source + sentence, target), order) for source, target in (left, right)])
    keys, junctions = corners.unique(return_inverse=True)  # (side, block)
    sizes = [count(side, len(keys)) for side in junctions]  # (corner,) for each side
    shared = pick(sizes[0] * sizes[1])
    lefts, rights = (
        Ragged.from_lengths(take(order, order_by_group(side, len(keys))), size)[shared]
        for side, size in zip(junctions, sizes, strict=True)
    )
    return lefts, rights
