"""Which pairs of spans the biparser looks at.

Items are found top-down. Each keeps the splits that cut the fewest word links, so every item that is found
can be completed, and a pair of sentences always has a parse.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import pick, take
from lmsmt.corpus.bitext import Bitext
from lmsmt.models.itg.bispans import Bispans, PruningConfig, best_splits
from lmsmt.models.itg.inside_outside import Edges, Hypergraph


@dataclass(frozen=True)
class BiparseForest:
    """The permitted derivations of some sentence pairs."""

    pairs: Bitext
    items: Bispans
    graph: Hypergraph


def grow_forest(
    pairs: Bitext,
    beliefs: Tensor,
    config: PruningConfig,
    source_crossings: Tensor | None = None,
    target_crossings: Tensor | None = None,
) -> BiparseForest:
    """Find the items and edges of `pairs`, pruned by the weights `beliefs: (pair, source, target)` of links.

    The crossings are `(pair, start, end)` flags of the spans that overlap a bracket (equation 2.15).
    """
    # (pair, source + 1, target + 1): the weight of the links before each two positions.
    sums = pad(beliefs.double().cumsum(1).cumsum(2), (1, 0, 1, 0)).float()
    numbering = _Numbering(*sums.shape)
    sentence = torch.arange(len(pairs), device=beliefs.device)
    roots = numbering.keys(
        Bispans(0 * sentence, pairs.source.lengths, 0 * sentence, pairs.target.lengths, sentence)
    )
    # Split the widest pending items, whose halves are then pending in turn.
    pending, found = roots, list[tuple[Tensor, ...]]()
    while len(pending):
        is_widest = numbering.width(pending) == numbering.width(pending.max())
        keys = take(pending, pick(is_widest)).unique()
        items = numbering.items(keys)
        row, left, right, inverted = best_splits(items, sums, config, source_crossings, target_crossings)
        children = numbering.keys(left), numbering.keys(right)
        found.insert(0, (keys, row, *children, inverted))
        pending = torch.cat([take(pending, pick(~is_widest)), *children])

    # Number the items from the narrowest up, and turn the keys of children into those numbers.
    all_keys = torch.cat([keys for keys, *_ in found])  # (item,), sorted
    levels, start = [], 0
    for keys, row, first, second, inverted in found:
        edges = Edges(
            start + row, torch.searchsorted(all_keys, first), torch.searchsorted(all_keys, second), inverted
        )
        levels.append((slice(start, start + len(keys)), edges))
        start += len(keys)
    return BiparseForest(
        pairs, numbering.items(all_keys), Hypergraph(levels, torch.searchsorted(all_keys, roots))
    )


class _Numbering:
    """Packs items into integers that sort by width, and then by sentence."""

    def __init__(self, sentences: int, source_positions: int, target_positions: int) -> None:
        self._sentences = sentences
        self._sizes = source_positions, source_positions, target_positions, target_positions

    def keys(self, items: Bispans) -> Tensor:
        keys = (items.source_length + items.target_length) * self._sentences + items.sentence
        for size, column in zip(self._sizes, items.columns(), strict=False):
            keys = keys * size + column
        return keys

    def width(self, keys: Tensor) -> Tensor:
        return keys // (self._sentences * math.prod(self._sizes))

    def items(self, keys: Tensor) -> Bispans:
        columns = []
        for size in reversed(self._sizes):
            columns.append(keys % size)
            keys = keys // size
        high, low, end, start = columns
        return Bispans(start, end, low, high, keys % self._sentences)
