"""What a confusion network and a confusion forest both are, and cube pruning over it."""

import heapq
from collections.abc import Callable, Hashable
from typing import NamedTuple

from lmsmt.tools.combination.words import Words


class Edge(NamedTuple):
    """It spells its children, and then its words."""

    children: tuple[Hashable, ...]
    words: Words
    systems: frozenset[int]  # Those whose outputs it comes from.


Hypergraph = dict[Hashable, list[Edge]]
"""The edges of each node. Children come before their parents, and the last node is the root."""


class Candidate(NamedTuple):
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
    return sum(join(words[:at], words[at : at + 1]) for at in range(len(words)))


def _cube(grids: list[list[list[Candidate]]], join: Join, beam: int) -> list[Candidate]:
    """Each grid has a sorted list for each part of an edge."""
    waiting: list[tuple[float, int, tuple[int, ...], Candidate]] = []
    seen, best = set[tuple[int, tuple[int, ...]]](), dict[Words, Candidate]()

    def push(grid: int, ranks: tuple[int, ...]) -> None:
        if (grid, ranks) not in seen and all(map(int.__lt__, ranks, map(len, grids[grid]))):
            seen.add((grid, ranks))
            (score, words, edges), *others = map(list.__getitem__, grids[grid], ranks)
            for each in others:
                score, words, edges = (
                    score + each.score + join(words, each.words),
                    words + each.words,
                    edges + each.edges,
                )
            heapq.heappush(waiting, (-score, grid, ranks, Candidate(score, words, edges)))

    for number, parts in enumerate(grids):
        push(number, (0,) * len(parts))
    for _ in range(2 * beam):  # Some strings come twice.
        if not waiting or len(best) == beam:
            break
        _, grid, ranks, candidate = heapq.heappop(waiting)
        if candidate.words not in best or candidate.score > best[candidate.words].score:
            best[candidate.words] = candidate
        for part in range(len(ranks)):
            push(grid, (*ranks[:part], ranks[part] + 1, *ranks[part + 1 :]))
    return sorted(best.values(), key=lambda each: -each.score)
