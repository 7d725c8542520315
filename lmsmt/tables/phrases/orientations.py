"""How phrase pairs stand to their neighbours: counted in a corpus, or read from a table of Moses'."""

import math
from itertools import islice
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.escaping import unescape
from lmsmt.base.io.spilling.sorting import count_keys
from lmsmt.base.io.text import describe, split_tokens, stream_lines
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import unsigned
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import pair_keys
from lmsmt.tables.phrases.moses_table import LOG_FLOOR

MONOTONE, SWAP, JUMP_BACK, JUMP_AHEAD = range(4)
CLASSES = {"msd": (0, 1, 2, 2), "mslr": (0, 1, 2, 3), "monotonicity": (0, 1, 1, 1), "leftright": (0, 1, 1, 0)}
"""For each of Moses' sets of orientations, the class of those four."""

_WORDS_PER_CHUNK, _LINES_PER_CHUNK = 50_000, 100_000
_EVENTS = 8  # Two sides with four orientations each. A key leaves room for them in its low bits.


def orientation(last_start: Tensor, last_end: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """How each source span stands to the one that was translated before it."""
    jump = JUMP_BACK + (start > last_end).long()
    return jump.masked_fill(end == last_start, SWAP).masked_fill(start == last_end, MONOTONE)


def orientation_keys(source: Ragged, target: Ragged | None) -> Tensor:
    """`(pair,)`: what a table knows each phrase pair by, or each source phrase."""
    target = source.ranges(source.offsets[1:], source.offsets[1:]) if target is None else target
    return unsigned(pair_keys(source, target)) // _EVENTS


def count_orientations(corpus: AlignedBitext, max_length: int, by_pair: bool) -> tuple[Tensor, Tensor]:
    """The distinct `(pair,)` keys, and `(pair, side, orientation)` counts. The backward side comes first."""
    chunks = progress(list(corpus.source.chunks(_WORDS_PER_CHUNK)), "Orientations", "chunk")
    events, counts = count_keys(_events(corpus[rows], max_length, by_pair) for rows in chunks)
    keys, pair = (events // _EVENTS).unique_consecutive(return_inverse=True)
    table = torch.zeros(len(keys) * _EVENTS, device=keys.device)
    return keys, table.index_copy_(0, pair * _EVENTS + events % _EVENTS, counts.float()).view(-1, 2, 4)


def _events(corpus: AlignedBitext, max_length: int, by_pair: bool) -> Tensor:
    """Orientations by the links at a block's corners. The corners of the sentence pair count as linked."""
    blocks = widen_targets(corpus, find_blocks(corpus, max_length), max_length)
    source, target = corpus.source, corpus.target
    keys = orientation_keys(
        source.ranges(blocks.source_start, blocks.source_end),
        target.ranges(blocks.target_start, blocks.target_end) if by_pair else None,
    )
    # Two more places around each sentence hold its corners.
    shift = 2 * torch.arange(len(corpus), device=keys.device) + 1
    sources, targets = (
        torch.cat(
            [ends + take(shift, corpus.links.rows), side.offsets[:-1] + shift - 1, side.offsets[1:] + shift]
        )
        for ends, side in zip(corpus.linked_words(), (source, target), strict=True)
    )
    links = ((targets << 32) + sources).sort().values
    blocks = Blocks(
        *(each + take(shift, take(source.rows, blocks.source_start)) for each in blocks.columns())
    )

    def judge(word: Tensor, straight: Tensor, swapped: Tensor, is_ahead: Tensor) -> Tensor:
        one, other = (find_sorted(links, (word << 32) + each)[1] for each in (straight, swapped))
        return (
            (JUMP_BACK + is_ahead.long()).masked_fill(other & ~one, SWAP).masked_fill(one & ~other, MONOTONE)
        )

    # The nearest links before and after a block's target tell which way a jump goes.
    earlier = take(links, torch.searchsorted(links, blocks.target_start << 32) - 1) & 0xFFFFFFFF
    later = take(links, torch.searchsorted(links, blocks.target_end << 32)) & 0xFFFFFFFF
    left, right = blocks.source_start - 1, blocks.source_end
    backward = judge(blocks.target_start - 1, left, right, earlier <= left)
    forward = judge(blocks.target_end, right, left, later >= right)
    return torch.cat([keys * _EVENTS + backward, keys * _EVENTS + 4 + forward])


def read_orientations(
    path: Path, encoding: str | None, vocabularies: Vocabularies, size: int, by_pair: bool
) -> tuple[Tensor, Tensor]:
    """The distinct `(pair,)` keys of a reordering table, and its `(pair, size)` log probabilities."""
    lines = enumerate(progress(stream_lines(path, encoding), "Reordering table", "line"), 1)
    keys, scores = [], []
    while chunk := list(islice(lines, _LINES_PER_CHUNK)):
        entries = (
            _entry(line, size, by_pair, f"{describe(path)}, line {number}") for number, line in chunk if line
        )
        known = [
            (ids, values)
            for source, target, values in entries
            if all(map(all, ids := (vocabularies.source.ids(source), vocabularies.target.ids(target))))
        ]
        source, target = (Ragged.from_lists(ids[side] for ids, _ in known) for side in (0, 1))
        keys.append(orientation_keys(source, target))
        scores.append(
            torch.tensor([values for _, values in known], dtype=torch.float64, device="cpu").view(-1, size)
        )
    require(sum(map(len, keys)) > 0, f"{describe(path)} holds no phrase pair of this system. Check the path.")
    first, _ = distinct(torch.cat(keys))
    return take(torch.cat(keys), first), take(torch.cat(scores), first).log().clamp(min=LOG_FLOOR).float()


def _entry(line: str, size: int, by_pair: bool, where: str) -> tuple[list[str], list[str], list[float]]:
    *sides, numbers = (split_tokens(field.strip(" ")) for field in line.split("|||"))
    if len(sides) != 1 + by_pair or not sides[0]:
        shape = "source ||| target ||| scores" if by_pair else "source ||| scores"
        raise LmsmtError(f"{where}: this is no line of a reordering table. Write it as: {shape}")
    try:
        values = list(map(float, numbers))
    except ValueError:
        raise LmsmtError(f"{where}: a score is not a number. Write the scores in the last field.") from None
    require(
        len(values) == size, f"{where}: there are {len(values)} scores, and this type of model has {size}."
    )
    require(
        all(0 <= value < math.inf for value in values),
        f"{where}: a score is negative or not finite. Write probabilities, not their logarithms.",
    )
    return list(map(unescape, sides[0])), list(map(unescape, sides[1] if by_pair else ())), values
