"""What the cells of a column show: whether it holds sentences, or ids, labels and the like."""

import re
from collections.abc import Sequence
from itertools import pairwise

Row = Sequence[str]

_LETTER = re.compile(r"[^\W\d_]")
_IDENTIFIER = re.compile(r"(?=.*[\d/])[!-~]+")
_SHARED_START = 8  # Characters.
_ROWS_FOR_A_LABEL = 10


def cell_of(row: Row, place: int) -> str:
    """The cell of `row` at `place`. A row that ends early has empty cells from there on."""
    return row[place] if place < len(row) else ""


def text_columns(width: int, rows: Sequence[Row]) -> list[int]:
    """The columns that are not empty. Of more than two, those without a letter are no text."""
    filled = [place for place in range(width) if any(cell_of(row, place) for row in rows)]
    worded = [place for place in filled if has_letters(place, rows)]
    return worded if len(worded) >= 2 else filled


def has_letters(place: int, rows: Sequence[Row]) -> bool:
    """Whether any cell of a column has a letter."""
    return any(_LETTER.search(cell_of(row, place)) for row in rows)


def numbers_the_rows(place: int, rows: Sequence[Row]) -> bool:
    """Whether a column counts up by one from row to row."""
    cells = [cell_of(row, place) for row in rows]
    return (
        len(cells) > 2
        and all(re.fullmatch("[0-9]{1,12}", cell) for cell in cells)
        and all(int(one) + 1 == int(other) for one, other in pairwise(cells))
    )


def why_no_text(place: int, rows: Sequence[Row]) -> str | None:
    """Why a column that has letters is no side of a corpus, or None if it may be one."""
    cells = [cell for row in rows if (cell := cell_of(row, place))]
    distinct = set(cells)
    if len(cells) < 3:
        return None
    if len({cell[:_SHARED_START] for cell in distinct}) == 1:
        return "starts alike in every row"
    if len(distinct) * _ROWS_FOR_A_LABEL <= len(cells) and not any(" " in cell for cell in distinct):
        return "has only a few values"
    return "holds ids" if all(map(_IDENTIFIER.fullmatch, distinct)) else None
