"""From back-pointers to derivations."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.kernels import has_kernel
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
    widths = take(spans.end - spans.start, steps.cell)  # (step,)
    nodes = _Visits(*visit_trees(roots, steps, widths))
    is_merge = take(steps.option, nodes.row) == NO_OPTION
    leaves, inner = nodes[pick(~is_merge)], nodes[pick(is_merge)]

    rules = _at_spans(options[take(steps.option, leaves.row)], spans[take(steps.cell, leaves.row)])

    # A merge splits the source where the child that is translated first ends, or starts if it is inverted.
    step = steps[inner.row]
    span = spans[step.cell]
    first_width = take(widths, step.first)
    split = torch.where(step.inverted, span.end - first_width, span.start + first_width)
    # (merge, 3): where it starts, where its halves meet and where it ends. Each is some leaf's place.
    places = inner.place[:, None] + torch.stack([0 * split, first_width, span.end - span.start], dim=1)
    leaf_at = prefix_sums(count(leaves.place, int(take(widths, roots).sum())))  # (place + 1,)
    return Derivations(
        take(spans.sentence, take(steps.cell, roots)),
        rules,
        leaves.owner,
        Merges(span.sentence, span.start, split, span.end, step.inverted),
        inner.owner,
        take(rules.target.words.offsets, take(leaf_at, places)),
    )


def placed_phrases(options: Options, own: Steps, steps: Steps, spans: Spans) -> Options:
    """The phrase pairs `options` of the steps `own`, at the places of their cells."""
    return _at_spans(options, spans[own.cell])


def _at_spans(options: Options, spans: Spans) -> Options:
    """Spans with the same words may share their options, which then have the place of the first."""
    return replace(options, sentence=spans.sentence, start=spans.start, end=spans.end)


@has_kernel("lmsmt.search.forest.compiled_tracing")
def visit_trees(roots: Tensor, steps: Steps, widths: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The `(node,)` columns of `_Visits` for the trees below `roots`. `widths: (step,)` count source words.

    The leaves come in target order, and parents before their children.
    """
    # Walk down all trees, one depth at a time. A child's place follows from the width of its elder sibling.
    starts = prefix_sums(take(widths, roots))[:-1]
    frontier, levels = _Visits(roots, torch.arange(len(roots), device=roots.device), starts), []
    while len(frontier):
        levels.append(frontier)
        parents = frontier[pick(take(steps.option, frontier.row) == NO_OPTION)]
        first, second = take(steps.first, parents.row), take(steps.second, parents.row)
        frontier = _Visits.concatenate(
            [
                _Visits(first, parents.owner, parents.place),
                _Visits(second, parents.owner, parents.place + take(widths, first)),
            ]
        )
    nodes = _Visits.concatenate(levels)
    nodes = nodes[nodes.place.argsort(stable=True)]
    return nodes.row, nodes.owner, nodes.place
