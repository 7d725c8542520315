"""Choosing the two columns of a table that hold the source and the target."""

import re
from collections.abc import Sequence
from itertools import pairwise

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import normalize
from lmsmt.corpus.readers.identification import seems_reversed
from lmsmt.corpus.readers.labels import SIDES, meanings, places_of, same_language
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.cells import (
    Row,
    cell_of,
    has_letters,
    numbers_the_rows,
    text_columns,
    why_no_text,
)
from lmsmt.corpus.readers.tabular.row_languages import units_of_rows
from lmsmt.corpus.readers.units import pairs_of_units

_COLUMNS_NAMED = 20


def pairs_of_columns(names: Row, rows: Sequence[Row], request: Request) -> list[Pair]:
    """The pairs of a table's `rows`. One without a header has blank `names`."""
    if units := units_of_rows(names, rows, request):
        pairs = pairs_of_units(units, request)
        request.findings.columns = _titles(names)
        return pairs
    return pairs_in(rows, choose_columns(names, rows, request))


def pairs_in(rows: Sequence[Row], places: Sequence[int]) -> list[Pair]:
    """The cells of two columns, without the rows in which both are empty."""
    pairs = ((cell_of(row, places[0]), cell_of(row, places[1])) for row in rows)
    return [pair for pair in pairs if any(pair)]


def choose_columns(names: Row, rows: Sequence[Row], request: Request) -> list[int]:
    """The places of the source and the target. A table without a header has blank `names`."""
    require(bool(rows), f"{request.name} has no sentence pairs. Check the path.")
    choice = _Choice(names, rows, request)
    places = choice.as_given() if request.columns else choice.by_evidence()
    request.findings.decisions[:0] = [
        f"{wanted} from column {choice.titles[place]}"
        for wanted, place in zip(request.languages or SIDES, places, strict=True)
    ]
    return places


class _Choice:
    """The steps of `choose_columns`, which share the table."""

    def __init__(self, names: Row, rows: Sequence[Row], request: Request) -> None:
        self.names, self.rows, self.request = names, rows, request
        self.titles = request.findings.columns = _titles(names)

    def as_given(self) -> list[int]:
        name, places = self.request.name, [place_of(each, self.names) for each in self.request.columns]
        for column, place in zip(self.request.columns, places, strict=True):
            self._require(place >= 0, f"{name} has no single column '{column}'.")
        self._require(places[0] != places[1], f"The source and the target are one column of {name}.")
        self._require_filled(places)
        return places

    def by_evidence(self) -> list[int]:
        request, names = self.request, self.names
        # A column that is named for a side must have text.
        texts = text_columns(len(names), self.rows)
        for named in matches(meanings(names, request.languages), request):
            if not set(named) & set(texts):
                self._require_filled(named)

        # The names decide, where they say anything.
        said = meanings([name * (place in texts) for place, name in enumerate(names)], request.languages)
        found = matches(said, request)
        if not all(found):
            texts = self._without_other_data(texts, said)
        if not any(found) and len(texts) == 2 and not (request.languages and any(said)):
            return self._ordered(texts)
        for side, other in ((0, 1), (1, 0)):  # Of two columns, one that is known tells what the other is.
            if len(texts) == 2 and len(found[other]) == 1 and not found[side]:
                found[side] = [place for place in texts if said[place] is None]
        for candidates, wanted in zip(found, request.languages or SIDES, strict=True):
            self._require(
                len(candidates) == 1, f"It is not clear which column of {request.name} holds {wanted}."
            )
        self._require(found[0] != found[1], f"Only one column of {request.name} is in those languages.")
        places = [place for (place,) in found]
        self._require_no_ids(places)
        if unused := [self.titles[place] for place in texts if place not in places]:
            used = " and ".join(self.titles[place] for place in places)
            others = ", ".join(unused[:_COLUMNS_NAMED])
            request.findings.doubts.append(
                f"Of {request.name}, the columns {used} are read, and not {others}."
            )

        # The text itself may contradict the names.
        self._require(
            not seems_reversed(pairs_in(self.rows, places), request.languages),
            f"By its name, the column {self.titles[places[0]]} of {request.name} is the source, but the "
            "languages of the text are the other way round.",
        )
        return places

    def _without_other_data(self, texts: list[int], said: Sequence[str | None]) -> list[int]:
        """`texts` without attributions, labels and ids, if that leaves just two."""
        if len(texts) <= 2:
            return texts
        reasons = {
            place: why for place in texts if not said[place] and (why := why_no_text(place, self.rows))
        }
        if len(texts) - len(reasons) != 2:
            return texts
        self.request.findings.decisions += [
            f"column {self.titles[place]} {why}, and is no text" for place, why in reasons.items()
        ]
        return [place for place in texts if place not in reasons]

    def _ordered(self, places: list[int]) -> list[int]:
        """The `places` of two columns whose names say nothing, with the source's first.

        That is their order in the file, unless the text shows otherwise, or else a name like `TARGET-SOURCE`.
        """
        self._require_no_ids(places)
        request, pairs = self.request, pairs_in(self.rows, places)
        if seems_reversed(pairs, request.languages):
            evidence = "its text"
        elif _is_named_backwards(request) and not seems_reversed(pairs, request.languages[::-1]):
            evidence = "its name"
        else:
            return places
        source, target = request.languages
        request.findings.doubts.append(
            f"Going by {evidence}, {request.name} has {target} before {source}. If it does not, give "
            f"{request.option}=[{places[0] + 1},{places[1] + 1}]."
        )
        return places[::-1]

    def _require_no_ids(self, places: Sequence[int]) -> None:
        for place, other in (places, places[::-1]):
            self._require(
                has_letters(place, self.rows)
                or not numbers_the_rows(place, self.rows)
                or not any(cell_of(row, other).count(" ") > 2 for row in self.rows),
                f"The column {self.titles[place]} of {self.request.name} only numbers the rows.",
            )

    def _require_filled(self, places: Sequence[int]) -> None:
        for place in places:
            self._require(
                any(cell_of(row, place) for row in self.rows),
                f"The column {self.titles[place]} of {self.request.name} is empty.",
            )

    def _require(self, condition: bool, fault: str) -> None:
        if not condition:
            listing = ", ".join(
                f"{place + 1} ({name or cell_of(self.rows[0], place)[:30]})"
                for place, name in enumerate(self.names[:_COLUMNS_NAMED])
            )
            raise LmsmtError(f"{fault} Its columns are {listing}. {self.request.remedy}")


def matches(said: Sequence[str | None], request: Request) -> list[list[int]]:
    """The columns that may be the source, and those that may be the target. A language outranks a side."""
    by_side = [[place for place, each in enumerate(said) if each == side] for side in SIDES]
    if not request.languages:
        return by_side
    source, target = request.languages
    by_language = places_of(source, said, target), places_of(target, said, source)
    return [first or second for first, second in zip(by_language, by_side, strict=True)]


def place_of(column: str, names: Row) -> int:
    """Where the user's `column` is, or -1. A nested field also goes by the last part of its name."""
    if re.fullmatch("[0-9]{1,9}", column):
        return int(column) - 1 if int(column) <= len(names) else -1
    for spell in (str, str.casefold, lambda name: name.casefold().rpartition(".")[2]):
        places = [
            place for place, name in enumerate(names) if spell(normalize(name)) in (column, column.casefold())
        ]
        if len(places) == 1:
            return places[0]
    return -1


def _titles(names: Row) -> list[str]:
    return [name or str(number) for number, name in enumerate(names, 1)]


def _is_named_backwards(request: Request) -> bool:
    if not request.languages or same_language(*request.languages):
        return False
    source, target = request.languages
    words = re.findall(r"[^\W\d_]+", f"{request.path.name} {request.member}")
    return any(same_language(one, target) and same_language(other, source) for one, other in pairwise(words))
