"""Reordering examples: two neighbouring blocks and their orientation (Xiong and Zhang 2015, section 3.2)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import first_with_same_key
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.decomposition import binary_nodes
from lmsmt.tables.align.links import AlignedBitext

STRATEGIES = ("strINV", "STRinv", "random", "combo")
EXTRACTORS = (*STRATEGIES, "tree")


@dataclass(frozen=True)
class BlockPairs(Record):
    """Pairs of neighbouring blocks with their orientation. `left` ends where `right` starts in the source."""

    left: Blocks
    right: Blocks
    inverted: Tensor  # (pair,)


def extract_block_pairs(corpus: AlignedBitext, extractor: str) -> BlockPairs:
    """Examples by AExtractor with one of its `STRATEGIES`, or by TExtractor for `tree`."""
    if extractor == "tree":
        left, right = binary_nodes(corpus)
        return BlockPairs(left, right, right.target_start < left.target_start)
    blocks = widen_targets(corpus, find_blocks(corpus))
    blocks = blocks[((blocks.target_length << 20) + blocks.source_length).argsort(stable=True)]
    return BlockPairs.concatenate(
        [_at_junctions(corpus, blocks, extractor, inverted) for inverted in (False, True)]
    )


def _at_junctions(corpus: AlignedBitext, blocks: Blocks, strategy: str, inverted: bool) -> BlockPairs:
    """The pairs of blocks that `strategy` chooses at each junction of one orientation.

    A junction is a corner of the alignment matrix that two blocks share. `blocks` come smallest first.
    """
    sentence = take(corpus.source.rows, blocks.source_start)  # One sentence ends where the next starts.

    def corners(source: Tensor, target: Tensor) -> Tensor:
        return ((source + sentence) << 32) + target

    # (block,): the corner at which it could be the left block of a pair, and the right one.
    left_corners = corners(blocks.source_end, blocks.target_start if inverted else blocks.target_end)
    right_corners = corners(blocks.source_start, blocks.target_end if inverted else blocks.target_start)
    # Number the corners. `junctions` is (side, block). Keep the corners that have blocks on both sides.
    keys, junctions = torch.stack([left_corners, right_corners]).unique(return_inverse=True)
    sizes = torch.stack([torch.bincount(side, minlength=len(keys)) for side in junctions])  # (side, junction)
    shared = pick((sizes > 0).all(0))
    lefts, rights = sizes[:, shared]

    # (example,): a choice numbers a left and a right block, which `ranks` tells apart.
    junction, choice = _choose(lefts * rights, strategy, inverted)
    ranks = choice // take(rights, junction), choice % take(rights, junction)
    # A stable sort by junction leaves the blocks of each in their order of size.
    left, right = (
        blocks[take(side.argsort(stable=True), take(prefix_sums(size), take(shared, junction)) + rank)]
        for side, size, rank in zip(junctions, sizes, ranks, strict=True)
    )
    return BlockPairs(left, right, torch.full_like(junction, inverted, dtype=torch.bool))


def _choose(pairs: Tensor, strategy: str, inverted: bool) -> tuple[Tensor, Tensor]:
    """The junction and the number of each pair of blocks that `strategy` picks.

    `pairs: (junction,)` counts each junction's pairs, which are numbered from the smallest blocks to the
    largest.
    """
    junction = torch.arange(len(pairs), device=pairs.device)
    smallest, largest = torch.zeros_like(pairs), pairs - 1
    chance = torch.rand(len(pairs), dtype=torch.float64, device=pairs.device)
    if strategy == "random":
        return junction, (chance * pairs).long()
    if strategy != "combo":
        return junction, largest if inverted == (strategy == "strINV") else smallest
    # combo takes the smallest pair, the largest, and a random one between them, each only once.
    other = (1 + chance * (pairs - 2)).long().minimum(largest)
    junction, choice = junction.repeat(3), torch.cat([smallest, largest, other])
    distinct = first_with_same_key((junction << 32) + choice).unique()
    return take(junction, distinct), take(choice, distinct)
