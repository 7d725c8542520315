"""The forests of a whole corpus, batch by batch."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.progress import progress
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import split_by_cost
from lmsmt.corpus.bitext import Bitext
from lmsmt.models.itg.bispans import PruningConfig
from lmsmt.models.itg.forest import BiparseForest, grow_forest
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext

_WORK_PER_BATCH = 600_000  # Summed over the pairs, in about the cube of their length.
_RULES_PER_BATCH = 500  # Parsing takes memory for each item and rule, so more rules mean smaller batches.


@dataclass(frozen=True)
class ForestCorpus:
    """A corpus, cut into the forests of its batches. They are grown whenever they are asked for."""

    corpus: AlignedBitext  # On the CPU.
    pruning: PruningConfig
    device: torch.device
    bracketed: bool = False  # Then the corpus is an `AnnotatedBitext`, whose source trees no item may cross.

    def forests(self, rows: Tensor | None = None, rules: int = 0) -> Iterator[tuple[Tensor, BiparseForest]]:
        """Yield the rows and the forest of each batch, of all pairs or only of `rows: (pair,)`.

        Batches are small enough to be parsed by a grammar of so many `rules`.
        """
        rows = torch.arange(len(self.corpus), device="cpu") if rows is None else rows
        source, target = (take(side.lengths, rows) for side in (self.corpus.source, self.corpus.target))
        order = ((source << 32) + target).argsort(stable=True)
        work = (source * target) ** 2 // (source + target) + 1
        budget = _WORK_PER_BATCH // (1 + rules // _RULES_PER_BATCH)
        batches = split_by_cost(take(rows, order), take(work, order), budget)
        for own in progress(batches, "Biparsing", "batch"):
            pairs = self.corpus[own].to(self.device)
            crossings = _crossings(pairs) if self.bracketed and isinstance(pairs, AnnotatedBitext) else None
            yield (
                own,
                grow_forest(Bitext(pairs.source, pairs.target), _link_grid(pairs), self.pruning, crossings),
            )


def _link_grid(pairs: AlignedBitext) -> Tensor:
    shape = len(pairs), int(pairs.source.lengths.max()), int(pairs.target.lengths.max())
    grid = torch.zeros(shape, device=pairs.links.values.device)
    grid[pairs.links.rows, *pairs.links.values.T] = 1.0
    return grid


def _crossings(pairs: AnnotatedBitext) -> Tensor:
    """`(pair, start, end)`: whether a source span overlaps a constituent."""
    source, table = pairs.source, pairs.trees().matches_and_crossings(None)
    size = int(source.lengths.max()) + 1
    flags = table.values.new_zeros(len(pairs), size, size)
    start = take(source.positions, table.rows)
    flags[take(source.rows, table.rows), start, start + table.positions + 1] = table.values[:, 1]
    return flags
