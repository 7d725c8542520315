"""Moses' text format of phrase tables: `source ||| target ||| scores ||| links ||| counts`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import torch

from lmsmt.align.links import Link, format_links, parse_links
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies, Vocabulary
from lmsmt.io.atomic import write_lines
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.escaping import escape, unescape
from lmsmt.io.progress import log, progress
from lmsmt.io.text import describe, split_tokens, stream_lines
from lmsmt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable, Translations
from lmsmt.tensors import Ragged, Record
from lmsmt.tensors.hashing import hash_rows

_LOG_FLOOR = -100.0  # Moses' stand-in for the log of 0.
_PAIRS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class PhrasePairs(Record):
    """Phrase pairs in the order of their file."""

    sources: Ragged
    translations: Translations


@dataclass(frozen=True)
class _Entry:
    source: list[str]
    target: list[str]
    scores: list[float]
    links: list[Link]
    count: int


def read_moses_table(path: Path, encoding: str | None = None) -> tuple[PhrasePairs, Vocabularies]:
    """Read a table with any number of scores. Links and counts are optional, and later fields are ignored."""
    ids: list[dict[str, int]] = [defaultdict(count(len(MARKERS)).__next__) for _ in range(2)]
    chunks, entries, columns, deletions = [], [], 0, 0
    for number, line in enumerate(progress(stream_lines(path, encoding), "Phrase table", "line"), 1):
        if not line:
            continue
        try:
            entry = _parse(line, columns)
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
        columns = len(entry.scores)
        deletions += not entry.target
        entries += [entry] if entry.target else []
        if len(entries) == _PAIRS_PER_CHUNK:
            chunks.append(_as_tensors(entries, ids))
            entries = []
    chunks += [_as_tensors(entries, ids)] if entries else []
    require(bool(chunks), f"{describe(path)} holds no phrase pair. Check the path.")
    if deletions:
        log.warning("Skipped %d phrase pairs with an empty target side.", deletions)
    return PhrasePairs.concatenate(chunks), Vocabularies(*(Vocabulary(map(unescape, side)) for side in ids))


def _parse(line: str, columns: int) -> _Entry:
    fields = [split_tokens(field.strip(" ")) for field in line.split("|||")]
    if len(fields) < 3 or not fields[0] or not fields[2]:
        raise ValueError("this is no phrase pair. Write it as: source ||| target ||| scores")
    source, target, scores, links, counts = [*fields, [], []][:5]
    if max(len(source), len(target)) > MAX_PHRASE_LENGTH:
        raise ValueError(f"a phrase has more than {MAX_PHRASE_LENGTH} words. Remove the pair.")
    if columns and len(scores) != columns:
        raise ValueError(
            f"there are {len(scores)} scores, but {columns} on the lines before. Is the file whole?"
        )
    try:
        values, pair_count = list(map(float, scores)), round(float(counts[2])) if len(counts) > 2 else 0
    except (ValueError, OverflowError):
        raise ValueError("a score or count is not a number. Write the scores in the third field.") from None
    if not all(0 <= value < math.inf for value in values):
        raise ValueError("a score is negative or not finite. Write probabilities, not their logarithms.")
    inner = parse_links(links)
    if any(i >= len(source) or j >= len(target) for i, j in inner):
        raise ValueError("a link lies outside the pair. Count from 0, and put the source position first.")
    return _Entry(source, target, values, inner, pair_count)


def _as_tensors(entries: list[_Entry], ids: list[dict[str, int]]) -> PhrasePairs:
    scores = torch.tensor([entry.scores for entry in entries], dtype=torch.float64, device="cpu")
    translations = Translations(
        Ragged.from_lists([ids[1][word] for word in entry.target] for entry in entries),
        Ragged.from_lists((entry.links for entry in entries), columns=2),
        scores.log().clamp(min=_LOG_FLOOR).float(),
        torch.tensor([entry.count for entry in entries], device="cpu"),
    )
    return PhrasePairs(
        Ragged.from_lists([ids[0][word] for word in entry.source] for entry in entries), translations
    )


def write_moses_table(path: Path, table: PhraseTable, vocabularies: Vocabularies) -> None:
    """Write the table sorted by source phrase, as Moses' binarisers need it."""
    write_lines(path, _lines(table, vocabularies))


def _lines(table: PhraseTable, vocabularies: Vocabularies) -> Iterator[str]:
    source_words, target_words = (
        list(map(escape, side.words)) for side in (vocabularies.source, vocabularies.target)
    )
    sources = [" ".join(source_words[word] for word in row) + " |||" for row in table.sources.tolist()]
    order = torch.tensor(sorted(range(len(sources)), key=sources.__getitem__), device="cpu")
    counts = table.translations.count.double()
    entries = Ragged(torch.arange(len(table), device="cpu"), table.offsets)
    source_counts = entries.sum(counts)
    target_ids = hash_rows(table.translations.words).unique(return_inverse=True)[1]
    target_counts = torch.bincount(target_ids, counts)[target_ids]
    for rows in progress(entries[order].values.split(_PAIRS_PER_CHUNK), "Phrase table", "chunk"):
        pairs, source = table.translations[rows], entries.rows[rows]
        all_counts = torch.stack([target_counts[rows], source_counts[source], counts[rows]], dim=1).long()
        columns = source, pairs.words, pairs.scores.double().exp(), pairs.links, all_counts
        for phrase, words, scores, links, seen in zip(*(column.tolist() for column in columns), strict=True):
            target, numbers = (
                " ".join(target_words[word] for word in words),
                " ".join(f"{score:.7g}" for score in scores),
            )
            fields = target, numbers, format_links(links), " ".join(map(str, seen))
            yield f"{sources[phrase]} {' ||| '.join(fields)}"
