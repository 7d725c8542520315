"""Finding where the records of a table start, below any titles and any header."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.findings import quoted
from lmsmt.corpus.readers.labels import meaning, meanings
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.cells import Row, cell_of, text_columns
from lmsmt.corpus.readers.tabular.columns import matches, pairs_of_columns, place_of

NumberedRow = tuple[int, Row]  # With the line on which it starts.

MOST_TITLES = 5


@dataclass(frozen=True)
class Table:
    """The rows below the titles and the header, without the empty ones."""

    header: Row  # Empty if there is none.
    body: list[NumberedRow]

    @classmethod
    def of(cls, numbered: Sequence[NumberedRow], request: Request) -> "Table":
        """The table that all rows of a file make."""
        numbered = [(line, row) for line, row in numbered if any(row)]
        start, header = _find_start([row for _, row in numbered], request)
        request.findings.decisions += [
            f"line {line} is a title, {quoted(' '.join(row).strip())}"
            for line, row in numbered[: start - bool(header)]
        ]
        # Joined files repeat the header.
        return cls(header, [(line, row) for line, row in numbered[start:] if row != header])

    def pairs(self, request: Request, may_be_ragged: bool = False) -> list[Pair]:
        """The pairs of the table.

        A row with too many cells has probably been cut in the wrong place. It is refused, or skipped if the
        user has chosen the columns. With `may_be_ragged` and no header, the user's columns are read from it.
        """
        width = len(self.header) or usual_width([row for _, row in self.body])
        rows = []
        for line, row in self.body:
            if not any(row[width:]) or (request.columns and may_be_ragged and not self.header):
                rows.append(row)
            elif request.columns:
                request.findings.skip(f"with more than {width} cells", f"line {line}")
            else:
                raise LmsmtError(
                    f"{request.name}, line {line}: this row has {len(row)} cells, where the table has "
                    f"{width} columns. Quote a cell that holds the separator, or choose two with "
                    f"{request.option}=[A,B]."
                )
        return pairs_of_columns(self.header or [""] * width, rows, request)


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
        if all(matches(meanings(row, request.languages), request)) and not _has_codes_below(
            rows, at, request
        ):
            return at + 1, row
    first = next((at for at, row in enumerate(top) if sum(map(bool, row)) > 1), 0)
    if (
        rows
        and _is_header(rows[first], rows[first + 1 :], request)
        and not _has_codes_below(rows, first, request)
    ):
        return first + 1, rows[first]
    return first, []


def _has_codes_below(rows: Sequence[Row], at: int, request: Request) -> bool:
    """Whether the languages that a row names are data: its neighbour has languages in the same columns."""

    def places(row: Row) -> set[int]:
        return {place for place, cell in enumerate(row) if meaning(cell, tuple(request.languages))}

    own = places(rows[at])
    neighbours = (row for row in rows[max(at - 1, 0) : at + 2] if row != rows[at])
    return len(rows[at]) > 3 and len(own) > 1 and any(own <= places(row) for row in neighbours)


def _is_header(row: Row, below: Sequence[Row], request: Request) -> bool:
    """Whether `row` names two languages or sides, or has a word on top of a column of numbers."""
    if len({meaning(cell, tuple(request.languages)) for cell in row} - {None}) > 1:
        return True
    texts = text_columns(len(row), below)
    return any(
        any(map(str.isalpha, cell)) and place not in texts and any(cell_of(each, place) for each in below)
        for place, cell in enumerate(row)
    )
