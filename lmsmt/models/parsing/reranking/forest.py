"""One sentence's forest. A node is a word with its span, and an edge gives that word all its children.

Forests have about a hundred edges, so these algorithms are plain Python.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

NOBODY = -1
"""The missing sibling, the child that ends a sequence, or the root's parent."""


class Node(NamedTuple):
    word: int  # From 1, or 0 for the root.
    first: int
    last: int


class Event(NamedTuple):
    """A child is generated, or NOBODY at the end of a side (Table 1)."""

    child: int
    head: int
    sibling: int
    earlier: int  # The sibling before that one, or else the head's parent.
    is_right: bool


class Edge(NamedTuple):
    node: Node
    children: tuple[Node, ...]

    def events(self, parent: int | None = None) -> Iterator[Event]:
        """The events of the tri-sibling model, or with the head's `parent` of the grandsibling model."""
        head, words = self.node.word, [child.word for child in self.children]
        for is_right in (False, True):
            side = [each for each in words if (each > head) == is_right]
            chain = [NOBODY, NOBODY, *(side if is_right else side[::-1]), NOBODY]
            for earlier, sibling, child in zip(chain, chain[1:], chain[2:], strict=False):
                yield Event(child, head, sibling, earlier if parent is None else parent, is_right)


Item = tuple[Edge, int]
"""An edge under one parent word. All scores of the reranker are local to that."""


def edges_of(heads: Sequence[int]) -> list[Edge]:
    """The edges of the projective tree with these `heads`, children first."""
    children: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for child, head in enumerate(heads, 1):
        children[head].append(child)
    order = [0]
    for word in order:
        order += children[word]
    edges: dict[int, Edge] = {}
    for word in reversed(order):
        below = tuple(edges[child].node for child in children[word])
        ends = [word, *(end for each in below for end in each[1:])]
        edges[word] = Edge(Node(word, min(ends), max(ends)), below)
    return list(edges.values())


class DependencyForest:
    """A packed forest of dependency trees. Its edges come children first, and each lies on a whole tree."""

    def __init__(self, edges: Iterable[Edge]) -> None:
        # From the bottom up, keep the edges whose children can be built.
        built, usable = set[Node](), []
        for edge in sorted(set(edges), key=lambda each: (each.node.last - each.node.first, each)):
            if built.issuperset(edge.children):
                built.add(edge.node)
                usable.append(edge)
        self.root = usable[-1].node
        # From the top down, find the parent words of each node. One without any lies on no tree.
        parents: dict[Node, set[int]] = defaultdict(set, {self.root: {NOBODY}})
        for edge in reversed(usable):
            for child in edge.children if parents[edge.node] else ():
                parents[child].add(edge.node.word)
        self.edges = [edge for edge in usable if parents[edge.node]]
        self.items: list[Item] = [
            (edge, parent) for edge in self.edges for parent in sorted(parents[edge.node])
        ]

    def posteriors(self, scores: Mapping[Edge, float]) -> dict[Item, float]:
        """The probability of each item, if that of a tree grows with the exponential of its `scores`
        (Algorithm 2)."""
        # The inside pass.
        inside, totals = defaultdict[Node, float](lambda: -math.inf), {}
        for edge in self.edges:
            totals[edge] = scores[edge] + sum(inside[child] for child in edge.children)
            inside[edge.node] = np.logaddexp(inside[edge.node], totals[edge])
        # The outside pass: each node shares its posterior among its edges, by their inside scores.
        reached, found = defaultdict(float, {(self.root, NOBODY): 1.0}), {}
        for edge, parent in reversed(self.items):
            found[edge, parent] = share = reached[edge.node, parent] * math.exp(
                totals[edge] - inside[edge.node]
            )
            for child in edge.children:
                reached[child, edge.node.word] += share
        return found

    def pruned(
        self, scores: Mapping[Edge, float], threshold: float, kept: Iterable[Edge]
    ) -> "DependencyForest":
        """The forest of the edges whose posterior reaches `threshold`, and of those that are to be `kept`."""
        shares = defaultdict[Edge, float](float)
        for (edge, _), share in self.posteriors(scores).items():
            shares[edge] += share
        return DependencyForest([*kept, *(edge for edge, share in shares.items() if share >= threshold)])

    def best_heads(self, scores: Sequence[float]) -> list[int]:
        """The best tree, for a score of each of `items` (Algorithm 1)."""
        # Viterbi: the best edge of each node under each parent word, and then the way back from the root.
        best: dict[tuple[Node, int], tuple[float, Edge]] = {}
        for (edge, parent), total in zip(self.items, scores, strict=True):
            for child in edge.children:
                total += best[child, edge.node.word][0]
            if (edge.node, parent) not in best or total > best[edge.node, parent][0]:
                best[edge.node, parent] = total, edge
        heads, waiting = [0] * (self.root.last + 1), [(self.root, NOBODY)]
        for node, parent in waiting:
            heads[node.word] = parent
            waiting += [(child, node.word) for child in best[node, parent][1].children]
        return heads[1:]


def variational_scores(posteriors: Mapping[Item, float], items: Sequence[Item]) -> list[list[float]]:
    """For each item, its log probabilities under the two models that fit this very forest best
    (equation 14)."""
    columns = []
    for has_parent in (False, True):
        events = [list(edge.events(parent if has_parent else None)) for edge, parent in items]
        counts = defaultdict[tuple[int, ...], float](float)
        for item, own in zip(items, events, strict=True):
            for event in own:
                counts[event] += posteriors[item] + 1e-12
                counts[event[1:]] += posteriors[item] + 1e-12
        columns.append([sum(math.log(counts[event] / counts[event[1:]]) for event in own) for own in events])
    return list(map(list, zip(*columns, strict=True)))
