"""How often the translations in a forest have each target word."""

import torch

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.packing import pack
from lmsmt.base.tensors.record import map_columns
from lmsmt.search.forest.distribution import Distribution
from lmsmt.search.forest.hypergraph import NO_OPTION, Edges, Forest


def word_marginals(forest: Forest, sharpness: float) -> list[dict[str, float]]:
    """For each sentence, each word's expected count under the softmax of `sharpness` times the totals."""
    # A derivation's total lies below the best by the sum of its edges' gaps, so those serve as their scores.
    with torch.inference_mode(False):
        levels = [map_columns(torch.clone, each) for each in forest.edges() if len(each)]
        edges = Edges.concatenate(levels)
        marginals = Distribution(levels, -sharpness * edges.viterbi_gap, forest.roots.clone()).marginals

    # Each word of an edge's option gets the edge's marginal.
    rows = pick(edges.step.option != NO_OPTION)
    step = edges.step[rows]
    words = forest.options.target.words[step.option]
    sentence = take(take(forest.spans.sentence, step.cell), words.rows)
    first, kind = distinct(pack(sentence, words.values))
    counts = marginals.new_zeros(len(first)).index_add_(0, kind, take(take(marginals, rows), words.rows))

    source = forest.source
    spellings = [*source.target_words, *source.new_words]
    found: list[dict[str, float]] = [{} for _ in range(len(source))]
    for row, word, count in zip(
        take(sentence, first).tolist(), take(words.values, first).tolist(), counts.tolist(), strict=True
    ):
        found[row][spellings[word]] = count
    return found
