"""BTG trees from word alignments, by shift-reduce decomposition (Zhang, Gildea and Chiang 2008)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import torch

from lmsmt.base.tensors import Ragged
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext


@dataclass(frozen=True)
class Node:
    """A half-open source span and target span, each starting and ending with a linked word."""

    source_start: int
    source_end: int
    target_start: int
    target_end: int
    is_block: bool
    children: tuple["Node", ...] = ()
    """In target order. A word that is no block alone is a child too, but not a block."""


def decompose(links: Sequence[Sequence[int]]) -> Node | None:
    """The tree of one sentence pair. Reducing as early as possible binarises it from the left."""
    sources_of: dict[int, list[int]] = {}
    links_at_source = [0] * (max((source for source, _ in links), default=0) + 1)
    for source, target in links:
        sources_of.setdefault(target, []).append(source)
        links_at_source[source] += 1
    links_before = [0, *accumulate(links_at_source)]

    stack: list[tuple[Node, int]] = []  # Each node with its number of links.
    for target, sources in sorted(sources_of.items()):
        low, high, size = min(sources), max(sources) + 1, len(sources)
        stack.append(
            (Node(low, high, target, target + 1, links_before[high] - links_before[low] == size), size)
        )
        for first in range(len(stack) - 2, -1, -1):
            node, node_size = stack[first]
            low, high, size = min(low, node.source_start), max(high, node.source_end), size + node_size
            if links_before[high] - links_before[low] == size:
                children = tuple(child for child, _ in stack[first:])
                stack[first:] = [(Node(low, high, node.target_start, target + 1, True, children), size)]
    return stack[0][0] if stack else None


def binary_nodes(corpus: AlignedBitext) -> tuple[Blocks, Blocks]:
    """The left and right child, in source order, of every node that has exactly two blocks as children."""
    spans = Ragged.from_lists(
        (list(_child_spans(decompose(links))) for links in corpus.links.tolist()), columns=8
    )
    source, target = corpus.source.offsets[spans.rows], corpus.target.offsets[spans.rows]
    columns = (spans.values + torch.stack([source, source, target, target] * 2, dim=1)).T.contiguous()
    return Blocks(*columns[:4]), Blocks(*columns[4:])


def _child_spans(root: Node | None) -> Iterator[list[int]]:
    pending = [root] if root else []
    while pending:
        children = pending.pop().children
        pending += children
        if len(children) == 2 and all(child.is_block for child in children):
            ordered = sorted(children, key=lambda child: child.source_start)
            yield [
                at
                for each in ordered
                for at in (each.source_start, each.source_end, each.target_start, each.target_end)
            ]
