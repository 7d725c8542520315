"""Making a network's translations copy each unknown word and each protected span exactly once."""

import zlib
from collections.abc import Iterable

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, first_with_same_key
from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.corpus.raw.tokens import stand_in_of
from lmsmt.corpus.vocabulary import UNKNOWN

ORDINARY, UNKNOWN_WORD, NO_ORIGIN = 0, 1, -1


def kinds_of(words: Iterable[str]) -> list[int]:
    """For each word, ORDINARY, or a number that is the same for all spellings of one stand-in."""
    return [2 + zlib.crc32(name.encode()) if (name := stand_in_of(word)) else ORDINARY for word in words]


def with_copies(source_kinds: Ragged, copies: Ragged, text: Ragged, kinds: Tensor) -> tuple[Ragged, Tensor]:
    """The mended `text`, and for each of its words the source position that it copies, or NO_ORIGIN.

    The first two have a row for each translation: the kinds of its source words, and their ids as copies.
    `kinds: (word,)` are those of `text`. The places for one kind take its source words in order. A place too
    many is dropped, and a word without one goes where it stands in the source, in proportion.
    """
    needed, places = pick(source_kinds.values != ORDINARY), pick(kinds != ORDINARY)
    wanted, offered = equal_pairs(
        _numbered(take(source_kinds.rows, needed), take(source_kinds.values, needed)),
        _numbered(take(text.rows, places), take(kinds, places)),
    )
    left_over = take(needed, pick(count(wanted, len(needed)) == 0))
    needed, places = take(needed, wanted), take(places, offered)
    origins = torch.full_like(kinds, NO_ORIGIN).index_copy_(0, places, take(source_kinds.positions, needed))
    written = take(text.values, places)  # A stand-in keeps the spacing that the network chose.
    words = text.values.index_copy(0, places, written.where(written != UNKNOWN, take(copies.values, needed)))
    kept = pick((kinds == ORDINARY) | (origins != NO_ORIGIN))

    row, position = take(source_kinds.rows, left_over), take(source_kinds.positions, left_over)
    before = position * take(text.lengths, row) // take(source_kinds.lengths, row)
    rows = torch.cat([row, take(text.rows, kept)])
    order = ((rows << 32) + torch.cat([before, take(text.positions, kept)])).argsort(stable=True)
    words = take(torch.cat([take(copies.values, left_over), take(words, kept)]), order)
    return Ragged(words, prefix_sums(count(rows, len(text)))), take(
        torch.cat([position, take(origins, kept)]), order
    )


def _numbered(rows: Tensor, kinds: Tensor) -> Tensor:
    """A key for the row, the kind, and how many of that kind came before in the row."""
    keys, order = append(rows, kinds).sort(stable=True)
    ranks = torch.arange(len(keys), device=keys.device) - first_with_same_key(keys)
    return torch.empty_like(keys).scatter_(0, order, append(keys, ranks))
