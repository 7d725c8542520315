"""Files of terms: a source term, its translation and perhaps a score or a comment in each row."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lmsmt.base.errors import require
from lmsmt.base.io.findings import counted, quoted
from lmsmt.base.io.text import normalize, read_files
from lmsmt.corpus.raw.scanning import placeholders_in
from lmsmt.corpus.readers.formats import DELIMITED, WORKBOOK, Content
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.readers.tabular.binary import workbook_rows
from lmsmt.corpus.readers.tabular.cells import Row, cell_of
from lmsmt.corpus.readers.tabular.columns import choose_columns
from lmsmt.corpus.readers.tabular.delimited import term_rows
from lmsmt.corpus.readers.tabular.tables import NumberedRow, Table

_SCORE = re.compile("score|prob|weight|confidence|^p$", re.IGNORECASE)


class Term(NamedTuple):
    source: str
    target: str
    score: float = 1.0


def read_glossary(
    path: Path,
    encoding: str | None = None,
    languages: Sequence[str] = (),
    columns: Sequence[str] = (),
    option: str = "columns",
) -> list[Term]:
    """The terms of a file in any format of a corpus. The other arguments are those of a `Request`."""
    request = Request(path, languages, encoding, columns, option)
    terms = terms_of(Content.among(read_files(path), request))
    request.findings.tell(request.name, counted(len(terms), "term"), quoted(*terms[0][:2]))
    return terms


def terms_of(content: Content) -> list[Term]:
    """The terms of a file, without those that lack a side or that would lose a placeholder."""
    request = content.request
    request.findings.format = content.format
    if content.format == DELIMITED:
        placed = _terms_of_rows(term_rows(content.lines(), request), request)
    elif content.format == WORKBOOK:
        placed = _terms_of_rows(workbook_rows(content.data, request), request)
    else:
        placed = [(f"pair {number}", Term(*pair)) for number, pair in enumerate(content.pairs(), 1)]
    terms = []
    for place, term in placed:
        if not (term.source and term.target):
            request.findings.skip("without a term or its translation", place)
        elif sorted(placeholders_in(term.source)) != sorted(placeholders_in(term.target)):
            request.findings.skip(
                "whose sides differ in their placeholders", f"{place}: {quoted(term.source)}"
            )
        else:
            terms.append(Term(normalize(term.source), normalize(term.target), term.score))
    require(
        bool(terms),
        f"{request.name} has no terms. Write the source, a tab and the translation on each line. "
        "A file with commas needs the suffix .csv.",
    )
    return terms


def _terms_of_rows(numbered: list[NumberedRow], request: Request) -> list[tuple[str, Term]]:
    """Without a header, the first two columns are the terms, and any others a score or comments."""
    table = Table.of(numbered, request)
    rows = [row for _, row in table.body]
    if not any(len(row) > 1 for row in rows):
        return []
    names = table.header or [""] * (max(map(len, rows)) if request.columns else 2)
    source, target = places = choose_columns(names, rows, request)
    scored = _score_column(table.header, rows, places)
    if scored is not None:
        request.findings.decisions.append(f"scores from column {cell_of(table.header, scored) or scored + 1}")
    terms = []
    for line, row in table.body:
        score = _number(cell_of(row, scored) or "1") if scored is not None else 1.0
        require(
            math.isfinite(score),
            f"{request.name}, line {line}: this is no pair of terms with a score. Give a number, as the "
            "other lines do, or none.",
        )
        require(
            len(row) <= 2 + (scored is not None) or "space" not in request.findings.format,
            f"{request.name}, line {line}: the translation may start at any space. Put a tab before it.",
        )
        terms.append((f"line {line}", Term(cell_of(row, source), cell_of(row, target), score)))
    return terms


def _score_column(header: Row, rows: Sequence[Row], taken: Sequence[int]) -> int | None:
    """The column that is named as a score, or else the third, if most of its cells are numbers."""
    named = [place for place, name in enumerate(header) if _SCORE.search(name) and place not in taken]
    if named or len(header) > 2 or 2 in taken:
        return next(iter(named), None)
    cells = [cell for row in rows if (cell := cell_of(row, 2))]
    return 2 if 2 * sum(math.isfinite(_number(cell)) for cell in cells) > len(cells) else None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
