"""Links that are known beforehand, as those between a protected span and its copy are."""

from dataclasses import replace

import torch

from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.tables.align.links import AlignedBitext

_WORDS_PER_CHUNK = 200_000


def with_pinned(pairs: AlignedBitext, pinned: Ragged) -> Ragged:
    """The links of `pairs`, sorted, with `pinned` in the place of all that their words had."""
    return spool(_pin(pairs[rows], pinned[rows]) for rows in pairs.source.chunks(_WORDS_PER_CHUNK))


def _pin(pairs: AlignedBitext, pinned: Ragged) -> Ragged:
    known = replace(pairs, links=pinned).linked_words()
    found = pairs.linked_words()
    free = pick(~(torch.isin(found[0], known[0]) | torch.isin(found[1], known[1])))
    source, target = (torch.cat([take(own, free), more]) for own, more in zip(found, known, strict=True))
    order = ((source << 32) + target).argsort()
    source, target = take(source, order), take(target, order)
    links = torch.stack([take(pairs.source.positions, source), take(pairs.target.positions, target)], dim=1)
    return Ragged.from_lengths(links, count(take(pairs.source.rows, source), len(pairs)))
