"""A* parsing with a collapsed grammar (section 5.1).

It builds one edge at a time, and so cannot be batched. Its parse is that of CKY, unless the bound is sxlex2.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.semirings import IMPOSSIBLE
from lmsmt.models.itg.grammar import Monolingual

BOUNDS = ("zero", "sx", "sxlex", "sxlex2")

_Edge = tuple[int, int, int]  # Start, end and symbol.


@dataclass(frozen=True)
class Found:
    """A best parse."""

    score: float
    nodes: list[tuple[int, ...]]  # As the fields of `Nodes`.
    edges: int  # How many left the agenda.


class AStarParser:
    """Finds the best parse of one sentence, with one of the outside `BOUNDS` as the heuristic.

    `grammar` must be on the CPU, and `without_orientation`.
    """

    def __init__(self, grammar: Monolingual, bound: str) -> None:
        self._grammar, self._bound = grammar, bound
        self._start = grammar.start.tolist()
        self._rules: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
        for parent, left, right, _, score in zip(
            *(each.tolist() for each in grammar.rules.columns()), strict=True
        ):
            self._rules[left, right].append((parent, score))
        self._outside: list[list[list[float]]] = []

    def __call__(self, words: Sequence[int], spans: Mapping[tuple[int, int], float]) -> Found:
        """Parse `words`. Only the given `spans` may be built, and each adds its value to the score."""
        # (word, symbol): the lexical rules. `before` sums the best of those over each prefix.
        lexical = take(self._grammar.words, torch.tensor(words, device="cpu"))
        before = [0.0, *accumulate(lexical.amax(1).tolist())]
        if self._bound != "zero" and len(self._outside) < len(words):
            self._outside = self._context_bounds(max(len(words), 2 * len(self._outside))).tolist()
        # The agenda is ordered by inside score plus bound. `best` has each edge's score and children.
        agenda: list[tuple[float, float, _Edge]] = []
        best: dict[_Edge, tuple[float, tuple[_Edge, ...]]] = {}

        def offer(edge: _Edge, score: float, children: tuple[_Edge, ...]) -> None:
            """Put `edge` on the agenda, if this is its best derivation so far."""
            start, end, symbol = edge
            score += self._start[symbol] if end - start == len(words) else 0.0
            if score > best.get(edge, (IMPOSSIBLE / 2,))[0] and edge not in finished:
                best[edge], bound = (score, children), 0.0
                if self._bound != "zero" and end - start < len(words):
                    bound = self._outside[start][len(words) - end][symbol]
                    bound += 0.0 if self._bound == "sx" else before[start] + before[-1] - before[end]
                heapq.heappush(agenda, (-score - bound, score, edge))

        # Finished edges are indexed by both their ends. The lexical rules seed the agenda.
        finished: set[_Edge] = set()
        starting: dict[int, list[tuple[_Edge, float]]] = defaultdict(list)
        ending: dict[int, list[tuple[_Edge, float]]] = defaultdict(list)
        for position, scores in enumerate(lexical.tolist()):
            for symbol, score in enumerate(scores):
                offer((position, position + 1, symbol), score, ())
        while agenda:
            # Finish the most promising edge. The first that spans the sentence is the parse.
            _, score, edge = heapq.heappop(agenda)
            if edge in finished:
                continue
            finished.add(edge)
            start, end, _ = edge
            if end - start == len(words):
                return Found(score, _nodes(edge, best), len(finished))
            # Combine the edge with each finished neighbour, by each rule that has those two children.
            starting[start].append((edge, score))
            ending[end].append((edge, score))
            pairs = [(other, edge, own) for other, own in ending[start]]
            for left, right, own in pairs + [(edge, other, own) for other, own in starting[end]]:
                if (cost := spans.get((left[0], right[1]))) is not None:
                    for parent, rule in self._rules.get((left[2], right[2]), ()):
                        offer((left[0], right[1], parent), score + own + rule + cost, (left, right))
        return Found(IMPOSSIBLE, [], len(finished))

    def _context_bounds(self, size: int) -> Tensor:
        """`(left, right, symbol)`: the best outside score with so many words on each side, of any sentence.

        For sxlex, words cost nothing here, since the sentence's own are added.
        """
        rules, words = self._grammar.rules, self._grammar.words.amax(0)

        def best(symbol: Tensor, scores: Tensor) -> Tensor:
            """`(..., symbol)`, from `scores: (way, ..., rule)`."""
            scores = scores.amax(0) + rules.score
            empty = scores.new_full((*scores.shape[:-1], len(words)), IMPOSSIBLE)
            return empty.scatter_reduce_(-1, symbol.expand_as(scores), scores, "amax")

        # The best inside score of any string of each length.
        inside = words.new_full((size + 1, len(words)), IMPOSSIBLE)  # (length, symbol)
        inside[1] = words.masked_fill(words > IMPOSSIBLE / 2, 0.0) if self._bound == "sxlex" else words
        for length in range(2, size):
            parts = inside[1:length]
            inside[length] = best(rules.parent, parts[:, rules.left] + parts.flip(0)[:, rules.right])

        # A context grows from that of the parent, by a sibling of any length on either side.
        outside = words.new_full((size, size, len(words)), IMPOSSIBLE)
        outside[0, 0] = self._grammar.start
        for left in range(size):
            if left:  # As a right child.
                parents = outside[:left, : size - left][:, :, rules.parent]
                siblings = inside[1 : left + 1].flip(0)[:, None, rules.left]
                outside[left, : size - left] = best(rules.right, parents + siblings)
            for right in range(1, size - left):  # As a left child.
                scores = (
                    outside[left, :right][:, rules.parent] + inside[1 : right + 1].flip(0)[:, rules.right]
                )
                outside[left, right] = outside[left, right].maximum(best(rules.left, scores))
        return outside


def _nodes(root: _Edge, best: Mapping[_Edge, tuple[float, tuple[_Edge, ...]]]) -> list[tuple[int, ...]]:
    """Follow the back pointers from `root`, and list the inner nodes."""
    nodes, pending = list[tuple[int, ...]](), [root]
    while pending:
        start, end, symbol = edge = pending.pop()
        if children := best[edge][1]:
            left, right = children
            nodes.append((start, left[1], end, symbol, left[2], right[2]))
            pending += children
    return nodes
