"""TSV, CSV and `|||` bitext. The separator and the use of quotes are found from the text."""

import csv
import re
from collections.abc import Sequence
from itertools import dropwhile, islice, takewhile
from operator import not_
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import MAX_LINE_LENGTH, stream_raw_lines, tidy
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.cells import Row, cell_of
from lmsmt.corpus.readers.tabular.columns import choose_columns
from lmsmt.corpus.readers.tabular.tables import NumberedRow, Table, usual_width

_BARS = re.compile(r"(?<!\S)\|\|\|(?!\S)")
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_FORMATS = {"\t": "TSV", ",": "CSV"}
_SAMPLE = 1000  # The separator is chosen on this many lines.


def read_delimited(lines: Sequence[str], request: Request) -> list[Pair]:
    """The pairs of a text that has a row on each line."""
    separator, lines = _separated(lines, request)
    if separator == "|||":
        return _read_bars(lines, request)
    return Table.of(_rows(lines, separator, request), request).pairs(request, may_be_ragged=separator == "\t")


def read_term_rows(path: Path, encoding: str | None) -> list[NumberedRow]:
    """The `term_rows` of a file."""
    return term_rows(list(stream_raw_lines(path, encoding)), Request(path))


def term_rows(lines: Sequence[str], request: Request) -> list[NumberedRow]:
    """The rows of a list of terms, without blank rows and the blank cells at their ends.

    It is TSV, or CSV if its suffix says so. If most lines have no tab, a line without one is parted by `|||`,
    or else by spaces. The comments that OmegaT writes above a glossary are dropped.
    """
    comments = len(list(takewhile(lambda line: re.match("\ufeff?#[^\t]*$", line), lines)))
    separator, lines = "\t", [*[""] * comments, *lines[comments:]]
    if lines and request.suffix == ".csv":
        separator, lines = _separated(lines, request)
    rows = _rows([line.rstrip("\r\n") for line in lines], separator[0], request)
    rows = [(number, row) for number, row in rows if any(row)]
    is_loose = 2 * sum(len(row) > 1 for _, row in rows) < len(rows)
    if is_loose:
        request.findings.format = "terms parted by ||| or by a space"
    rows = [(number, _loose_cells(row[0]) if is_loose and len(row) == 1 else row) for number, row in rows]
    return [(number, [*dropwhile(not_, row[::-1])][::-1]) for number, row in rows if any(row)]


def _loose_cells(line: str) -> list[str]:
    return [*map(tidy, _BARS.split(line))] if _BARS.search(line) else line.split(" ")


def _separated(lines: Sequence[str], request: Request) -> tuple[str, list[str]]:
    """The separator, and the lines that it parts."""
    csv.field_size_limit(max(csv.field_size_limit(), _SAMPLE * MAX_LINE_LENGTH))  # Lines have our own limit.
    lines = [line.replace("\ufeff", "").replace("\r", " ").removesuffix("\n").rstrip(" ") for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]):  # Spreadsheets know this line.
        return declared[1], ["", *lines[1:]]
    return _find_separator(list(islice(filter(str.strip, lines), _SAMPLE)), request), lines


def _rows(lines: Sequence[str], separator: str, request: Request) -> list[NumberedRow]:
    request.findings.format = _FORMATS.get(separator, f"CSV with {separator}")
    rows = _tab_rows(lines, request) if separator == "\t" else quoted_rows(lines, separator, request)
    return [(line, [*map(tidy, row)]) for line, row in rows]


def _find_separator(sample: Sequence[str], request: Request) -> str:
    """The separator of the lines `sample`.

    Tabs and `|||` are rare in prose. Of the other separators, the one that gives the evenest rows wins.
    """
    bars, tabs = (2 * sum(mark in line for line in sample) >= len(sample) for mark in ("|||", "\t"))
    if bars and request.suffix not in (".csv", ".tsv"):
        return "|||"
    if tabs and request.suffix != ".csv":
        return "\t"
    scores = {separator: _evenness(sample, separator) for separator in "\t,;|"}
    best = max(scores, key=scores.__getitem__)
    if bars and scores[best] <= scores["|"]:
        return "|||"
    is_expected = request.suffix == ".csv" or (request.suffix, best) == (".tsv", "\t")
    require(
        scores[best] > (0.5 if is_expected else 1.5),
        f"{request.name} is not TSV, CSV or ||| bitext, nor another format of pairs: most of its lines "
        "have no separator. If it holds one language, name both files, or the PREFIX of PREFIX.LANGUAGE.",
    )
    return best


def _evenness(sample: Sequence[str], separator: str) -> float:
    """How well `separator` fits the lines, from 0 to 2.

    It grows with the share of rows of the usual width, and with that of cells that start with no space.
    The second tells a separator from the commas of prose.
    """
    rows = list(csv.reader(sample, delimiter=separator))
    width = usual_width(rows)
    even = [row for row in rows if len(row) == width]
    cells = [cell for row in even for cell in row[1:]]
    if not cells:
        return 0
    return len(even) / len(rows) * (1 + sum(not cell.startswith(" ") for cell in cells) / len(cells))


def _read_bars(lines: Sequence[str], request: Request) -> list[Pair]:
    """The pairs of `|||` bitext.

    Aligners take this format line by line, so an empty line keeps its place, as an empty pair.
    """
    request.findings.format = "||| bitext"
    rows = [[*map(tidy, _BARS.split(line) if _BARS.search(line) else line.split("|||"))] for line in lines]
    width = usual_width(rows)
    for number, row in enumerate(rows, 1):
        require(
            len(row) == width or not any(row),
            f"{request.name}, line {number}: this line has ||| {len(row) - 1} times, and the others have it "
            f"{width - 1} times. Mend the line, or use TSV for text that holds |||.",
        )
    source, target = choose_columns([""] * width, [row for row in rows if any(row)], request)
    return [(cell_of(row, source), cell_of(row, target)) for row in rows]


def quoted_rows(lines: Sequence[str], separator: str, request: Request) -> list[NumberedRow]:
    """The rows by the rules of CSV, in which a quoted cell may hold separators and line ends."""
    escaped = re.escape(separator)
    padded = re.compile(rf"((?:^|{escaped}) *{_QUOTED.pattern}) *(?={escaped}|$)")
    unpadded = (padded.sub(r"\1", line) + "\n" for line in lines)
    reader = csv.reader(unpadded, delimiter=separator, strict=True, skipinitialspace=True)
    rows, start = list[NumberedRow](), 1
    try:
        for row in reader:
            rows.append((start, row))
            start = reader.line_num + 1
    except csv.Error:
        raise LmsmtError(
            f"{request.name}, line {start}: a cell starts with a quote, and does not end with one. "
            'Put such a cell in quotes and double those inside it, as in """Yes"", he said".'
        ) from None
    return rows


def _tab_rows(lines: Sequence[str], request: Request) -> list[NumberedRow]:
    """The rows of TSV, with their line numbers.

    In TSV a quote is text, unless the whole file is quoted in the way that spreadsheets do it.
    """
    plain: list[NumberedRow] = [(number, line.split("\t")) for number, line in enumerate(lines, 1)]
    if not any('"' in line for line in lines):
        return plain
    try:
        quoted = quoted_rows(lines, "\t", request)
    except LmsmtError:
        return plain
    is_quoted = _uneven(quoted) < _uneven(plain) or _quotes_have_a_purpose([row for _, row in plain])
    return quoted if is_quoted else plain


def _uneven(numbered: Sequence[NumberedRow]) -> int:
    """How many rows have an unusual width."""
    rows = [row for _, row in numbered if any(row)]
    width = usual_width(rows)
    return sum(len(row) != width for row in rows)


def _quotes_have_a_purpose(rows: Sequence[Row]) -> bool:
    """Whether quotes stand only around whole cells, and a program rather than an author put them there.

    A program doubles the quotes inside a cell, or quotes all text, or quotes just the cells with a comma.
    """
    cells = [cell.strip(" ") for row in rows for cell in row]
    quoted = [cell for cell in cells if '"' in cell]
    if not all(map(_QUOTED.fullmatch, quoted)):
        return False
    texts = [cell for row in rows if sum(map(bool, row)) > 1 for cell in row if any(map(str.isalpha, cell))]
    return (
        any('""' in cell[1:-1] for cell in quoted)
        or all('"' in cell for cell in texts)
        or (len(quoted) > 2 and all(('"' in cell) == ("," in cell) for cell in cells))
    )
