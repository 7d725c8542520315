"""A phrase table whose entries may be rules with gaps and labels, and finding those in sentences."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.io.atomic import damaged, read_json, write_json
from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.hashing import append, hash_rows, mix, powers
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.tables.phrases.rules.symbols import GAP
from lmsmt.tables.phrases.table import PhraseTable, SpanMatches

OPEN_START, OPEN_END = -1, 2**20
"""The outer end of a gap at the edge of a rule. It is settled only when the rule is applied."""

_PREFIXES, _LABELS = "prefixes.safetensors", "labels.json"
_SOURCES_AT_ONCE = 500_000


@dataclass(frozen=True)
class PatternMatches(SpanMatches):
    """Source sides with gaps, found in sentences. `start` and `end` enclose their words."""

    gaps: Tensor  # (match, 2, 2): the start and the end of each gap in source order, or zeros


@dataclass(frozen=True)
class _Patterns(Record):
    """Words of a sentence with gaps between them. Positions are indices of its batch's words."""

    start: Tensor
    end: Tensor
    hash: Tensor
    symbols: Tensor  # How many there are.
    count: Tensor  # Of the gaps.
    gaps: Tensor  # (pattern, 2, 2), counted from the start of the sentence


@dataclass(frozen=True)
class Grammar(PhraseTable):
    """A table of rules, spelt as in `symbols.py`. `match_patterns` finds the sides that have gaps."""

    prefixes: (
        Tensor  # Sorted hashes of all beginnings that end with a word, without any gap before the first.
    )
    labels: Sequence[str]  # Their names.

    @classmethod
    def of(cls, table: PhraseTable, labels: Sequence[str] = (UNLABELLED,)) -> "Grammar":
        starts = range(0, len(table.sources), _SOURCES_AT_ONCE)
        parts = [_prefixes(table.sources[start : start + _SOURCES_AT_ONCE]) for start in starts]
        prefixes = torch.cat([table.keys[:1], *parts]).unique()  # A look-up needs at least one.
        return cls(**_parts(table), prefixes=prefixes, labels=labels)

    @classmethod
    def load(cls, directory: Path) -> "Grammar":
        labels, tensors = read_json(directory / _LABELS), load_tensors(directory / _PREFIXES)
        if not isinstance(labels, list) or "prefixes" not in tensors:
            raise damaged(directory, "no grammar")
        return cls(**_parts(PhraseTable.load(directory)), prefixes=tensors["prefixes"], labels=labels)

    def save(self, directory: Path) -> None:
        PhraseTable(**_parts(self)).save(directory)
        save_tensors(directory / _PREFIXES, {"prefixes": self.prefixes})
        write_json(directory / _LABELS, list(self.labels))

    def summary(self) -> str:
        with_gaps = int(self.offsets.diff()[self.sources.sum((self.sources.values == GAP).int()) > 0].sum())
        return f"{len(self) - with_gaps} phrase pairs and {with_gaps} rules with gaps"

    def _searched_parts(self) -> dict[str, Any]:
        return {**super()._searched_parts(), "prefixes": self.prefixes}

    def match_patterns(self, sentences: Ragged, span: int) -> PatternMatches:
        """Every place of a source side with gaps that fits into `span` words."""
        inner, found = self._inner_patterns(sentences, span), []
        start, length = take(sentences.positions, inner.start), inner.end - inner.start
        after = take(sentences.remaining, inner.start) - length
        for leads, trails in product((False, True), repeat=2):
            gaps = inner.count + leads + trails
            rows = pick(
                (gaps > 0)
                & (gaps <= 2)
                & (start >= leads)
                & (after >= trails)
                & (length + leads + trails <= span)
            )
            hashes = take(inner.hash, rows)
            gap = torch.full_like(hashes, GAP)
            hashes = hashes + mix(gap) * powers(take(inner.symbols, rows)) if leads else hashes
            side, is_known = find_sorted(self.keys, append(hashes, gap) if trails else hashes)
            known = pick(is_known)
            rows, side = take(rows, known), take(side, known)
            own, low = inner[rows], take(start, rows)
            high, spans = low + take(length, rows), own.gaps
            if leads:
                spans = torch.stack([torch.stack([0 * low + OPEN_START, low], dim=1), spans[:, 0]], dim=1)
            if trails:
                spans = _with_gap(spans, own.count + leads, high, 0 * high + OPEN_END)
            found.append(PatternMatches(take(sentences.rows, own.start), low, high, side, spans))
        return PatternMatches.concatenate(found)

    def _inner_patterns(self, sentences: Ragged, span: int) -> _Patterns:
        """All that start and end with a word, and with which some rule begins."""
        words, remaining = sentences.values, sentences.remaining
        at = torch.arange(len(words), device=words.device)
        single = _Patterns(at, at + 1, mix(words), 0 * at + 1, 0 * at, at.new_zeros(len(at), 2, 2))
        found = [single[pick(find_sorted(self.prefixes, single.hash)[1])]]
        while len(short := found[-1]):
            room = take(remaining, short.start).clamp(max=span) - (short.end - short.start)
            row, skipped = expand(room.where(short.count < 2, room.clamp(max=1)))
            end, has_gap = take(short.end, row) + skipped + 1, skipped > 0
            before = torch.stack([short.hash, append(short.hash, torch.full_like(short.hash, GAP))], dim=1)
            hashes = append(take(before.flatten(), 2 * row + has_gap), take(words, end - 1))
            kept = pick(find_sorted(self.prefixes, hashes)[1])
            short, end, has_gap = short[take(row, kept)], take(end, kept), take(has_gap, kept)
            low, high = (take(sentences.positions, each) * has_gap for each in (short.end, end - 1))
            symbols, gaps = short.symbols + 1 + has_gap, _with_gap(short.gaps, short.count, low, high)
            found.append(
                _Patterns(short.start, end, take(hashes, kept), symbols, short.count + has_gap, gaps)
            )
        return _Patterns.concatenate(found)


def is_grammar(directory: Path) -> bool:
    """Whether the table of a stage may hold rules with gaps."""
    return (directory / _LABELS).exists()


def load_table(directory: Path) -> PhraseTable:
    """The phrase table or the grammar that a stage holds."""
    return (Grammar if is_grammar(directory) else PhraseTable).load(directory)


def _parts(table: PhraseTable) -> dict[str, Any]:
    return {each.name: getattr(table, each.name) for each in fields(PhraseTable)}


def _with_gap(gaps: Tensor, place: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """`gaps: (row, 2, 2)` with one more at `place: (row,)`, which must be free or beyond them."""
    is_there = place[:, None] == torch.arange(2, device=place.device)
    return gaps + is_there[:, :, None] * torch.stack([start, end], dim=1)[:, None, :]


def _prefixes(sources: Ragged) -> Tensor:
    is_gap = sources.values == GAP
    ends = pick(~is_gap & (take(sources.sum(is_gap.int()), sources.rows) > 0))
    starts = take(sources.offsets, take(sources.rows, ends))
    return hash_rows(sources.ranges(starts + take(is_gap, starts), ends + 1)).unique()
