"""Lexical weights (Koehn, Och and Marcu 2003).

No link leaves a block, so each word's factor is the same in every phrase pair that contains it.
A phrase's weight is then a difference of two prefix sums.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, prefix_sums, take
from lmsmt.base.tensors.groups import count

_NULL = 0


def lexical_prefix_sums(words: Tensor, ends: Tensor, given_words: Tensor, given_ends: Tensor) -> Tensor:
    """`(word + 1,)`: running sums of the log of each word's mean probability, given its linked words.

    `words` and `given_words` are the two sides of a corpus; `ends` and `given_ends` are `(link,)` indices
    into them.
    """
    unlinked = pick(count(ends, len(words)) == 0)
    ends = torch.cat([ends, unlinked])
    given = torch.cat([take(given_words, given_ends), torch.full_like(unlinked, _NULL)])
    _, pair, pair_counts = ((given << 32) + take(words, ends)).unique(return_inverse=True, return_counts=True)
    # A given word without a link generates the null word, which takes its share of the probability.
    idle = take(given_words, pick(count(given_ends, len(given_words)) == 0))
    given_counts = torch.bincount(torch.cat([given, idle]))
    probability = take(pair_counts, pair).double() / take(given_counts, given)
    totals = probability.new_zeros(len(words)).index_add_(0, ends, probability)
    return prefix_sums((totals / count(ends, len(words))).log())
