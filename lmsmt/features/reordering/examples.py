"""Reordering examples: two neighbouring blocks and their orientation (Xiong and Zhang 2015, section 3.2)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import distinct, order_by_group
from lmsmt.base.tensors.packing import pack
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.decomposition import binary_nodes
from lmsmt.tables.align.junctions import find_junctions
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
    """Examples by AExtractor with one of its `STRATEGIES`, or by TExtractor for `tree`.

    Each is two neighbouring blocks, `left` and `right`, with a flag `inverted`. A block has `source_start`,
    `source_end`, `target_start` and `target_end`, which index the `values` of the corpus' two sides.
    """
    if extractor == "tree":
        left, right = binary_nodes(corpus)
        return BlockPairs(left, right, right.target_start < left.target_start)
    blocks = find_blocks(corpus)
    # With the blocks of each sentence side by side, all that follows stays within the processor's cache.
    blocks = widen_targets(corpus, blocks[order_by_group(blocks.source_start, len(corpus.source.values))])
    straight, inverted = find_junctions(corpus, blocks)
    return BlockPairs.concatenate(
        [
            _at_junctions(blocks, *straight, extractor, False),
            _at_junctions(blocks, *inverted, extractor, True),
        ]
    )


def _at_junctions(blocks: Blocks, lefts: Ragged, rights: Ragged, strategy: str, inverted: bool) -> BlockPairs:
    """The pairs of blocks that `strategy` chooses at each junction of one orientation.

    `lefts` and `rights` have the rows of `blocks` that meet at each junction, smallest first.
    """
    # (example,): a choice numbers a left and a right block.
    junction, choice = _choose(lefts.lengths * rights.lengths, strategy, inverted)
    right_count = take(rights.lengths, junction)
    left = blocks[lefts.at(junction, choice // right_count)]
    right = blocks[rights.at(junction, choice % right_count)]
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
    first, _ = distinct(pack(junction, choice))
    return take(junction, first), take(choice, first)
