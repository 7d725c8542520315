"""A forest as plain values that JSON can hold."""

from collections.abc import Sequence
from typing import Any

from lmsmt.base.tensors import take
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Edges, Forest


def read_forests(forest: Forest, target_words: Sequence[str]) -> list[dict[str, Any]]:
    """Each sentence's nodes and edges that lie on some derivation, as the page on formats says."""
    edges = Edges.concatenate(forest.edges())
    edges = edges[edges.head.argsort(stable=True)]
    step, best = edges.step, forest.scores
    spans = forest.spans[step.cell]
    own_scores = take(best, edges.head) - edges.viterbi_gap - take(best, step.first) - take(best, step.second)
    phrases = forest.source.spell(forest.options.target.words, target_words)
    seams = forest.options.seams.tolist()

    forests: list[dict[str, Any]] = [
        {"source": list(tokens), "nodes": [], "edges": []} for tokens in forest.source.tokens
    ]
    numbers: dict[int, int] = {}
    columns = [
        spans.sentence,
        spans.start,
        spans.end,
        edges.head,
        step.option,
        step.first,
        step.second,
        step.inverted,
        own_scores,
    ]
    for sentence, start, end, head, option, first, second, inverted, score in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        own = forests[sentence]
        if head not in numbers:
            numbers[head] = len(own["nodes"])
            own["nodes"].append([start, end])
        edge = {"head": numbers[head], "score": round(score, 6)}
        if option == NO_OPTION:
            own["edges"].append({**edge, "children": [numbers[first], numbers[second]], "inverted": inverted})
        else:
            edge["words"] = list(phrases[option])
            if gaps := [numbers[child] for child in (first, second) if child != NO_CHILD]:
                edge |= {"children": gaps, "inverted": inverted, "seams": seams[option][: len(gaps)]}
            own["edges"].append(edge)
    return forests
