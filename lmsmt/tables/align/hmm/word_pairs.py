"""Numbering the pairs of a source word and a target word that meet in some sentence pair."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.io.spilling.sorting import sorted_groups
from lmsmt.base.io.spilling.spool import bulk_zeros, spool
from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.groups import distinct, split_by_cost
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.packing import pack, unpack
from lmsmt.base.tensors.ragged import runs

_CELLS_AT_ONCE = 200_000

Shape = tuple[int, int, int]
"""The sentences of a batch, and the padded lengths of their source and of their target."""


@dataclass(frozen=True)
class _Rows(Record):
    """Source tokens, each of which has a row of cells: one for each token of its padded target sentence."""

    word: Tensor  # (row,)
    token: Tensor  # (row,): its place in the source text
    start: Tensor  # (row,): where its target sentence starts in the target text
    width: Tensor  # (row,)


def number_pairs(source: Tensor, target: Tensor, shapes: Sequence[Shape]) -> tuple[Tensor, Tensor]:
    """`(cell,)`: the id of the word pair in each cell of each batch, and `(pair, 2)`: the words of each id.

    `source` and `target` are `(token,)`, on the CPU: the padded batches, flattened and laid end to end.
    Ids go by source word, and then by first occurrence. The rare pairs of a sentence are thus neighbours in
    any table of pairs, and a pass over the batches moves steadily through each word's part of it.
    """
    places = bulk_zeros(len(source), torch.int64, source.device)  # Where each token's row lies in `by_word`.
    by_word, pairs = spool(_numbered(sorted_groups(_rows(source, shapes), "word"), target, places))
    tokens = places.split([sentences * length for sentences, length, _ in shapes])
    rows = (by_word.unfold(0, shape[2], 1)[starts] for starts, shape in zip(tokens, shapes, strict=True))
    return spool(each.flatten() for each in rows), pairs


def _rows(source: Tensor, shapes: Sequence[Shape]) -> Iterator[_Rows]:
    """The rows of each batch."""
    source_start = target_start = 0
    for sentences, length, width in shapes:
        token = torch.arange(sentences * length, device=source.device)
        words = source[source_start : source_start + len(token)].int()
        starts = target_start + token // length * width
        yield _Rows(words, source_start + token, starts, torch.full_like(words, width))
        source_start += sentences * length
        target_start += sentences * width


def _numbered(parts: Iterator[_Rows], target: Tensor, places: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """The `(cell,)` ids of rows that come by word, and the `(pair, 2)` words of the new ids, in pieces.

    `places: (token,)` is filled with where each row starts among all the cells.
    """
    cells = pairs = 0
    word_count = int(target.max()) + 1
    known = places.new_zeros(0)  # (pair,): the keys of the last word's pairs. Its rows may go on.
    for part in parts:
        rows = torch.stack([part.word.long(), part.start, part.width.long()])  # (3, row)
        places[part.token] = cells + rows[2].cumsum(0) - rows[2]
        cells += int(rows[2].sum())
        for chosen in split_by_cost(torch.arange(len(part), device=target.device), rows[2], _CELLS_AT_ONCE):
            ids, keys = number_cells(known, rows[:, chosen].contiguous(), target, word_count)
            yield ids + (pairs - len(known)), torch.stack(unpack(keys[len(known) :]), dim=1).int()
            pairs += len(keys) - len(known)
            known = take(keys, pick(unpack(keys)[0] == rows[0, chosen[-1]]))


@has_kernel("lmsmt.tables.align.hmm.compiled")
def number_cells(known: Tensor, rows: Tensor, target: Tensor, word_count: int) -> tuple[Tensor, Tensor]:
    """`(cell,)`: each cell's place among the distinct pairs, and `(pair,)`: their packed words.

    `rows: (3, row)` has the source word, the start in `target` and the width of each row, and comes by word.
    The pairs begin with `known: (pair,)`, which are of one word that is not above those. The others follow
    by first occurrence. All words of `target` are below `word_count`.
    """
    words, starts, widths = rows
    keys = torch.cat([known, pack(words.repeat_interleave(widths), take(target, runs(starts, widths)))])
    first, ids = distinct(keys)
    return ids[len(known) :].int(), take(keys, first)
