"""The inside, outside and Viterbi algorithms (section 2.1.2), for sentence pairs and for sentences alike.

An item is a span, or a pair of spans, and has a log probability for each symbol. The inside pass is written
over a semiring, and loops only over the widths of items. The outside pass is its gradient.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.semirings import IMPOSSIBLE, ScalarSemiring, differentiable


@dataclass(frozen=True)
class Rules(Record):
    """Binary rules. Each field is `(rule,)`, and children are in source order."""

    parent: Tensor
    left: Tensor
    right: Tensor
    inverted: Tensor
    score: Tensor  # The log probability.


@dataclass(frozen=True)
class Edges(Record):
    """Ways to build items. Each field is `(edge,)`, and children are in source order."""

    parent: Tensor
    left: Tensor
    right: Tensor
    inverted: Tensor


@dataclass(frozen=True)
class Hypergraph:
    """The items of a batch, by growing width."""

    levels: list[tuple[slice, Edges]]  # The items of each width, with their edges.
    roots: Tensor  # (sentence,)

    @cached_property
    def edges(self) -> Edges:
        """The edges of all levels, in order."""
        return Edges.concatenate([edges for _, edges in self.levels])


class Parts(NamedTuple):
    """A number for each part that a derivation may have: its log score, or how often it is used."""

    items: Tensor  # (item, symbol): however it is built
    leaves: Tensor  # (item, symbol): as a lexical rule
    edges: Tensor  # (edge,)
    rules: Tensor  # (rule,)


@dataclass(frozen=True)
class Parsing:
    """What the inside and outside passes find. Under `MAX`, only each sentence's best derivation counts."""

    log_likelihood: Tensor  # (sentence,)
    usage: Parts  # Expected counts. Those of the rules are summed over the sentences.


def inside_outside(
    graph: Hypergraph,
    leaves: Tensor,
    rules: Rules,
    start: Tensor,
    semiring: ScalarSemiring,
    penalties: Tensor | None = None,
) -> Parsing:
    """Parse a batch. A sentence without a derivation adds nothing to the expected counts.

    `leaves: (item, symbol)` scores the lexical rules, and `start: (symbol,)` each symbol as the root.
    `penalties: (item,)` are added to whatever is built there.
    """
    items = (leaves.new_zeros(()) if penalties is None else penalties[:, None]).expand_as(leaves)
    edges = leaves.new_zeros(sum(len(each) for _, each in graph.levels))
    with differentiable(items, leaves, edges, rules.score) as scores:
        chart = _inside(graph, rules, Parts(*scores), semiring)
        totals = semiring.total(take(chart, graph.roots.clone()) + start)  # (sentence,)
        usage = torch.autograd.grad(totals, scores, (totals > IMPOSSIBLE / 2).to(totals.dtype))
    return Parsing(totals.detach(), Parts(*usage))


def _inside(graph: Hypergraph, rules: Rules, scores: Parts, semiring: ScalarSemiring) -> Tensor:
    """`(item, symbol)`: the inside scores."""
    # Edges are added up for each distinct pair of child symbols, and only then meet the rules.
    symbols = scores.leaves.shape[1]
    pairs, pair = (rules.left * symbols + rules.right).unique(return_inverse=True)
    children = rules.inverted * len(pairs) + pair  # (rule,): its orientation and pair
    parents = torch.cat([rules.parent, torch.arange(symbols, device=pair.device)])  # (rule + symbol,)

    # Scores are split in one step, since the gradient of each slice would be as large as the whole.
    sizes = [items.stop - items.start for items, _ in graph.levels]
    first = graph.levels[0][0].start  # Any earlier item has no derivation.
    item_scores, leaf_scores = scores.items[first:].split(sizes), scores.leaves[first:].split(sizes)
    edge_scores = scores.edges.split([len(edges) for _, edges in graph.levels])

    chart = scores.leaves.new_full((first, symbols), IMPOSSIBLE)
    for level, (items, edges) in enumerate(graph.levels):
        # Multiply the children of each edge: twice (edge, symbol), and then (edge, pair).
        left, right = take(chart, torch.stack([edges.left, edges.right]))
        left = left + edge_scores[level][:, None]
        products = semiring.times(
            left.index_select(1, pairs // symbols), right.index_select(1, pairs % symbols)
        )
        # Add up the edges of each item and orientation: (orientation * pair, item).
        slots = 2 * (edges.parent - items.start) + edges.inverted
        joined = semiring.total_by_group(products, slots, 2 * sizes[level])
        joined = _transposed(joined.view(sizes[level], 2 * len(pairs)))
        # Apply the binary rules, and add them up with the lexical ones by their parent: (symbol, item).
        applied = torch.cat([take(joined, children) + scores.rules[:, None], _transposed(leaf_scores[level])])
        totals = semiring.total_by_group(applied, parents, symbols)
        chart = torch.cat([chart, _transposed(totals + item_scores[level].T)])
    return chart


def _transposed(table: Tensor) -> Tensor:
    """`table.T` as a contiguous copy, whose gradient is copied likewise.

    Scattered rows are slow to gather, and a gradient that is a view would keep a far larger tensor alive.
    """
    table.register_hook(Tensor.contiguous)
    return table.T.contiguous()
