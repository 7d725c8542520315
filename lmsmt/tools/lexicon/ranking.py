"""Propagating the seeds through each graph, and comparing words by what reaches them (sections 3.2 and
3.3)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.tools.lexicon.graphs import Text, chunks, context_vectors, cooccurrence_graph, similarity_graph


@dataclass(frozen=True)
class LexiconConfig:
    """How words are compared across the languages."""

    method: str = "similarity"
    """similarity or cooccurrence propagates the seeds through that graph. direct matches contexts
    without one."""
    window: int | None = None
    """The words on either side that count as context. Unset, it is 5 for cooccurrence, and else 3."""
    edges: int = 300
    """How many neighbours a word keeps in the similarity graph."""
    iterations: int = 10
    """Steps of propagation."""
    center: bool = True
    """Subtract the mean of all words before taking cosines. The paper does not."""
    min_count: int = 10
    """Rarer words are left out."""
    vocabulary: int = 50_000
    """The most words of each language."""

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("similarity", "cooccurrence", "direct"))
        require_at_least(
            1,
            window=self.window,
            edges=self.edges,
            iterations=self.iterations,
            min_count=self.min_count,
            vocabulary=self.vocabulary,
        )

    @property
    def reach(self) -> int:
        return self.window or (5 if self.method == "cooccurrence" else 3)


def propagate(graph: sparse.csr_array, seeds: NDArray, iterations: int) -> NDArray:
    """`(word, seed)`: each word's distribution over the distinct `seeds: (seed,)`, which keep their own."""
    totals = graph.sum(1)
    is_fixed = totals <= 0
    is_fixed[seeds] = True
    steps = (
        sparse.diags_array(~is_fixed / totals.clip(min=1e-12)) @ graph + sparse.diags_array(1.0 * is_fixed)
    ).astype(np.float32)
    shares = np.full((len(totals), len(seeds)), 1 / len(seeds), np.float32)
    shares[seeds] = np.eye(len(seeds))
    for columns in chunks(len(seeds), len(totals)):
        for _ in range(iterations):
            shares[:, columns] = steps @ shares[:, columns]
    return shares


def word_vectors(text: Text, seeds: NDArray, config: LexiconConfig) -> NDArray:
    """`(word, dimension)`, of length 1. `seeds: (pair,)` are this language's words of the seed pairs."""
    if config.method == "direct":
        vectors = sparse.hstack([each[:, seeds] for each in context_vectors(text, config.reach)]).toarray()
    else:
        is_similarity = config.method == "similarity"
        graph = (
            similarity_graph(text, config.reach, config.edges)
            if is_similarity
            else cooccurrence_graph(text, config.reach)
        )
        distinct, columns = np.unique(seeds, return_inverse=True)
        vectors = propagate(graph, distinct, config.iterations)[:, columns]
    if config.center:
        vectors -= np.delete(vectors, seeds, 0).mean(0) if len(set(seeds)) < len(vectors) else 0
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12)


def rank_translations(
    texts: Sequence[Text],
    seeds: Sequence[Sequence[str]],
    queries: Sequence[str],
    size: int,
    config: LexiconConfig,
) -> Iterator[list[tuple[str, float]]]:
    """For each query, the best `size` target words with their cosines. The `texts` know all these words."""
    source, target = (
        word_vectors(text, np.array([text.ids[pair[side]] for pair in seeds]), config)
        for side, text in enumerate(texts)
    )
    words, ids = list(texts[1].ids), [texts[0].ids[each] for each in queries]
    for rows in chunks(len(ids), len(words)):
        for cosines in source[ids[rows]] @ target.T:
            best = np.argpartition(-cosines, min(size, len(words)) - 1)[:size]
            yield [(words[at], float(cosines[at])) for at in sorted(best, key=lambda at: (-cosines[at], at))]
