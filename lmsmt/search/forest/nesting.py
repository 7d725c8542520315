"""From back-pointers to derivations whose rules have gaps."""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, expand, pick, prefix_sums, take
from lmsmt.contract.gaps import NestedDerivations, Rules
from lmsmt.contract.inputs import Merges, Spans
from lmsmt.search.forest.hypergraph import NO_OPTION, Steps
from lmsmt.search.rules import moved
from lmsmt.tables.phrases.rules.grammar import OPEN_END, OPEN_START


@dataclass(frozen=True)
class _Nodes(Record):
    """Each tensor has a row for each node. Target positions count through all translations."""

    step: Steps
    owner: Tensor
    parent: Tensor  # In the level above.
    slot: Tensor  # 0 for the child that is translated first, and 1 for the other.
    start: Tensor
    sizes: Tensor  # (node, 3): the target words of the first child, of the second, and of the node itself


def trace_nested(steps: Steps, roots: Tensor, spans: Spans, rules: Rules) -> NestedDerivations:
    """The derivations with gaps that the back-pointers `steps` lead to from `roots: (derivation,)`."""
    nodes = _Nodes.concatenate(_levels(steps, roots, rules))
    nodes = nodes[nodes.owner.argsort(stable=True)]  # Parents stay before their children.
    is_merge = nodes.step.option == NO_OPTION
    leaves, inner = nodes[pick(~is_merge)], nodes[pick(is_merge)]

    # Order the rules by their first target words, which may follow the fillings of their gaps.
    before_first_word = (leaves.sizes[:, :2] * (take(rules.seams, leaves.step.option) == 0)).sum(1)
    leaves = leaves[(leaves.start + before_first_word).argsort()]

    # A word of a rule moves right by the fillings of the gaps before it. `skipped` is (word, 2).
    used = placed_rules(rules[leaves.step.option], leaves.step, steps, spans)
    words = used.target.words
    skipped = take(leaves.sizes[:, :2], words.rows) * (
        words.positions[:, None] >= take(used.seams, words.rows)
    )
    places = take(leaves.start, words.rows) + words.positions + skipped.sum(1)
    own, start = spans[leaves.step.cell], leaves.start - take(_starts(nodes), leaves.owner)
    extents = torch.stack([own.start, own.end, start, start + leaves.sizes.sum(1)], dim=1)

    # A merge splits the source where its left child ends.
    step = inner.step
    span, left = spans[step.cell], take(steps.cell, step.second.where(step.inverted, step.first))
    merges = Merges(span.sentence, span.start, take(spans.end, left), span.end, step.inverted)
    targets = inner.start[:, None] + inner.sizes.cumsum(1) - inner.sizes
    sentence = take(spans.sentence, take(steps.cell, roots))
    return NestedDerivations(sentence, used, leaves.owner, merges, inner.owner, targets, extents, places)


def placed_rules(rules: Rules, own: Steps, steps: Steps, spans: Spans) -> Rules:
    """The rules of the steps `own` at the places of their cells. Many places may share a row of rules."""
    span, has_two = spans[own.cell], rules.gap_count == 2
    # (rule, 2, 2): the spans of the children in source order. An edge of the rule stays open.
    children = torch.stack(
        [own.second.where(own.inverted, own.first), own.first.where(own.inverted, own.second)], 1
    )
    cells = take(steps.cell, children)
    gaps = torch.stack([take(spans.start, cells), take(spans.end, cells)], dim=2)
    start = gaps[:, 0, 1].where(rules.leads, span.start)
    end = gaps[:, 1, 0].where(has_two, gaps[:, 0, 0]).where(rules.trails, span.end)
    is_kept = (rules.gaps == OPEN_START) | (rules.gaps == OPEN_END) | (rules.gaps[:, :, 1:] == 0)
    return moved(rules, span.sentence, start, end, rules.gaps.where(is_kept, gaps))


def _starts(nodes: _Nodes) -> Tensor:
    """`(derivation,)`: where each translation starts, for `nodes` that come by owner with the root first."""
    return take(nodes.start, pick(nodes.parent < 0))


def _levels(steps: Steps, roots: Tensor, rules: Rules) -> list[_Nodes]:
    """The nodes of all trees by their depth, each with its sizes and its first target position."""
    # Row 0 of these stands for a merge.
    children = torch.cat([roots.new_tensor([2]), rules.gap_count])
    lengths = torch.cat([roots.new_zeros(1), rules.target.words.lengths])
    seams = torch.cat([roots.new_zeros(1, 2), rules.seams])

    # Go down to find the nodes.
    levels, rows, owner = [], roots, torch.arange(len(roots), device=roots.device)
    parent, slot = torch.full_like(roots, -1), torch.zeros_like(roots)
    while len(rows):
        step, sizes = steps[rows], rows.new_zeros(len(rows), 3)
        sizes[:, 2].copy_(take(lengths, step.option + 1))
        levels.append(_Nodes(step, owner, parent, slot, torch.zeros_like(rows), sizes))
        parent, slot = expand(take(children, step.option + 1))
        rows, owner = take(step.second, parent).where(slot > 0, take(step.first, parent)), take(owner, parent)

    # Go up to count their words.
    for above, below in reversed(list(pairwise(levels))):
        above.sizes.view(-1).scatter_(0, 3 * below.parent + below.slot, below.sizes.sum(1))

    # Go down again to place them: after the parent's words before the gap, and after an earlier filling.
    levels[0].start.copy_(prefix_sums(levels[0].sizes.sum(1))[:-1])
    for above, below in pairwise(levels):
        seam = take(seams.flatten(), 2 * (take(above.step.option, below.parent) + 1) + below.slot)
        below.start.copy_(
            take(above.start, below.parent) + seam + below.slot * take(above.sizes[:, 0], below.parent)
        )
    return levels
