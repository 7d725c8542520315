"""Parsing source sentences with a collapsed grammar, in the cells of the decoder's chart."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.semirings import IMPOSSIBLE, MAX, ScalarSemiring
from lmsmt.models.itg.grammar import Monolingual
from lmsmt.models.itg.inside_outside import Edges, Hypergraph, Parsing, inside_outside
from lmsmt.search.chart.cells import Cells

WIDEST = 40
"""A longer span must start its sentence, so that time grows only linearly with the length from here on."""
CROSSING = -1000.0
"""What a span costs that overlaps a given bracket. A grammar may have no parse without one."""


@dataclass(frozen=True)
class Nodes(Record):
    """The inner nodes of some parses, with words numbered through the batch. Each field is `(node,)`."""

    start: Tensor
    split: Tensor
    end: Tensor
    parent: Tensor  # Symbols.
    left: Tensor
    right: Tensor


class SourceChart:
    """All spans of some sentences. With `inversions`, each split has an edge for both orientations."""

    def __init__(self, sentences: Ragged, inversions: bool, crossings: Ragged | None = None) -> None:
        """`crossings` has a row for each first word, with a flag for each length."""
        self.sentences = sentences
        cells = Cells(sentences, WIDEST, 1)
        self._spans = cells.spans
        base = take(sentences.offsets, cells.spans.sentence)
        self.start, self.end = base + cells.spans.start, base + cells.spans.end  # (cell,)
        self._words = cells.of_width(1)
        none = cells.goals[:0]
        levels = [(self._words, Edges(none, none, none, none.bool()))]
        for width in range(2, cells.widest + 1):
            splits = cells.splits(width)
            # (edge,). The decoder orders children as the target does, and a grammar as the source does.
            first, second, inverted = splits.first.view(-1), splits.second.view(-1), splits.merges.inverted
            left, right = torch.where(inverted, second, first), torch.where(inverted, first, second)
            edges = Edges(splits.parent, left, right, inverted)
            levels.append((cells.of_width(width), edges if inversions else edges[pick(~inverted)]))
        self.graph = Hypergraph(levels, cells.goals)
        self.penalties = torch.zeros_like(base, dtype=torch.float32)  # (cell,)
        if crossings is not None:
            self.penalties += CROSSING * crossings.at(self.start, (self.end - self.start - 1).clamp(min=0))

    def parse(self, grammar: Monolingual, semiring: ScalarSemiring) -> Parsing:
        """Parse the sentences: all derivations under `SUM`, or the best of each under `MAX`."""
        leaves = grammar.words.new_full((len(self.start), len(grammar.start)), IMPOSSIBLE)
        leaves[self._words] = take(grammar.words, take(self.sentences.values, self.start[self._words]))
        return inside_outside(self.graph, leaves, grammar.rules, grammar.start, semiring, self.penalties)

    def best_nodes(self, grammar: Monolingual) -> Nodes:
        """The CKY parses, for a grammar `without_orientation`."""
        usage = self.parse(grammar, MAX).usage
        edges, symbol = self.graph.edges[pick(usage.edges > 0)], usage.items.argmax(1)
        cuts = take(self.start, edges.parent), take(self.end, edges.left), take(self.end, edges.parent)
        return Nodes(*cuts, *(take(symbol, each) for each in (edges.parent, edges.left, edges.right)))

    def for_agenda(self) -> list[tuple[list[int], dict[tuple[int, int], float]]]:
        """For an `AStarParser`: the words of each sentence, and its spans with their penalties."""
        spans: list[dict[tuple[int, int], float]] = [{} for _ in range(len(self.sentences))]
        columns = (each.tolist()[1:] for each in (*self._spans.columns()[:3], self.penalties))
        for sentence, start, end, penalty in zip(*columns, strict=True):
            spans[sentence][start, end] = penalty
        return list(zip(self.sentences.tolist(), spans, strict=True))
