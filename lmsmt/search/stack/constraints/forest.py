"""Reading the chart's pruned forest from one end.

A hypothesis has a stack of the nodes that it has yet to translate. The chart has applied all its features, so
the inside scores of those nodes are the exact future cost, and a move costs just its edges' Viterbi gaps.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, expand, prefix_sums, take
from lmsmt.base.tensors.groups import best_of_each, count
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.record import pick_each
from lmsmt.contract.inputs import Merges
from lmsmt.search.forest.hypergraph import NO_OPTION, Edges, Forest
from lmsmt.search.stack.constraints.base import Moves, ReorderingConstraint, Trails


@dataclass(frozen=True)
class _Stacks(Record):
    """Linked lists of nodes, of which row 0 is empty. Each field is `(stack,)`."""

    top: Tensor
    below: Tensor
    hash: Tensor


@dataclass(frozen=True)
class _Pending(Record):
    stack: Tensor  # (hypothesis,)


@dataclass(frozen=True)
class _Descents(Record):
    """Ways down from the top of a stack towards its first option. Each field is `(descent,)`."""

    parent: Tensor
    edge: Tensor  # The last that it took.
    gain: Tensor
    stack: Tensor
    trail: Tensor


class ForestConstraint(ReorderingConstraint):
    """Allows the orders and options that the chart has kept."""

    def __init__(self, forest: Forest, backward: bool, candidates: int) -> None:
        super().__init__(forest.roots.device)
        edges = Edges.concatenate(forest.edges())
        edges = edges[edges.head.argsort(stable=True)]
        step, spans = edges.step, forest.spans[edges.step.cell]
        self._forest, self._candidates = forest, candidates
        self._option, self._viterbi_gap = step.option, edges.viterbi_gap
        self._offsets = prefix_sums(count(edges.head, len(forest.scores)))
        self._earlier, self._later = (step.second, step.first) if backward else (step.first, step.second)
        left = take(forest.steps.cell, torch.where(step.inverted, step.second, step.first))
        self.merges = Merges(
            spans.sentence, spans.start, take(forest.spans.end, left), spans.end, step.inverted
        )
        self._stacks = Growing(_Stacks(*self.trails.rows.previous.repeat(3, 1)))

    def start(self) -> tuple[Tensor, _Pending]:
        roots = self._forest.roots
        return take(self._forest.scores, roots), _Pending(self._push(roots, torch.zeros_like(roots)))

    def key(self, state: _Pending) -> Tensor:
        return take(self._stacks.rows.hash, state.stack)

    def moves(self, sentence: Tensor, priority: Tensor, state: _Pending) -> Moves:
        def best(parent: Tensor, gain: Tensor) -> Tensor:
            scores = take(priority, parent) + gain
            return best_of_each(take(sentence, parent), scores, len(self._forest.roots), self._candidates)

        # Each hypothesis pops its top node, and descends from there until an edge has an option.
        stacks, none = self._stacks.rows[state.stack], torch.zeros_like(sentence)
        parents = torch.arange(len(sentence), device=sentence.device)
        going, nodes = _Descents(parents, none, torch.zeros_like(priority), stacks.below, none), stacks.top
        done = going[:0]
        while len(going):
            # Try every edge into each node. All three results are (attempt,).
            first = take(self._offsets, nodes)
            row, rank = expand(take(self._offsets, nodes + 1) - first)
            edge = take(first, row) + rank
            gain = take(going.gain, row) - take(self._viterbi_gap, edge)

            # No later edge can gain anything, so what is dropped here could never be among the best moves.
            kept = best(torch.cat([done.parent, take(going.parent, row)]), torch.cat([done.gain, gain]))
            new, old = (take(kept, each) for each in pick_each(kept >= len(done), kept < len(done)))
            new, done = new - len(done), done[old]
            going, edge = going[take(row, new)], take(edge, new)
            going = _Descents(going.parent, edge, take(gain, new), going.stack, going.trail)

            # An option ends its descent. A merge pushes its later child, and goes on into the earlier one.
            is_merge = take(self._option, edge) == NO_OPTION
            ending, merging = pick_each(~is_merge, is_merge)
            done, going = _Descents.concatenate([done, going[ending]]), going[merging]
            stack = self._push(take(self._later, going.edge), going.stack)
            trail = self.trails.add(Trails(going.trail, going.edge))
            going, nodes = (
                _Descents(going.parent, going.edge, going.gain, stack, trail),
                take(self._earlier, going.edge),
            )
        return Moves(done.parent, take(self._option, done.edge), done.gain, _Pending(done.stack), done.trail)

    def _push(self, nodes: Tensor, stacks: Tensor) -> Tensor:
        return self._stacks.add(_Stacks(nodes, stacks, append(take(self._stacks.rows.hash, stacks), nodes)))
