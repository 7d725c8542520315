"""The hypergraph of a confusion network or forest, and cube pruning over it.

This is the lazy algorithm with a heap, for edges of any arity and for whole strings as states. The decoder's
cube pruning scores a fixed grid of binary merges for many cells at once, and keeps other candidates.
"""

import heapq
from collections.abc import Callable, Hashable
from typing import NamedTuple

from lmsmt.tools.combination.words import Words


class Edge(NamedTuple):
    """An edge yields the strings of its children, and then its own words."""

    children: tuple[Hashable, ...]
    words: Words
    systems: frozenset[int]  # Those whose outputs it comes from.


Hypergraph = dict[Hashable, list[Edge]]
"""The edges of each node. Children come before their parents, and the last node is the root."""


class Candidate(NamedTuple):
    """A string that a node yields, with the edges of its derivation."""

    score: float
    words: Words
    edges: tuple[Edge, ...]


Join = Callable[[Words, Words], float]
"""What writing the second words after the first adds to a score."""


def best_strings(
    graph: Hypergraph, score_edge: Callable[[Edge], float], join: Join, beam: int
) -> list[Candidate]:
    """Up to `beam` distinct strings of the root, best first."""
    found: dict[Hashable, list[Candidate]] = {}
    for node, edges in graph.items():
        own = [Candidate(score_edge(edge) + _alone(edge.words, join), edge.words, (edge,)) for edge in edges]
        found[node] = _cube(
            [[*map(found.__getitem__, edge.children), [each]] for edge, each in zip(edges, own, strict=True)],
            join,
            beam,
        )
    return found[node]


def _alone(words: Words, join: Join) -> float:
    """What joining an edge's own words, one after another, adds to its score."""
    return sum(join(words[:at], words[at : at + 1]) for at in range(len(words)))


def _cube(grids: list[list[list[Candidate]]], join: Join, beam: int) -> list[Candidate]:
    """The best `beam` distinct strings of one node, best first.

    Each edge has a grid, with a sorted list of candidates for each of its children and one for its own words.
    """
    waiting: list[tuple[float, int, tuple[int, ...], Candidate]] = []
    seen: set[tuple[int, tuple[int, ...]]] = set()
    best: dict[Words, Candidate] = {}

    def push(grid: int, ranks: tuple[int, ...]) -> None:
        """Score the point of a grid at `ranks`, and queue it, unless it is known or lies outside."""
        if (grid, ranks) not in seen and all(map(int.__lt__, ranks, map(len, grids[grid]))):
            seen.add((grid, ranks))
            (score, words, edges), *others = map(list.__getitem__, grids[grid], ranks)
            for each in others:
                score = score + each.score + join(words, each.words)
                words += each.words
                edges += each.edges
            heapq.heappush(waiting, (-score, grid, ranks, Candidate(score, words, edges)))

    # Start at the best corner of each grid.
    for number, parts in enumerate(grids):
        push(number, (0,) * len(parts))
    # Pop the best point, recombine equal strings, and queue its neighbours. Some strings come twice,
    # so the pop limit is above the beam.
    for _ in range(2 * beam):
        if not waiting or len(best) == beam:
            break
        _, grid, ranks, candidate = heapq.heappop(waiting)
        if candidate.words not in best or candidate.score > best[candidate.words].score:
            best[candidate.words] = candidate
        for part in range(len(ranks)):
            push(grid, (*ranks[:part], ranks[part] + 1, *ranks[part + 1 :]))
    return sorted(best.values(), key=lambda each: -each.score)
