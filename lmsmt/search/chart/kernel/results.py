"""From the nodes and edges that the kernel leaves to a `Forest`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.contract.inputs import Source, Spans
from lmsmt.search.chart.kernel.leaves import Leaves
from lmsmt.search.forest.hypergraph import Attempts, Forest, Steps


def as_forest(
    source: Source, leaves: Leaves, nodes: NDArray, edges: NDArray, roots: NDArray, max_inversion: int
) -> Forest:
    """The forest in the kernel's order, a sentence after another. Each node is its own cell."""

    def steps(rows: NDArray, cell: Tensor) -> Steps:
        option = _column(rows, "option")
        if leaves.option_rows is not None:
            option = take(leaves.option_rows, option.clamp(min=0)).where(option >= 0, option)
        return Steps(cell, option, *(_column(rows, name) for name in ("first", "second", "inverted")))

    sentence, start, end = (_column(nodes, name) for name in ("sentence", "start", "end"))
    is_goal, head = end - start == take(source.words.lengths, sentence), _column(edges, "head")
    return Forest(
        source=source,
        options=leaves.options,
        spans=Spans(sentence, start, end, is_goal | ((start == 0) & (end >= max_inversion)), is_goal),
        steps=steps(nodes, torch.arange(len(nodes), device="cpu")),
        scores=_column(nodes, "score"),
        roots=torch.from_numpy(roots),
        is_translated=torch.from_numpy(roots > 0),
        attempts=[Attempts(steps(edges, head), head, _column(edges, "score"))] if len(edges) else [],
    )


def in_levels(forest: Forest) -> Forest:
    """Such a forest with its hypotheses numbered by width, and a level of edges for each width."""
    widths, (edges,) = forest.spans.end - forest.spans.start, forest.attempts
    order = order_by_group(widths, levels := int(widths.max()) + 1)
    number = torch.empty_like(order).scatter_(0, order, torch.arange(len(order), device="cpu"))

    def renumbered(steps: Steps) -> Steps:
        return replace(steps, first=take(number, steps.first), second=take(number, steps.second))

    level = take(widths, edges.head)
    edges = Attempts(renumbered(edges.step), take(number, edges.head), edges.score)[
        order_by_group(level, levels)
    ]
    bounds = prefix_sums(count(level, levels)).tolist()
    return replace(
        forest,
        steps=renumbered(forest.steps)[order],
        scores=take(forest.scores, order),
        roots=take(number, forest.roots),
        attempts=[edges[low:high] for low, high in pairwise(bounds) if low < high],
    )


def _column(rows: NDArray, name: str) -> Tensor:
    """A field of a record array, with integers as int64."""
    return torch.from_numpy(rows[name].astype(np.int64 if rows.dtype[name].kind == "i" else rows.dtype[name]))
