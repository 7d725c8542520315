"""Parsing sentence pairs with a grammar, and estimating it again from the parses (section 3.2)."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.semirings import IMPOSSIBLE, MAX, ScalarSemiring
from lmsmt.models.itg.bispans import Bispans
from lmsmt.models.itg.forest import BiparseForest
from lmsmt.models.itg.grammar import Grammar
from lmsmt.models.itg.inside_outside import Edges, Parsing, inside_outside
from lmsmt.tables.align.word_translations import NULL


@dataclass(frozen=True)
class Biparses:
    """The best derivation of each pair of a forest."""

    nodes: Bispans  # Children before their parents.
    edges: Edges  # Of `nodes`, in the same order.
    leaves: Tensor  # (leaf,): rows of `nodes`

    def links(self, pairs: int) -> Ragged:
        """The sorted word links of each of the `pairs`: one for each lexical rule that has both words."""
        leaves = self.nodes[self.leaves]
        leaves = leaves[pick(leaves.source_length * leaves.target_length > 0)]
        leaves = leaves[((leaves.sentence << 32) + leaves.source_start).argsort()]
        links = torch.stack([leaves.source_start, leaves.target_start], dim=1)
        return Ragged.from_lengths(links, count(leaves.sentence, pairs))


def leaf_words(forest: BiparseForest) -> tuple[Tensor, Tensor, Tensor]:
    """The items that a lexical rule can give, and their source and target word, each `(leaf,)`."""
    rows = pick((forest.items.source_length <= 1) & (forest.items.target_length <= 1))
    items = forest.items[rows]
    source, target = (
        side.at(items.sentence, start * length).masked_fill(length == 0, NULL)
        for side, start, length in (
            (forest.pairs.source, items.source_start, items.source_length),
            (forest.pairs.target, items.target_start, items.target_length),
        )
    )
    return rows, source, target


def biparse(grammar: Grammar, forest: BiparseForest, semiring: ScalarSemiring) -> Parsing:
    """Parse sentence pairs: all derivations under `SUM`, or the Viterbi derivation of each under `MAX`."""
    rows, source, target = leaf_words(forest)
    leaves = grammar.words.new_full((len(forest.items), len(grammar.start)), IMPOSSIBLE)
    leaves.index_copy_(0, rows, grammar.lexical(source, target))
    return inside_outside(forest.graph, leaves, grammar.rules, grammar.start, semiring)


def best_biparses(grammar: Grammar, forest: BiparseForest) -> Biparses:
    """The Viterbi derivations."""
    usage = biparse(grammar, forest, MAX).usage
    is_used = usage.items.sum(1) > 0
    rows, edges = is_used.cumsum(0) - 1, forest.graph.edges[pick(usage.edges > 0)]
    return Biparses(
        forest.items[pick(is_used)],
        Edges(take(rows, edges.parent), take(rows, edges.left), take(rows, edges.right), edges.inverted),
        take(rows, pick(usage.leaves.sum(1) > 0)),
    )


def expected_counts(
    grammar: Grammar, forests: Iterable[BiparseForest], semiring: ScalarSemiring
) -> tuple[Grammar, float]:
    """The counts of equations 3.2 to 3.4, or under `MAX` of 3.1, and the log likelihood of the pairs."""
    counts, likelihoods = grammar.no_counts(), list[Tensor]()
    for forest in forests:
        parsing = biparse(grammar, forest, semiring)
        rows, source, target = leaf_words(forest)
        usage = parsing.usage
        counts.start.add_(take(usage.items, forest.graph.roots).sum(0))
        counts.rules.score.add_(usage.rules)
        counts.words.index_add_(0, source, take(usage.leaves, rows))
        counts.translations.index_add_(0, grammar.find(source, target)[0], take(usage.leaves, rows).sum(1))
        likelihoods.append(parsing.log_likelihood)
    return counts, float(torch.cat(likelihoods).double().sum())
