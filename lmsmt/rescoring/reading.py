"""Reading n-best lists in any format, and settling their ids and the sign of their scores."""

import json
import math
import pickle
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.findings import Findings, counted, quoted
from lmsmt.base.io.json_values import json_values
from lmsmt.base.io.text import (
    MAX_LINE_LENGTH,
    decode_lines,
    describe,
    normalize,
    open_bytes,
    split_tokens,
)
from lmsmt.rescoring.formats import Parsed, recognize
from lmsmt.rescoring.json_lists import JsonRecords, records_of_document
from lmsmt.search.config import MAX_NBEST
from lmsmt.search.forest.translation import Translation

MAX_JSON_DOCUMENT = 50_000_000  # Characters. It is held in memory, and JSON Lines are not.

_HEAD = (
    1000  # The lines that tell the format, and the entries that tell the sign. fairseq's log may come first.
)
_JSON = re.compile(r'[\s\ufeff]*(\{\s*"|\[\s*(\[\s*)*["{])')
_JSON_BYTES = re.compile(rb"[^ -~]*(\{|\[)")
_CHANCE = 1 / 30  # Scores count as costs only if lists in any order would rise as they do less often.
_NO_ID = -1


@dataclass(frozen=True)
class Entry:
    """One translation of a list."""

    sentence: int
    translation: Translation
    line: int


@dataclass(frozen=True)
class ListLayout:
    """What is known of a file of lists before it is read."""

    size: int | None = None  # Of each list, in a file without ids.
    sentences: int | None = None
    costs: bool | None = None  # Whether a lower score is better. Unset, the order of the entries tells.
    first_id: int | None = None
    may_be_output: bool = (
        False  # With neither a size nor a count, a file without ids has one entry a sentence.
    )
    findings: Findings = field(default_factory=Findings)
    first_lines: list[str] = field(default_factory=list)  # As they are written, once reading has begun.


def read_entries(path: Path, encoding: str | None = None) -> list[Entry]:
    """All entries, in the order of the file."""
    return list(stream_entries(path, encoding, ListLayout()))


def stream_entries(path: Path, encoding: str | None, layout: ListLayout) -> Iterator[Entry]:
    """The entries of a file, one by one. After the last, a line in the log says what was understood."""
    name, sizes, first = describe(path), Counter[int](), None
    with open_bytes(path) as stream:
        for entry in entries_in(stream, name, encoding, layout):
            sizes[entry.sentence] += 1
            first = first or entry
            yield entry
    assert first
    layout.findings.tell(name, describe_sizes(sizes), describe_entry(first))


def describe_sizes(sizes: Counter[int]) -> str:
    """How many lists and entries there are, given the size of each list."""
    return f"{counted(len(sizes), 'list')} with {sizes.total():,} entr{'y' if sizes.total() == 1 else 'ies'}"


def describe_entry(entry: Entry) -> str:
    """An entry as it was understood."""
    each = entry.translation
    return f"sentence {entry.sentence}, {quoted(' '.join(each.words))}, score {each.score:g}"


def entries_in(stream: Any, name: str, encoding: str | None, layout: ListLayout) -> Iterator[Entry]:
    """The entries of a byte stream, with ids from 0 and scores of which the highest is the best."""
    # Tell the format by the first lines.
    limit = MAX_JSON_DOCUMENT if _JSON_BYTES.match(stream.peek(8)) else MAX_LINE_LENGTH
    lines = decode_lines(stream, name, encoding, limit)
    top = list(islice(lines, _HEAD))
    require(any(map(normalize, top)), f"{name} has no entries. Check the path.")
    layout.first_lines.extend(top)
    findings, lines, json_parser = layout.findings, chain(top, lines), JsonRecords(layout.findings)
    if _JSON.match("".join(line[:100] for line in top)):
        entries = _parsed(name, _json_records(name, lines, layout), json_parser)
    else:
        findings.format, parser = recognize(top, bool(layout.size))
        numbered = ((number, line) for number, line in enumerate(lines, 1) if not parser or normalize(line))
        entries = _parsed(name, numbered, parser or _plain)

    # Settle the ids and the sign by the first entries.
    first = next(entries, None)
    if first is None:
        raise LmsmtError(f"{name} has no entries. Check the path.")
    entries = chain([first], entries)
    if first.sentence == _NO_ID:
        require(not layout.first_id, f"{name} has no ids, which first_id= describes. Drop it.")
        entries = _numbered(name, entries, layout)
    else:
        require(not layout.size, f"{name} has ids of its own, and nbest= is for plain text. Drop it.")
    head = list(islice(entries, _HEAD))
    first_id = layout.first_id
    if first_id is None:  # Sockeye, whose name for them this is, counts from 1.
        first_id = int(json_parser.id_field == "sentence_id" and min(each.sentence for each in head) == 1)
    are_costs = _rise_as_costs(name, head, findings) if layout.costs is None else layout.costs
    findings.decisions += [f"ids count from {first_id}"] * bool(first_id) + [
        "the scores are costs"
    ] * are_costs
    return _checked(name, chain(head, entries), first_id, are_costs)


def _json_records(name: str, lines: Iterator[str], layout: ListLayout) -> Iterator[tuple[int, Any]]:
    """The records of JSON Lines, one at a time, or else those of an indented or single document."""
    decoder = json.JSONDecoder(strict=False)
    filled = ((number, line) for number, line in enumerate(lines, 1) if normalize(line))
    top = list(islice(filled, 2))
    if len(top) > 1 and not re.fullmatch(r"[\[{\s\ufeff]+|\ufeff?\[.*[,{]\s*", top[0][1]):
        layout.findings.format = "JSON Lines"
        for number, line in chain(top, filled):
            try:
                yield number, decoder.decode(line.replace("\ufeff", ""))
            except (ValueError, RecursionError):
                raise LmsmtError(
                    f"{name}, line {number}: this is not JSON. Write one object on each line."
                ) from None
        return
    layout.findings.format, text, size = "JSON", list[str](), 0
    for number, line in chain(top, filled):
        text += [*["\n"] * (number - 1 - len(text)), line]
        size += len(line)
        require(
            size <= MAX_JSON_DOCUMENT,
            f"{name} is a JSON document of over {MAX_JSON_DOCUMENT:,} characters, which is the limit. "
            "Save it as JSON Lines.",
        )
    values = list(json_values("".join(text), name, decoder))
    if len(values) > 1:
        yield from values
        return
    ((number, document),) = values
    records = records_of_document(document)
    if isinstance(document, list) and records == [document] and (layout.size or (layout.sentences or 1) > 1):
        # One flat list holds the entries of all sentences, as the pipelines of transformers give them.
        records = [each if isinstance(each, dict) else {"text": each} for each in document]
    yield from ((number, record) for record in records)


def _plain(line: str) -> Parsed:
    """A line of plain text is an entry, and a blank one is an empty translation."""
    yield None, Translation(tuple(split_tokens(normalize(line))), 0.0, {}, [])


def _parsed(
    name: str, records: Iterable[tuple[int, Any]], parser: Callable[[Any], Parsed]
) -> Iterator[Entry]:
    for number, record in records:
        try:
            for sentence, translation in parser(record):
                yield Entry(_NO_ID if sentence is None else sentence, translation, number)
        except ValueError as error:
            raise LmsmtError(f"{name}, line {number}: {error}") from None


def _numbered(name: str, entries: Iterable[Entry], layout: ListLayout) -> Iterator[Entry]:
    """Entries without ids, in lists of one size. They are counted in a copy, as they may come from a pipe."""
    size, sentences, form = layout.size, layout.sentences, layout.findings.format
    size = size or (1 if layout.may_be_output and not sentences else None)
    fault = 'the entry needs an "id": the number of its sentence, from 0'
    if "JSON" not in form:
        fault = "this is no n-best entry. Write ID ||| WORDS ||| FEATURES ||| TOTAL"
    require(
        bool(size or sentences),
        f"{name}, line 1: {fault}. lmsmt rescore also takes entries without ids, if nbest=N says how many "
        "each sentence has.",
    )
    with TemporaryFile() as copy:
        count = sum(bool(copy.write(pickle.dumps(each))) for each in entries)
        size = size or max(count // (sentences or 1), 1)
        require(
            count == size * (sentences or count // size) and size <= MAX_NBEST,
            f"{name} has {count} entries without ids, which are not {size} for each "
            f"{f'of {sentences} sentences' if sentences else 'sentence'}. Give each as many, "
            f"up to {MAX_NBEST}.",
        )
        layout.findings.decisions.append(f"no ids, and {size} for each sentence")
        copy.seek(0)
        for row in range(count):
            yield replace(pickle.load(copy), sentence=row // size)


def _rise_as_costs(name: str, entries: Sequence[Entry], findings: Findings) -> bool:
    """Whether the scores are positive and rise down every list, as the costs of a sorted list do."""
    lists = defaultdict(list)
    for entry in entries:
        lists[entry.sentence].append(entry.translation.score)
    if any(one > other or one < 0 for scores in lists.values() for one, other in pairwise(scores)):
        return False
    log_chance = -sum(math.lgamma(len(set(scores)) + 1) for scores in lists.values())
    are_costs = log_chance <= math.log(_CHANCE)
    if are_costs:
        findings.doubts.append(
            f"The scores of {name} are positive and rise down every list, so the lowest counts as the best. "
            "If the highest is, give costs=false."
        )
    elif log_chance < 0:
        findings.doubts.append(
            f"The scores of {name} rise down its lists, which are too few to be sure. The highest counts as "
            "the best. If the lowest is, give costs=true."
        )
    return are_costs


def _checked(name: str, entries: Iterable[Entry], first_id: int, are_costs: bool) -> Iterator[Entry]:
    """`entries` with their final ids and scores. Their lists must be short enough, and their columns even."""
    widths, sizes = dict[str, int](), Counter[int]()
    for entry in entries:
        sizes[entry.sentence] += 1
        fault = ""
        if entry.sentence == _NO_ID:
            fault = 'the entry needs an "id", as those above have.'
        elif entry.sentence < first_id:
            fault = f"the id is {entry.sentence}, but ids count from {first_id}. Lower first_id=."
        elif sizes[entry.sentence] > MAX_NBEST:
            fault = f"this list has over {MAX_NBEST} entries, which is the limit. Shorten it."
        for column, values in entry.translation.features.items():
            if widths.setdefault(column, len(values)) != len(values):
                fault = (
                    f"{column} has {len(values)} values here and {widths[column]} above. "
                    "The file may be truncated, or join the lists of two systems."
                )
        if fault:
            raise LmsmtError(f"{name}, line {entry.line}: {fault}")
        if are_costs:
            entry = replace(entry, translation=replace(entry.translation, score=0 - entry.translation.score))
        yield replace(entry, sentence=entry.sentence - first_id) if first_id else entry
