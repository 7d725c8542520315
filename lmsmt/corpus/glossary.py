"""Files of terms: a source term, its translation and perhaps a score on each line, parted by tabs."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.text import describe, normalize, stream_raw_lines


class Term(NamedTuple):
    source: str
    target: str
    score: float = 1.0


def read_glossary(path: Path, encoding: str | None = None) -> list[Term]:
    """A line without tabs may be parted by `|||`, or be two words. Blank lines are skipped."""
    terms = []
    for number, raw in enumerate(stream_raw_lines(path, encoding), 1):
        separator = "\t" if "\t" in raw.strip() else r" \|\|\| " if " ||| " in raw else " "
        fields = [each for each in map(normalize, re.split(separator, raw)) if each]
        try:
            if fields:
                score = float(fields[2]) if len(fields) == 3 else 1.0
                if len(fields) not in (2, 3) or not math.isfinite(score):
                    raise ValueError
                terms.append(Term(fields[0], fields[1], score))
        except ValueError:
            raise LmsmtError(
                f"{describe(path)}, line {number}: this is no pair of terms. Write the source, a tab and the "
                "translation, and perhaps a tab and a number."
            ) from None
    require(bool(terms), f"{describe(path)} has no terms. Check the path.")
    return terms
