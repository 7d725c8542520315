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
    """`text` with each needed copy made once, and the source position that each word copies, or NO_ORIGIN.

    `source_kinds` and `copies` have a row for each translation: the kinds of its source words, and their ids
    as copies. `kinds: (word,)` are those of `text`. The places for one kind take its source words in order. A
    place too many is dropped, and a word without one goes where it stands in the source, in proportion.
    """
    # Match the n-th source word of a kind with the n-th place for that kind in its translation.
    needed = pick(source_kinds.values != ORDINARY)
    places = pick(kinds != ORDINARY)
    wanted, offered = equal_pairs(
        _numbered(take(source_kinds.rows, needed), take(source_kinds.values, needed)),
        _numbered(take(text.rows, places), take(kinds, places)),
    )
    left_over = take(needed, pick(count(wanted, len(needed)) == 0))  # Source words without a place.
    matched, filled = take(needed, wanted), take(places, offered)  # (match,): the source word, and its place

    # (word,) of `text`: write the copies into their places, and drop the places that got none.
    origins = torch.full_like(kinds, NO_ORIGIN).index_copy_(0, filled, take(source_kinds.positions, matched))
    written = take(text.values, filled)  # A stand-in keeps the spacing that the network chose.
    words = text.values.index_copy(0, filled, written.where(written != UNKNOWN, take(copies.values, matched)))
    kept = pick((kinds == ORDINARY) | (origins != NO_ORIGIN))

    # (left over,): each goes before the target word that stands where it does, in proportion.
    row, position = take(source_kinds.rows, left_over), take(source_kinds.positions, left_over)
    before = position * take(text.lengths, row) // take(source_kinds.lengths, row)

    # Sort all words by row and position. Those left over are listed first, and so win ties.
    rows = torch.cat([row, take(text.rows, kept)])
    order = _place_key(rows, torch.cat([before, take(text.positions, kept)])).argsort(stable=True)
    all_words = take(torch.cat([take(copies.values, left_over), take(words, kept)]), order)
    all_origins = take(torch.cat([position, take(origins, kept)]), order)
    return Ragged(all_words, prefix_sums(count(rows, len(text)))), all_origins


def _numbered(rows: Tensor, kinds: Tensor) -> Tensor:
    """`(word,)`: a key for each word's row, its kind, and how many of that kind came before in the row."""
    keys, order = append(rows, kinds).sort(stable=True)
    ranks = torch.arange(len(keys), device=keys.device) - first_with_same_key(keys)
    return torch.empty_like(keys).scatter_(0, order, append(keys, ranks))


def _place_key(rows: Tensor, positions: Tensor) -> Tensor:
    """A key that sorts words by their row, and then by their position in it."""
    return (rows << 32) + positions
