"""CoNLL-U, the Universal Propositions that extend it, and CoNLL-2009.

The `conllu` package is not used: it gives no line numbers, and knows none of the role columns.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe, normalize, stream_raw_lines
from lmsmt.corpus.syntax.dependencies import Word, require_tree, to_parse
from lmsmt.corpus.syntax.parse import UNLABELLED, Contraction, Parse

_BLANK = ("_", "")
_EMPTY_NODE = re.compile(r"\d+\.\d+")
_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")
MAX_WORDS = 1000  # Lifting crossing arcs takes cubic time.


@dataclass(frozen=True)
class _Layout:
    """Where one CoNLL format keeps each field.

    Columns, from 0. Of several, the first that is filled counts. Roles follow the predicate.
    """

    tag: tuple[int, ...]
    coarse_tag: tuple[int, ...]
    head: tuple[int, ...]
    relation: tuple[int, ...]
    predicate: int


_UNIVERSAL = _Layout((4, 3), (3, 4), (6,), (7,), predicate=10)
_UNIVERSAL_FLAGGED = _Layout((4, 3), (3, 4), (6,), (7,), predicate=9)  # Column 8 says Y for a predicate.
_CONLL_2009 = _Layout((4, 5), (4, 5), (8, 9), (10, 11), predicate=13)

_Sentence = tuple[list[Word], list[tuple[str, int, int]]]


def parse_conll(raw_lines: Iterable[str], name: str) -> list[Parse]:
    """The parse of each sentence in the lines of the CoNLL file `name`.

    Without any role, arguments are derived from the dependencies. Comments alone are a failed parse.
    """
    origin, sentences, parses = name, [], []
    try:
        for number, rows in _blocks(raw_lines):
            origin = f"{name}, line {number}"
            words, roles = _sentence([row for row in rows if not _RANGE.fullmatch(row[0])])
            sentences.append((origin, words, roles, tuple(_contractions(rows, len(words)))))
        has_roles = any(roles for _, _, roles, _ in sentences)
        for origin, words, roles, contractions in sentences:
            parse = to_parse(words, roles if has_roles else None, origin) if words else Parse()
            parses.append(replace(parse, contractions=contractions))
    except ValueError as error:
        raise LmsmtError(f"{origin}: {error}") from None
    return parses


def read_treebank(path: str | Path, encoding: str | None = None) -> list[list[Word]]:
    """The words of each sentence, with their dependencies as they are."""
    origin, treebank = describe(path), []
    try:
        for number, rows in _blocks(stream_raw_lines(path, encoding)):
            origin = f"{describe(path)}, line {number}"
            words, _ = _sentence([row for row in rows if not _RANGE.fullmatch(row[0])])
            require_tree([word.head for word in words])
            treebank.append(words)
    except ValueError as error:
        raise LmsmtError(f"{origin}: {error}") from None
    require(any(treebank), f"{describe(path)} has no trees. Give a file in CoNLL-U.")
    return treebank


def format_sentence(number: int, words: Sequence[Word]) -> str:
    """One sentence of CoNLL-U. Without words it is a failed parse."""
    lines = [f"# sent_id = {number}"]
    for at, word in enumerate(words, 1):
        columns = (
            at,
            word.form,
            word.lemma,
            word.coarse_tag,
            word.tag,
            "",
            word.head + 1,
            word.full_relation,
            "",
            "",
        )
        lines.append("\t".join(str(each) or "_" for each in columns))
    return "\n".join(lines) + "\n\n"


def _blocks(raw_lines: Iterable[str]) -> Iterator[tuple[int, list[list[str]]]]:
    """Each sentence's first line number, and the columns of its words and multiword ranges."""
    first, rows = 0, list[list[str]]()
    for number, raw in enumerate(raw_lines, 1):
        line = normalize(raw)
        if line:
            first = first or number
            columns = list(map(normalize, re.split("\t+", raw.strip()))) if "\t" in raw else line.split(" ")
            if not line.startswith("#") and not _EMPTY_NODE.fullmatch(columns[0]):
                rows.append(columns)
        elif first:
            yield first, rows
            first, rows = 0, []
    if first:
        yield first, rows


def _contractions(rows: Sequence[list[str]], word_count: int) -> Iterator[Contraction]:
    """The multiword ranges. One that overlaps another, or lies outside the sentence, says nothing."""
    end = 0
    for row in rows:
        if (
            (found := _RANGE.fullmatch(row[0]))
            and row[1:]
            and end < int(found[1]) <= int(found[2]) <= word_count
        ):
            end = int(found[2])
            yield Contraction(row[1], int(found[1]) - 1, end)


def _sentence(rows: Sequence[list[str]]) -> _Sentence:
    """The words of one sentence's `rows`, and its roles as triples of role, argument head and predicate."""
    if len(rows) > MAX_WORDS:
        raise ValueError(f"this sentence has {len(rows)} words, and the limit is {MAX_WORDS}. Split it.")
    for number, row in enumerate(rows, 1):
        if len(row) < 8 or row[0] != str(number):
            raise ValueError(
                f"word {number} of this sentence should start with that number and have ten columns, "
                "parted by tabs. Put a blank line after each sentence."
            )
    layout = _layout(rows)

    def cell(row: list[str], columns: Sequence[int]) -> str:
        return next((row[at] for at in columns if at < len(row) and row[at] not in _BLANK), "")

    words = []
    for row in rows:
        head = cell(row, layout.head)
        if not head.isdecimal() or int(head) > len(rows):
            raise ValueError(
                f"word {row[0]} of this sentence has the head '{head}'. Give 0 or the number of a word."
            )
        tags = (cell(row, columns) or UNLABELLED for columns in (layout.tag, layout.coarse_tag))
        words.append(
            Word(
                row[1],
                next(tags),
                next(tags),
                int(head) - 1,
                cell(row, layout.relation).lower(),
                cell(row, [2]),
            )
        )
    predicates = [at for at, row in enumerate(rows) if cell(row, [layout.predicate])]
    roles = [
        (role, at, predicate)
        for column, predicate in enumerate(predicates, layout.predicate + 1)
        for at, row in enumerate(rows)
        if (role := cell(row, [column])) not in ("", "V", "C-V") and at != predicate
    ]
    return words, roles


def _layout(rows: Sequence[list[str]]) -> _Layout:
    if all(len(row) >= 12 and not row[6].isdecimal() for row in rows):
        return _CONLL_2009
    return _UNIVERSAL_FLAGGED if any(row[8:9] == ["Y"] for row in rows) else _UNIVERSAL
