"""Adding to a sampler's phrase pairs the words without a link that often stand beside them.

A derivation joins such a word to one neighbour only. Many pairs that drop a particle or insert an article are
therefore missing from what the sampler memorises.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.tables.phrases.extract import pair_keys
from lmsmt.tables.phrases.memory import Memory
from lmsmt.tables.phrases.table import MAX_PHRASE_LENGTH, PhraseTable


def widened(memory: Memory, consistent: PhraseTable, min_count: int) -> Memory:
    """`memory`, and the `consistent` pairs that are one of its pairs with unlinked words at their edges.

    Such a pair must occur `min_count` times. It gets its core's probability, times the share of the core's
    occurrences that it has.
    """
    pairs = consistent.translations
    rows = pick(pairs.count >= min_count)
    sources, pairs = (
        consistent.sources[take(torch.repeat_interleave(consistent.offsets.diff()), rows)],
        pairs[rows],
    )
    keys, known = pair_keys(sources, pairs.words), pair_keys(memory.source, memory.target)
    ends = pairs.links.with_values(pairs.links.values.long())
    cores = pair_keys(_linked_part(sources, ends, 0), _linked_part(pairs.words, ends, 1))

    # (new pair,): its row of `pairs`, its core's row of `memory`, and its share.
    new = pick(~torch.isin(keys, known))
    own, core = equal_pairs(take(cores, new), known)
    own = take(new, own)
    seen, tight = equal_pairs(take(cores, own), keys)
    pairs, occurrences = (
        pairs[own],
        count(seen, len(own)).index_copy_(0, seen, take(pairs.count, tight).long()),
    )
    share, inner = pairs.count / occurrences.maximum(pairs.count), memory[core]
    more = Memory(
        sources[own],
        pairs.words,
        pairs.links,
        pairs.scores[:, [1, 3]].exp(),
        pairs.count,
        inner.mass * share,
        inner.novel * share,
        inner.posterior,
        inner.fallback,
    )
    return Memory.concatenate([memory, more])


def _linked_part(phrases: Ragged, links: Ragged, side: int) -> Ragged:
    """Each phrase from its first to its last word with one of the `links`, of which it is that `side`."""
    positions: Tensor = links.values[:, side]
    first = -maximum(links.rows, -positions, len(phrases), -MAX_PHRASE_LENGTH)
    last = maximum(links.rows, positions, len(phrases), 0)
    return phrases.ranges(phrases.offsets[:-1] + first, phrases.offsets[:-1] + last + 1)
