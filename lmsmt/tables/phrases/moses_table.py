"""Reading Moses' text format of phrase tables.

A line is `source ||| target ||| scores ||| links ||| counts ||| sparse scores ||| properties`, and may end
after any field from the scores on. Sparse scores are names with values, as in `medical 1`.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import torch

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.escaping import unescape
from lmsmt.base.io.text import describe, split_tokens, stream_lines
from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies, Vocabulary
from lmsmt.tables.align.links import Link, parse_links
from lmsmt.tables.phrases.rules.moses_rules import Side, UnsupportedRuleError, read_rule
from lmsmt.tables.phrases.table import MAX_PHRASE_LENGTH, Translations

LOG_FLOOR = -100.0  # Moses' stand-in for the log of 0.
_PAIRS_PER_CHUNK = 100_000
_DELETION = "pairs with an empty target side"
_NON_TERMINAL = re.compile(r"(?:^| )\[\S*\] \|\|\|")  # It ends a side of a hierarchical rule.


@dataclass(frozen=True)
class PhrasePairs(Record):
    """Phrase pairs in the order of their file."""

    sources: Ragged
    translations: Translations


@dataclass(frozen=True)
class TableReading:
    """What `moses.ini` says about its table."""

    sparse_weights: dict[str, float] = field(default_factory=dict)
    """The weights of sparse scores. If there are any, their weighted sum is one more score of each pair."""
    longest_source: int | None = None
    """Moses would never look up a longer source phrase."""
    is_hierarchical: bool = False
    """Whether its lines are rules with labels, and may have gaps."""


@dataclass(frozen=True)
class TableFindings:
    """What a table holds besides its pairs. Reading fills it in."""

    spellings: list[list[str]] = field(default_factory=list)  # Each side's words as the file writes them.
    sparse: Counter[str] = field(default_factory=Counter)  # The lines that have each sparse score.
    skipped: Counter[str] = field(default_factory=Counter)  # The lines that lose each kind of thing.
    labels: dict[str, int] = field(default_factory=lambda: {UNLABELLED: 0})  # Those of hierarchical rules.


@dataclass(frozen=True)
class _Entry:
    source: Side
    target: Side
    scores: list[float]
    links: list[Link]
    count: int
    sparse: dict[str, float]
    skipped: list[str]


def read_moses_table(
    path: Path,
    encoding: str | None = None,
    reading: TableReading | None = None,
    findings: TableFindings | None = None,
) -> tuple[PhrasePairs, Vocabularies]:
    """Read a table with any number of scores. All that is not kept is noted in `findings`."""
    reading, findings = reading or TableReading(), findings or TableFindings()
    ids: list[dict[str, int]] = [defaultdict(count(len(MARKERS)).__next__) for _ in range(2)]
    chunks, entries, columns = [], [], 0
    for number, line in enumerate(progress(stream_lines(path, encoding), "Phrase table", "line"), 1):
        if not line:
            continue
        try:
            entry = _parse(line, columns, findings.labels if reading.is_hierarchical else None)
        except UnsupportedRuleError as kind:
            findings.skipped[str(kind)] += 1
            continue
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
        columns = len(entry.scores)
        findings.skipped.update(entry.skipped)
        findings.sparse.update(entry.sparse.keys())
        if entry.target and len(entry.source) <= (reading.longest_source or MAX_PHRASE_LENGTH):
            entries.append(entry)
        if len(entries) == _PAIRS_PER_CHUNK:
            chunks.append(_as_tensors(entries, ids, reading.sparse_weights))
            entries = []
    chunks += [_as_tensors(entries, ids, reading.sparse_weights)] if entries else []
    require(bool(chunks), f"{describe(path)} holds no phrase pair. Check the path.")
    if deletions := findings.skipped[_DELETION]:
        log.warning("Skipped %d phrase pairs with an empty target side.", deletions)
    findings.spellings.extend(map(list, ids))
    return PhrasePairs.concatenate(chunks), Vocabularies(*(Vocabulary(map(unescape, side)) for side in ids))


def _parse(line: str, columns: int, labels: dict[str, int] | None) -> _Entry:
    """`labels` are given for a hierarchical table."""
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
    sparse, skipped = _later_fields(fields[5:])
    skipped += [] if target else [_DELETION]
    if labels is not None:
        ours, theirs, inner = read_rule(source, target, inner, labels)
        return _Entry(ours, theirs, values, inner, pair_count, sparse, skipped)
    if "[" in line and _NON_TERMINAL.search(line):
        skipped.append("non-terminals such as [X], which are read as words")
    return _Entry([*source], [*target], values, inner, pair_count, sparse, skipped)


def _later_fields(fields: list[list[str]]) -> tuple[dict[str, float], list[str]]:
    """The sparse scores in the fields after the counts, and what else those hold."""
    sparse: dict[str, float] = {}
    skipped: list[str] = []
    for number, tokens in enumerate(fields, 6):
        if number == 6 and (found := _sparse_scores(tokens)):
            sparse = found
        elif properties := [f"the property {each[2:]}" for each in tokens if each.startswith("{{")]:
            skipped += dict.fromkeys(properties)
        elif tokens:
            skipped.append(f"field {number}")
    return sparse, skipped


def _sparse_scores(tokens: list[str]) -> dict[str, float]:
    """The names and values of a field of sparse scores, or none if it holds anything else."""
    try:
        scores = dict(zip(tokens[::2], map(float, tokens[1::2]), strict=True))
    except ValueError:
        return {}
    return scores if all(map(math.isfinite, scores.values())) else {}


def _as_tensors(entries: list[_Entry], ids: list[dict[str, int]], weights: dict[str, float]) -> PhrasePairs:
    scores = torch.tensor([entry.scores for entry in entries], dtype=torch.float64, device="cpu")
    scores = scores.log().clamp(min=LOG_FLOOR)
    if weights:
        sums = [[sum(weights.get(name, 0) * x for name, x in entry.sparse.items())] for entry in entries]
        scores = torch.cat([scores, scores.new_tensor(sums)], dim=1)
    translations = Translations(
        Ragged.from_lists(_ids(entry.target, ids[1]) for entry in entries),
        Ragged.from_lists((entry.links for entry in entries), columns=2),
        scores.float(),
        torch.tensor([entry.count for entry in entries], device="cpu"),
    )
    return PhrasePairs(Ragged.from_lists(_ids(entry.source, ids[0]) for entry in entries), translations)


def _ids(side: Side, ids: dict[str, int]) -> list[int]:
    return [each if isinstance(each, int) else ids[each] for each in side]
