"""The prior from how often substrings occur in the same sentence pairs (Neubig et al. 2012, section 5.2)."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import hash_spans, mix
from lmsmt.corpus.bitext import Bitext

DISCOUNT, LEAST_SHARE = 5, 0.1
_SUBSTRINGS_AT_ONCE = 2000


def substring_priors(bitext: Bitext, longest: int) -> tuple[NDArray, NDArray, NDArray]:
    """Three `(pair,)` arrays: the hashes of both substrings, and probabilities that add up to 1."""
    (source_hashes, sources), (target_hashes, targets) = (
        _occurrences(side, longest) for side in (bitext.source, bitext.target)
    )
    source_counts, target_counts, targets = (
        sources.sum(1) - DISCOUNT,
        targets.sum(1) - DISCOUNT,
        targets.T.tocsr(),
    )
    found = [(source_hashes[:0], target_hashes[:0], np.zeros(0))]
    for start in range(0, len(source_hashes), _SUBSTRINGS_AT_ONCE):
        both = (sources[start : start + _SUBSTRINGS_AT_ONCE] @ targets).tocoo()
        source, target, seen = both.row + start, both.col, both.data - DISCOUNT
        shares = seen / source_counts[source], seen / target_counts[target]
        kept = np.minimum(*shares) >= LEAST_SHARE
        found.append(
            (source_hashes[source[kept]], target_hashes[target[kept]], (shares[0] * shares[1])[kept])
        )
    source, target, products = map(np.concatenate, zip(*found, strict=True))
    return source, target, products / products.sum()


def _occurrences(text: Ragged, longest: int) -> tuple[NDArray, csr_array]:
    """The hashes of the frequent substrings, and a `(substring, sentence)` table with a 1 where each occurs.

    As among the nodes of a suffix tree, one is left out if a longer one at its start is in as many sentences.
    """
    columns: list[tuple[Tensor, Tensor]] = []
    # The sentences of the longer one at each place.
    longer = torch.zeros_like(text.values, dtype=torch.int64)
    for starts, hashes in reversed(list(hash_spans(text, longest))):
        sentence = take(text.rows, starts)
        first, kinds = distinct(hashes)
        once = distinct(mix(hashes) + sentence)[0]
        counts = take(take(kinds, once).bincount(minlength=len(first)), kinds)
        is_implied = kinds.bincount(take(longer, starts) == counts, len(first)) > 0
        once = once[take((counts > DISCOUNT) & ~take(is_implied, kinds), once)]
        columns.append((take(hashes, once), take(sentence, once)))
        longer.index_copy_(0, starts, counts)
    hashes, sentence = map(torch.cat, zip(*columns, strict=True))
    hashes, rows = hashes.unique(return_inverse=True)
    return hashes.numpy(), csr_array(
        (np.ones(len(rows), np.int32), (rows, sentence)), (len(hashes), len(text))
    )
