"""Choosing the two columns of a table that hold the source and the target."""

import re
from collections.abc import Sequence
from itertools import pairwise

from lmsmt.base.errors import require
from lmsmt.base.progress import log
from lmsmt.corpus.readers.labels import SIDES, meaning, places_of, same_language
from lmsmt.corpus.readers.request import Pair, Request

Row = Sequence[str]

_LETTER = re.compile(r"[^\W\d_]")


def pairs_in(rows: Sequence[Row], places: Sequence[int]) -> list[Pair]:
    """The cells of two columns, without the rows in which both are empty."""
    pairs = ((cell_of(row, places[0]), cell_of(row, places[1])) for row in rows)
    return [pair for pair in pairs if any(pair)]


def choose_columns(names: Row, rows: Sequence[Row], request: Request) -> list[int]:
    """The places of the source and the target. A table without a header has blank `names`."""
    require(bool(rows), f"{request.name} has no sentence pairs. Check the path.")
    listing = ", ".join(
        f"{place + 1} ({name or cell_of(rows[0], place)[:30]})" for place, name in enumerate(names[:20])
    )
    columns = f"Its columns are {listing}. {request.remedy}"
    if request.columns:
        places = [place_of(column, names) for column in request.columns]
        for column, place in zip(request.columns, places, strict=True):
            require(place >= 0, f"{request.name} has no single column '{column}'. {columns}")
        require(
            places[0] != places[1], f"The source and the target are one column of {request.name}. {columns}"
        )
        return places
    texts = text_columns(len(names), rows)
    meanings = [
        meaning(name, tuple(request.languages)) if place in texts else None
        for place, name in enumerate(names)
    ]
    found = matches(meanings, request)
    if not any(found) and len(texts) == 2 and not (request.languages and any(meanings)):
        return in_order_of_file_name(texts, request)
    for side, other in ((0, 1), (1, 0)):  # Of two columns, one that is known tells what the other is.
        if len(texts) == 2 and len(found[other]) == 1 and not found[side]:
            found[side] = [place for place in texts if meanings[place] is None]
    for candidates, wanted in zip(found, request.languages or SIDES, strict=True):
        require(
            len(candidates) == 1, f"It is not clear which column of {request.name} holds {wanted}. {columns}"
        )
    require(found[0] != found[1], f"Only one column of {request.name} is in those languages. {columns}")
    places = [place for (place,) in found]
    if unused := [names[place] or str(place + 1) for place in texts if place not in places]:
        used = (names[place] for place in places)
        log.warning(
            "Of %s, the columns %s and %s are read, and not %s.", request.name, *used, ", ".join(unused)
        )
    return places


def in_order_of_file_name(places: list[int], request: Request) -> list[int]:
    """The `places` of two nameless columns, with the source's first.

    The file starts with the source, unless it is named as `TARGET-SOURCE.tsv` is.
    """
    if not request.languages or same_language(*request.languages):
        return places
    source, target = request.languages
    for first, second in pairwise(re.findall(r"[^\W\d_]+", request.path.name)):
        if same_language(first, target) and same_language(second, source):
            numbers = ",".join(str(place + 1) for place in places)
            log.warning(
                "Going by its name, %s has %s before %s. If it does not, give %s=[%s].",
                *(request.name, target, source, request.option, numbers),
            )
            return places[::-1]
    return places


def matches(meanings: Sequence[str | None], request: Request) -> list[list[int]]:
    """The columns that may be the source, and those that may be the target. A language outranks a side."""
    by_side = [[place for place, each in enumerate(meanings) if each == side] for side in SIDES]
    if not request.languages:
        return by_side
    source, target = request.languages
    by_language = places_of(source, meanings, target), places_of(target, meanings, source)
    return [first or second for first, second in zip(by_language, by_side, strict=True)]


def text_columns(width: int, rows: Sequence[Row]) -> list[int]:
    """The columns that are not empty. Of more than two, those of ids, scores or links are no text."""
    filled = [place for place in range(width) if any(cell_of(row, place) for row in rows)]
    worded = [place for place in filled if any(_LETTER.search(cell_of(row, place)) for row in rows)]
    return worded if len(worded) >= 2 else filled


def place_of(column: str, names: Row) -> int:
    """Where the user's `column` is, or -1. A nested field also goes by the last part of its name."""
    if re.fullmatch("[0-9]{1,9}", column):
        return int(column) - 1 if int(column) <= len(names) else -1
    for spell in (str, str.casefold, lambda name: name.casefold().rpartition(".")[2]):
        places = [place for place, name in enumerate(names) if spell(name) in (column, column.casefold())]
        if len(places) == 1:
            return places[0]
    return -1


def cell_of(row: Row, place: int) -> str:
    """The cell of `row` at `place`. A row that ends early has empty cells from there on."""
    return row[place] if place < len(row) else ""
