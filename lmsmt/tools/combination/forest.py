"""The confusion forest: a grammar from the outputs' trees, and all that it generates (sections 3.1 and
3.2)."""

from collections import defaultdict
from collections.abc import Sequence

from lmsmt.corpus.syntax.parse import Parse
from lmsmt.tools.combination.hypergraph import Edge, Hypergraph
from lmsmt.tools.combination.words import Words

Label = tuple[str, ...]
"""The steps of Earley's algorithm that predict a node. Each has a dot before its label, among its
siblings."""

_TOP: Label = ()
_HEIGHT = 1.5  # The limit, as a multiple of the highest tree.


def annotated_labels(parse: Parse, vertical: int | None, horizontal: int | None) -> list[Label]:
    """The label of each node, with `vertical` earlier steps, and `horizontal` siblings on either side.

    None keeps all.
    """
    siblings, paths = defaultdict(list), {-1: _TOP}
    for row, node in enumerate(parse.nodes):
        siblings[node.parent].append(row)
    for row, node in enumerate(parse.nodes):
        family = siblings[node.parent]
        at, reach = family.index(row), len(family) if horizontal is None else horizontal
        step = (
            "•" * (each == row) + parse.nodes[each].label
            for each in family[max(at - reach, 0) : at + reach + 1]
        )
        paths[row] = (*paths[node.parent], " : ".join(step))
    return [
        paths[row] if vertical is None else paths[row][-vertical - 1 :] for row in range(len(parse.nodes))
    ]


def confusion_forest(
    outputs: Sequence[Words], parses: Sequence[Parse], vertical: int | None, horizontal: int | None
) -> Hypergraph:
    """The forest of all that the rules of the `parses` generate.

    A node is a label at some depth. An output without a parse is one rule.
    """
    # Read the grammar off the trees: for each label, the systems that have each right-hand side.
    rules: dict[Label, dict[tuple[tuple[Label, ...], Words], set[int]]] = defaultdict(
        lambda: defaultdict(set)
    )
    height = 1
    for system, (words, parse) in enumerate(zip(outputs, parses, strict=True)):
        labels, children, depths = annotated_labels(parse, vertical, horizontal), defaultdict(list), {-1: 0}
        for row, node in enumerate(parse.nodes):
            children[node.parent].append(labels[row])
            depths[row] = depths[node.parent] + 1
        rules[_TOP][tuple(children[-1]), () if parse.nodes else words].add(system)
        for row, node in enumerate(parse.nodes):
            rules[labels[row]][
                tuple(children[row]), () if children[row] else words[node.start : node.end]
            ].add(system)
        height = max(height, *depths.values())

    # Predict the labels of each depth from the top down, as far as the limit on the height.
    levels = [{_TOP}]
    for _ in range(int(_HEIGHT * height)):
        levels.append({child for label in levels[-1] for below, _ in rules[label] for child in below})
    # Complete from the bottom up: a rule is an edge if all its children could be built.
    graph: Hypergraph = {}
    for depth, level in reversed(list(enumerate(levels))):
        for label in sorted(level):
            edges = (
                Edge(tuple((each, depth + 1) for each in below), words, frozenset(systems))
                for (below, words), systems in rules[label].items()
            )
            if usable := [edge for edge in edges if all(child in graph for child in edge.children)]:
                graph[label, depth] = usable
    return graph
