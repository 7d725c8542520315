"""From back-pointers to derivations."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options, Spans
from lmsmt.search.forest.hypergraph import NO_OPTION, Steps


@dataclass(frozen=True)
class _Visits(Record):
    """Nodes of derivation trees. Each field is `(node,)`."""

    row: Tensor  # In the back-pointers.
    owner: Tensor
    place: Tensor  # Where it would start if all source words were laid out in target order.


def trace(steps: Steps, roots: Tensor, spans: Spans, options: Options) -> Derivations:
    """The derivations of phrase pairs that the back-pointers `steps` lead to from `roots: (derivation,)`."""

    def widths(rows: Tensor) -> Tensor:
        return take(cell_widths, take(steps.cell, rows))

    # Walk down all trees, one depth at a time. A child's place follows from the width of its elder sibling.
    cell_widths = spans.end - spans.start
    ends = widths(roots).cumsum(0)
    frontier = _Visits(roots, torch.arange(len(roots), device=roots.device), ends - widths(roots))
    levels = []
    while len(frontier):
        levels.append(frontier)
        parents = frontier[pick(take(steps.option, frontier.row) == NO_OPTION)]
        first, second = take(steps.first, parents.row), take(steps.second, parents.row)
        frontier = _Visits.concatenate(
            [
                _Visits(first, parents.owner, parents.place),
                _Visits(second, parents.owner, parents.place + widths(first)),
            ]
        )

    # By place, the leaves are in target order, and parents stay before their children.
    nodes = _Visits.concatenate(levels)  # (node,)
    nodes = nodes[nodes.place.argsort(stable=True)]
    is_merge = take(steps.option, nodes.row) == NO_OPTION
    leaves, inner = nodes[pick(~is_merge)], nodes[pick(is_merge)]

    # A merge splits the source where the child that is translated first ends, or starts if it is inverted.
    rules = options[take(steps.option, leaves.row)]
    step = steps[inner.row]
    span = spans[step.cell]
    first_width = widths(step.first)
    split = torch.where(step.inverted, span.end - first_width, span.start + first_width)
    # (merge, 3): where it starts, where its halves meet and where it ends. Each is some leaf's place.
    places = inner.place[:, None] + torch.stack([0 * split, first_width, span.end - span.start], dim=1)
    return Derivations(
        take(spans.sentence, take(steps.cell, roots)),
        rules,
        leaves.owner,
        Merges(span.sentence, span.start, split, span.end, step.inverted),
        inner.owner,
        take(rules.target.words.offsets, torch.searchsorted(leaves.place, places)),
    )
