"""The inside, outside and Viterbi algorithms (section 2.1.2), for sentence pairs and for sentences alike.

An item is a span, or a pair of spans, and has a log probability for each symbol. Python loops only over the
widths of items.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take

IMPOSSIBLE = -1e30
"""Stands for the log of 0. Differences of true infinities would be NaN."""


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
        return Edges.concatenate([edges for _, edges in self.levels])


@dataclass(frozen=True)
class Usage:
    """How often each part is expected in a derivation of its sentence. For Viterbi it is 0 or 1."""

    items: Tensor  # (item, symbol)
    leaves: Tensor  # (item, symbol): as a lexical rule
    edges: Tensor  # (edge,)
    rules: Tensor  # (rule,), summed over the sentences


class Parsing:
    """The inside pass. With `best`, it takes maxima in place of sums."""

    def __init__(
        self,
        graph: Hypergraph,
        leaves: Tensor,
        rules: Rules,
        start: Tensor,
        best: bool,
        penalties: Tensor | None = None,
    ) -> None:
        """`leaves: (item, symbol)` scores the lexical rules, and `start: (symbol,)` each symbol as the root.

        `penalties: (item,)` are added to whatever is built there.
        """
        self._graph, symbols = graph, len(start)
        # Edges are summed for each distinct pair of child symbols, and only then meet the rules.
        pairs, pair = (rules.left * symbols + rules.right).unique(return_inverse=True)
        self._left, self._right = pairs // symbols, pairs % symbols
        self._children = rules.inverted * len(pairs) + pair
        self._parents = torch.cat([rules.parent, torch.arange(symbols, device=start.device)])

        self.inside = torch.full_like(leaves, IMPOSSIBLE)  # (item, symbol)
        self._shares = []  # For each level, what the edges and the rules contribute to their totals.
        for items, edges in graph.levels:
            size = items.stop - items.start
            halves = (
                take(self.inside, edges.left)[:, self._left] + take(self.inside, edges.right)[:, self._right]
            )
            joined, of_edges = _total(halves, _slots(items, edges), 2 * size, best)
            joined = joined.view(size, 2 * len(pairs)).T.contiguous()  # Scattered rows are slow to gather.
            applied = take(joined, self._children) + rules.score[:, None]
            totals, of_rules = _total(torch.cat([applied, leaves[items].T]), self._parents, symbols, best)
            self.inside[items] = totals.T if penalties is None else totals.T + penalties[items, None]
            self._shares.append((of_edges, of_rules))
        rooted = (take(self.inside, graph.roots) + start).T
        likelihood, of_roots = _total(rooted, torch.zeros_like(self._parents[-symbols:]), 1, best)
        self.log_likelihood = likelihood[0]  # (sentence,)
        self._of_roots = of_roots.T.to(leaves.dtype) * (self.log_likelihood > IMPOSSIBLE / 2)[:, None]

    @cached_property
    def usage(self) -> Usage:
        """The outside pass. An outside probability is usage times likelihood, over the inside."""
        used = torch.zeros_like(self.inside).index_copy_(0, self._graph.roots, self._of_roots)
        leaves, rules, by_level = torch.zeros_like(used), used.new_zeros(len(self._children)), []
        for (items, edges), (of_edges, of_rules) in zip(
            self._graph.levels[::-1], self._shares[::-1], strict=True
        ):
            applied, lexical = (take(used[items].T.contiguous(), self._parents) * of_rules).split(
                [len(rules), used.shape[1]]
            )
            leaves[items] = lexical.T
            rules += applied.sum(1)
            joined = used.new_zeros(2 * len(self._left), applied.shape[1]).index_add_(
                0, self._children, applied
            )
            halves = take(joined.T.reshape(-1, len(self._left)), _slots(items, edges)) * of_edges
            for child, symbol in ((edges.left, self._left), (edges.right, self._right)):
                used.index_add_(
                    0, child, used.new_zeros(len(edges), used.shape[1]).index_add_(1, symbol, halves)
                )
            by_level.append(halves.sum(1))
        return Usage(used, leaves, torch.cat(by_level[::-1]), rules)


def _slots(items: slice, edges: Edges) -> Tensor:
    return 2 * (edges.parent - items.start) + edges.inverted


def _total(scores: Tensor, groups: Tensor, group_count: int, best: bool) -> tuple[Tensor, Tensor]:
    """Combine the rows of `scores: (row, column)` by `groups: (row,)`. Also give each score's share."""
    spread, shape = groups[:, None].expand_as(scores), (group_count, scores.shape[1])
    top = scores.new_full(shape, IMPOSSIBLE).scatter_reduce_(0, spread, scores, "amax")
    if best:  # Of equals, the first wins.
        rows = torch.arange(len(scores), device=scores.device, dtype=torch.int32)[:, None]
        tied = torch.where(scores == take(top, groups), rows, len(scores))
        first = rows.new_full(shape, len(scores)).scatter_reduce_(0, spread, tied, "amin")
        return top, take(first, groups) == rows
    weights = (scores - take(top, groups)).clamp_(min=-60).exp_()
    sums = scores.new_zeros(shape).index_add_(0, groups, weights)
    return (top + sums.log()).clamp_(min=IMPOSSIBLE), weights.div_(take(sums, groups))
