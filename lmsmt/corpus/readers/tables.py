"""Finding where the pairs of a table start, below any titles and any header."""

from collections import Counter
from collections.abc import Sequence

from lmsmt.base.errors import LmsmtError
from lmsmt.base.progress import log
from lmsmt.corpus.readers.columns import (
    Row,
    cell_of,
    choose_columns,
    matches,
    pairs_in,
    place_of,
    text_columns,
)
from lmsmt.corpus.readers.labels import meaning
from lmsmt.corpus.readers.request import Pair, Request

NumberedRow = tuple[int, Row]  # With the line on which it starts.

MOST_TITLES = 5


def pairs_of_table(numbered: Sequence[NumberedRow], request: Request) -> list[Pair]:
    """The pairs of a table that may start with titles and a header. Empty rows are left out."""
    numbered = [(line, row) for line, row in numbered if any(row)]
    start, header = _find_start([row for _, row in numbered], request)
    for line, row in numbered[: start - bool(header)]:
        log.info("%s, line %d is taken for a title: %s", request.name, line, " ".join(row).strip())
    body = [(line, row) for line, row in numbered[start:] if row != header]  # Joined files repeat it.
    width = len(header) or usual_width([row for _, row in body])
    for line, row in body:
        if any(row[width:]) and not request.columns:
            raise LmsmtError(
                f"{request.name}, line {line}: this row has {len(row)} cells, where the table has {width} "
                f"columns. Quote a cell that holds the separator, or choose two with {request.option}=[A,B]."
            )
    rows = [row for _, row in body]
    return pairs_in(rows, choose_columns(header or [""] * width, rows, request))


def usual_width(rows: Sequence[Row]) -> int:
    """The most common number of cells among the rows that have several, or 0 if none has."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(sorted(widths), key=widths.__getitem__, default=0)


def _find_start(rows: Sequence[Row], request: Request) -> tuple[int, Row]:
    """Where the pairs start, and the header, which is empty if there is none."""
    top = rows[: MOST_TITLES + 1]
    named = [column for column in request.columns if not column.isdecimal()]
    for at, row in enumerate(top):
        if named and all(place_of(column, row) >= 0 for column in named):
            return at + 1, row
        if all(matches([meaning(cell, tuple(request.languages)) for cell in row], request)):
            return at + 1, row
    first = next((at for at, row in enumerate(top) if sum(map(bool, row)) > 1), 0)
    if rows and _is_header(rows[first], rows[first + 1 :], request):
        return first + 1, rows[first]
    return first, []


def _is_header(row: Row, below: Sequence[Row], request: Request) -> bool:
    """Whether `row` names two languages or sides, or has a word on top of a column of numbers."""
    if len({meaning(cell, tuple(request.languages)) for cell in row} - {None}) > 1:
        return True
    texts = text_columns(len(row), below)
    return any(
        any(map(str.isalpha, cell)) and place not in texts and any(cell_of(each, place) for each in below)
        for place, cell in enumerate(row)
    )
