"""Finding similar sentences, by edit distance and TF-IDF (Watanabe and Sumita 2003)."""

import torch
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import count


def nearest_sentences(queries: Ragged, known: Ragged, limit: int, edit_share: float) -> Tensor:
    """`(query, rank)`: up to `limit` rows of `known`, the most similar first. All is on the CPU."""
    words = int(torch.cat([queries.values, known.values]).max()) + 1
    _, known_words, _ = _distinct_words(known)
    rarity = ((1 + len(known)) / (1 + count(known_words, words))).log() + 1

    def unit_vectors(text: Ragged) -> tuple[Tensor, Tensor, Tensor]:
        rows, ids, counts = _distinct_words(text)
        values = counts * take(rarity, ids)
        norms = values.new_zeros(len(text)).index_add_(0, rows, values.square()).sqrt()
        return rows, ids, values / take(norms, rows)

    rows, ids, values = unit_vectors(queries)
    by_word = values.new_zeros(words, len(queries)).index_put_((ids, rows), values)
    rows, ids, values = unit_vectors(known)
    cosines = values.new_zeros(len(known), len(queries)).index_add_(
        0, rows, take(by_word, ids) * values[:, None]
    )
    likeness = torch.from_numpy(
        cdist(queries.tolist(), known.tolist(), scorer=Levenshtein.normalized_similarity)
    )
    likeness = edit_share * likeness + (1 - edit_share) * cosines.T
    return likeness.argsort(dim=1, descending=True, stable=True)[:, :limit]


def _distinct_words(text: Ragged) -> tuple[Tensor, Tensor, Tensor]:
    """Three `(distinct word of a row,)` tensors: the row, the word and its count there."""
    keys, counts = ((text.rows << 32) + text.values).unique(return_counts=True)
    return keys >> 32, keys & 0xFFFFFFFF, counts
