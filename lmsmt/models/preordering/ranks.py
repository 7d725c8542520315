"""The order that word links ask for, and how near another order comes to it (section 4)."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import torch

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.scans import running_max, running_min_from_end
from lmsmt.tables.align.links import AlignedBitext

_BEYOND = 2**20  # Above any position.


def target_ranks(pairs: AlignedBitext, attach: str) -> Ragged:
    """Each source word's rank, from 1. A word without a link goes with its neighbour on the side `attach`.

    Words tie unless the first and the last link of one are no later than the other's, and one is earlier.
    """
    source, (ends, _) = pairs.source, pairs.linked_words()
    size, places = len(source.values), pairs.links.values[:, 1]
    # (word,): the first and the last target position that each word is linked to.
    first, last = -maximum(ends, -places, size, -_BEYOND), maximum(ends, places, size, -1)
    # (word,): the host, which is the word itself or else the nearest linked one of its sentence.
    index = torch.arange(size, device=ends.device)
    before = running_max(index.masked_fill(last < 0, -1))
    after = running_min_from_end(index.masked_fill(last < 0, size))
    has_before, has_after = before >= index - source.positions, after < index + source.remaining
    goes_left = has_before & (~has_after if attach == "right" else True)
    host = torch.where(goes_left, before, torch.where(has_after, after, index))

    # Sort each sentence by its hosts' links. The rank rises wherever two neighbours do not tie.
    keys, order = ((source.rows << 42) + (take(first, host) << 21) + take(last, host) + 1).sort(stable=True)
    last = keys & (2**21 - 1)
    rises = (last >= last.roll(1)) & (keys != keys.roll(1))
    steps = rises.cumsum(0)
    ranks = 1 + steps - take(steps, index - source.positions)
    return source.with_values(torch.empty_like(ranks).scatter_(0, order, ranks))


def losses(ranks: Sequence[int]) -> tuple[int, int]:
    """The losses of words with these ranks: the pairs in the wrong order, and the breaks between chunks."""
    wrong = sum(first > second for first, second in combinations(ranks, 2))
    breaks = sum(second - first not in (0, 1) for first, second in pairwise([0, *ranks, max(ranks) + 1]))
    return wrong, breaks


def accuracies(sentences: Sequence[Sequence[int]]) -> dict[str, float]:
    """Kendall's tau and the chunk score in percent, from the losses summed over sentences of ranks."""
    wrong = breaks = comparisons = seams = 0
    for ranks in filter(None, sentences):
        own = losses(ranks)
        wrong, breaks, seams = wrong + own[0], breaks + own[1], seams + len(ranks) + 1
        comparisons += sum(first != second for first, second in combinations(ranks, 2))
    return {"tau": 100 - 100 * wrong / max(comparisons, 1), "chunk": 100 - 100 * breaks / max(seams, 1)}
