"""Files of terms: a source term, its translation and perhaps a score in each row."""

import math
from pathlib import Path
from typing import NamedTuple

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe
from lmsmt.corpus.readers.delimited import read_term_rows

_HEADINGS = {"source", "src", "term", "target", "tgt", "translation"}


class Term(NamedTuple):
    source: str
    target: str
    score: float = 1.0


def read_glossary(path: Path, encoding: str | None = None) -> list[Term]:
    """The terms of a glossary file. A first row that names the columns is skipped."""
    rows, terms = read_term_rows(path, encoding), []
    has_header = bool(rows) and {cell.lower() for cell in rows[0][1][:2]} <= _HEADINGS
    for number, cells in rows[has_header:]:
        try:
            score = float(cells[2].replace(",", ".")) if len(cells) == 3 else 1.0
        except ValueError:
            score = math.nan
        require(
            len(cells) in (2, 3) and all(cells) and math.isfinite(score),
            f"{describe(path)}, line {number}: this is no pair of terms. Write the source, a tab and the "
            "translation, and perhaps a tab and a number. A file with commas needs the suffix .csv.",
        )
        terms.append(Term(cells[0], cells[1], score))
    require(bool(terms), f"{describe(path)} has no terms. Check the path.")
    return terms
