"""The derivation that a translation's links imply, for features that read rules and merges."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, prefix_sums
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options
from lmsmt.tables.align.links import Link
from lmsmt.tables.phrases.table import Translations

_Block = tuple[int, int, int, int]  # Where it starts and ends in the source, and then in the target.


@dataclass
class _Nodes:
    rules: list[tuple[int, ...]] = field(default_factory=list)  # Owner, source start and end, target length.
    links: list[list[Link]] = field(default_factory=list)
    merges: list[tuple[int, ...]] = field(default_factory=list)  # Owner, then `Merges`, then merge targets.


def implied_derivations(texts: Derivations) -> Derivations:
    """`Derivations.of_text`, with each one phrase pair split for as long as no link crosses a split.

    Of several splits the last is taken, so trees branch to the left. The phrase pairs have no scores.
    """
    nodes, offsets = _Nodes(), texts.words.offsets.tolist()
    for owner, (length, links) in enumerate(zip(texts.rules.end.tolist(), texts.links.tolist(), strict=True)):
        base = offsets[owner]
        _add_tree(nodes, owner, (0, length, base, offsets[owner + 1]), [(i, base + j) for i, j in links])

    def columns(rows: list[tuple[int, ...]], width: int) -> Tensor:
        return texts.sentence.new_tensor(rows).view(-1, width).T

    rule_owner, start, end, lengths = columns(nodes.rules, 4)
    merges, entries = columns(nodes.merges, 8), torch.arange(len(start), device=start.device)
    target = Translations(
        Ragged(texts.words.values, prefix_sums(lengths)),
        Ragged.from_lists(nodes.links, columns=2).to(start.device),
        start.new_zeros(len(start), 4).float(),
        0 * start,
    )
    return Derivations(
        texts.sentence,
        Options(texts.sentence[rule_owner], start, end, entries, target),
        rule_owner,
        Merges(texts.sentence[merges[0]], merges[1], merges[2], merges[3], merges[4].bool()),
        merges[0],
        merges[5:].T,
    )


def _add_tree(nodes: _Nodes, owner: int, whole: _Block, links: Sequence[Link]) -> None:
    pending = [whole]
    while pending:
        start, end, low, high = block = pending.pop()
        inner = [(i, j) for i, j in links if start <= i < end]
        if found := _last_split(block, inner):
            split, seam, inverted = found
            nodes.merges.append((owner, start, split, end, inverted, low, seam, high))
            first, second = ((split, end), (start, split)) if inverted else ((start, split), (split, end))
            pending += [(*second, seam, high), (*first, low, seam)]
        else:
            nodes.rules.append((owner, start, end, high - low))
            nodes.links.append([(i - start, j - low) for i, j in inner])


def _last_split(block: _Block, links: Sequence[Link]) -> tuple[int, int, bool] | None:
    """Where the source and the target part, and whether the halves change places. Each half has a link."""
    for split in range(block[1] - 1, block[0], -1):
        left, right = [j for i, j in links if i < split], [j for i, j in links if i >= split]
        if left and right and (max(left) < min(right) or max(right) < min(left)):
            return split, min(max(left), max(right)) + 1, max(right) < min(left)
    return None
