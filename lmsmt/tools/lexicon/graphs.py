"""The words of one language, and how strongly each is tied to the others (section 3.1)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

CELLS_AT_ONCE = 20_000_000


@dataclass(frozen=True)
class Text:
    """A corpus as ids. Rare words and the gaps between lines are -1."""

    ids: dict[str, int]
    tokens: NDArray

    @classmethod
    def of(cls, sentences: Sequence[Sequence[str]], min_count: int, most: int, gap: int) -> "Text":
        """Encode `sentences` with their `most` frequent words, and with `gap` tokens after each line."""
        counts = Counter(word for words in sentences for word in words)
        ids = {word: id for id, (word, count) in enumerate(counts.most_common(most)) if count >= min_count}
        tokens = (id for words in sentences for id in [*(ids.get(word, -1) for word in words), *[-1] * gap])
        return cls(ids, np.fromiter(tokens, np.int32))

    def neighbors(self, distance: int) -> sparse.csr_array:
        """`(word, word)`: how often the second stands so far after the first."""
        first, second = self.tokens[:-distance], self.tokens[distance:]
        kept = (first >= 0) & (second >= 0)
        return sparse.csr_array(
            (np.ones(kept.sum(), np.float32), (first[kept], second[kept])), shape=(len(self.ids),) * 2
        )


def cooccurrence_graph(text: Text, window: int) -> sparse.csr_array:
    """`(word, word)`: the associations within `window` words on either side."""
    counts = sum(map(text.neighbors, range(2, window + 1)), text.neighbors(1))
    return _without_loops(_association(counts + counts.T))


def context_vectors(text: Text, window: int) -> list[sparse.csr_array]:
    """For each position within `window` words on either side, the `(word, word)` associations there."""
    after = [_association(text.neighbors(distance)) for distance in range(1, window + 1)]
    return [*after, *(each.T.tocsr() for each in after)]


def similarity_graph(text: Text, window: int, edges: int) -> sparse.csr_array:
    """`(word, word)`: the cosines of context vectors. An edge stays if it is among the best of either end."""
    vectors = unit_rows(sparse.hstack(context_vectors(text, window), format="csr"))
    others, parts = vectors.T.tocsr(), []
    for rows in chunks(len(text.ids), len(text.ids)):
        cosines = (vectors[rows] @ others).toarray()
        cosines[np.arange(len(cosines)), np.arange(len(text.ids))[rows]] = 0
        place = max(len(text.ids) - edges, 0)
        parts.append(sparse.csr_array(cosines * (cosines >= np.partition(cosines, place)[:, place, None])))
    graph = sparse.vstack(parts, format="csr")
    return graph.maximum(graph.T)


def unit_rows(table: sparse.csr_array) -> sparse.csr_array:
    return sparse.diags_array(1 / np.sqrt(table.power(2).sum(1)).clip(min=1e-12)) @ table


def chunks(size: int, width: int) -> Iterator[slice]:
    """Cut `size` rows or columns into slices, for each of which a dense table of `width` fits in memory."""
    step = 1 + CELLS_AT_ONCE // max(width, 1)
    return (slice(start, start + step) for start in range(0, size, step))


def _association(counts: sparse.csr_array) -> sparse.csr_array:
    """Positive pointwise mutual information, discounted for rare pairs (Pantel and Lin 2002)."""
    cells, first, second = counts.tocoo(), counts.sum(1), counts.sum(0)
    ends = first[cells.row], second[cells.col]
    information = np.log(cells.data * counts.sum() / ends[0] / ends[1]).clip(min=0)
    rarer = np.minimum(*ends)
    cells.data = information * cells.data / (cells.data + 1) * rarer / (rarer + 1)
    cells.eliminate_zeros()
    return cells.tocsr()


def _without_loops(graph: sparse.csr_array) -> sparse.csr_array:
    return graph - sparse.diags_array(graph.diagonal())
