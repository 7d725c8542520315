"""JSON and JSON Lines in any ordinary shape, such as `{"translation": {"de": ..., "en": ...}}`.

The pairs may lie at any depth: in a list inside each document, under ids, or column by column. Each way
down gives a table, and the first whose names show both sides is read.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.json_values import json_values
from lmsmt.base.io.text import tidy
from lmsmt.corpus.readers.labels import meaning, meanings
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.cells import Row, text_columns
from lmsmt.corpus.readers.tabular.columns import matches, pairs_of_columns, place_of
from lmsmt.corpus.readers.tabular.tables import Table

DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None, strict=False)

_NO_CHARACTER = re.compile("[\0\ud800-\udfff]")
_LANGUAGE_FIELD = re.compile("lang|locale", re.IGNORECASE)
_MOST_COLUMNS = 1000  # A record with more fields is a collection of records.
_MOST_ITEMS = 20  # Of a list whose items are columns.
_MOST_TABLES = 30


def read_json(text: str, request: Request) -> list[Pair]:
    """The pairs of records that follow one another, or that stand in one document."""
    records = [value for _, value in json_values(text, request.name, DECODER)]
    request.findings.format = "JSON Lines" if len(records) > 1 else "JSON"
    if len(records) == 1 and isinstance(records[0], list) and not isinstance([*records[0], ""][0], str):
        records = records[0]
    return pairs_of_records(records, request)


def pairs_of_records(records: Sequence[Any], request: Request) -> list[Pair]:
    """The pairs of decoded JSON `records`."""
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict | list | None):
            raise LmsmtError(
                f"{request.name}, record {number}: this is a single value. "
                'Write each pair as {"source": "...", "target": "..."}.'
            )
    table = _best_table(records, request)
    if table.place:
        request.findings.decisions.append(f"the records are {table.place}")
    if not table.has_names:
        return Table.of(list(enumerate(table.rows, 1)), request).pairs(request, may_be_ragged=True)
    return pairs_of_columns(table.names, table.rows, request)


@dataclass(frozen=True)
class _Flattened:
    """Records as a table, with a column for each leaf."""

    place: str  # Where they lie in the file, in words. The top has none.
    names: Row
    rows: list[Row]
    has_names: bool  # Records that are lists have only numbers.

    @classmethod
    def of(cls, place: str, records: Sequence[Any], request: Request) -> "_Flattened | None":
        """The table of `records`, or None if they have too many different fields to be one."""
        fields, names = [], dict[str, None]()
        for number, record in enumerate(records, 1):
            fields.append(dict(_leaves(record or {}, "", f"{request.name}, record {number}")))
            names |= dict.fromkeys(fields[-1])
            if len(names) > _MOST_COLUMNS:
                return None
        rows: list[Row] = [[each.get(name, "") for name in names] for each in fields]
        return cls(place, list(names), rows, any(isinstance(record, dict) for record in records))

    def shows_sides(self, request: Request, outright: bool) -> bool:
        """Whether the names hold the user's columns, or else one for each side. A list may have a header."""
        names = self.names if self.has_names or not self.rows else self.rows[0]
        if request.columns:
            is_by_name = not all(map(str.isdecimal, request.columns))
            return is_by_name and all(place_of(column, names) >= 0 for column in request.columns)
        languages = tuple(request.languages)
        said = [meaning(name, languages) for name in names] if outright else meanings(names, languages)
        return all(len(found) == 1 or (found and outright) for found in matches(said, request))


def _best_table(records: Sequence[Any], request: Request) -> _Flattened:
    """The outermost table that names both sides outright, or else the longest that mentions both.

    Where names say nothing, several records are the table, and a single document is searched for one.
    """
    tables = []
    for place, level in _levels(records):
        if table := _Flattened.of(place, level, request):
            if table.shows_sides(request, outright=True):
                return table
            tables.append(table)
    require(bool(tables), f"{request.name} has no records that share their fields. Write one for each pair.")
    candidates = [each for each in tables if each.shows_sides(request, outright=False)]
    if not candidates and len(records) == 1:
        candidates = [
            each
            for each in tables
            if len(each.rows) > 1 and len(text_columns(len(each.names), each.rows)) > 1
        ]
        if len(tables[0].names) == 2 and not tables[0].place:  # The document is itself one pair.
            candidates = []
    return max(candidates, key=lambda each: len(each.rows), default=tables[0])


def _levels(records: Sequence[Any]) -> Iterator[tuple[str, Sequence[Any]]]:
    """`records`, and then all that the ways down lead to, the nearest first."""
    levels = [("", records)]
    for place, level in levels:
        yield place, level
        keys = dict.fromkeys(
            key
            for record in level
            if isinstance(record, dict) and len(record) <= _MOST_ITEMS
            for key, value in record.items()
            if isinstance(value, dict | list)
        )
        ways: dict[str, Callable[[Any], Sequence[Any]]] = {
            "the rows of a data frame": _frame_rows,
            "stored by column": _transposed,
            "the items of lists": lambda record: record if isinstance(record, list) else (),
            "stored by id": _values,
            "keys and their values": _mapping_rows if len(level) == 1 else lambda _: (),
        }
        for key in list(keys)[:_MOST_ITEMS]:
            ways[f"in '{key}'"] = lambda record, key=key: _inside(record, key)  # type: ignore[misc]
        for way, descend in ways.items():
            if len(levels) < _MOST_TABLES:
                inner = [
                    each for record in level for each in descend(record) if isinstance(each, dict | list)
                ]
                levels += [(f"{way}, {place}".removesuffix(", "), inner)] * bool(inner)


def _inside(record: Any, key: str) -> Sequence[Any]:
    """The records under `key`. Each inherits the fields of its document that name languages."""
    value = record.get(key) if isinstance(record, dict) else None
    if not isinstance(value, dict | list):
        return ()
    shared = {
        name: each for name, each in record.items() if isinstance(each, str) and _LANGUAGE_FIELD.search(name)
    }
    items = value if isinstance(value, list) else [value]
    return [shared | each if isinstance(each, dict) else each for each in items]


def _frame_rows(record: Any) -> Sequence[Any]:
    """The rows of `{"columns": [...], "data": [[...], ...]}`, as pandas writes it."""
    match record:
        case {"columns": [*names], "data": [*rows]} if all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    return ()


def _transposed(record: Any) -> Sequence[Any]:
    """The rows of `{"de": [...], "en": [...]}`, or of `{"de": {ID: ...}, "en": {ID: ...}}`."""
    if not isinstance(record, dict) or len(record) > _MOST_COLUMNS:
        return ()
    lists = {name: each for name, each in record.items() if isinstance(each, list)}
    if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:  # Lists of other lengths are out of step.
        return [dict(zip(lists, row, strict=True)) for row in zip_longest(*lists.values())]
    rows: dict[str, dict[str, Any]] = {}
    columns = {name: each for name, each in record.items() if isinstance(each, dict)}
    for name, column in columns.items() if len(columns) > 1 else ():
        for key, cell in column.items():
            rows.setdefault(key, {})[name] = cell
    return list(rows.values())


def _values(record: Any) -> Sequence[Any]:
    """The records of `{ID: {...}, ID: {...}}`."""
    is_by_id = isinstance(record, dict) and all(isinstance(each, dict | list) for each in record.values())
    return list(record.values()) if is_by_id else ()


def _mapping_rows(record: Any) -> Sequence[Any]:
    """The pairs of a word list `{"Haus": "house", ...}`."""
    is_mapping = (
        isinstance(record, dict)
        and len(record) > 2
        and all(isinstance(each, str) for each in record.values())
    )
    return [{"key": key, "value": value} for key, value in record.items()] if is_mapping else ()


def _leaves(value: Any, name: str, where: str) -> Iterator[tuple[str, str]]:
    """The text of every leaf, by a name such as `translation.en`. The items of a list count from 1."""
    require(len(name) < 500, f"{where}: its fields are nested too deeply. Keep only the two texts.")
    if isinstance(value, dict | list):
        items = (
            value.items() if isinstance(value, dict) else enumerate(value[:_MOST_ITEMS] if name else value, 1)
        )
        for key, each in items:
            yield from _leaves(each, f"{name}.{tidy(str(key))}".removeprefix("."), where)
        return
    text = value if isinstance(value, str) else ""
    if found := _NO_CHARACTER.search(name + text):
        raise LmsmtError(f"{where}: \\u{ord(found[0]):04x} is a NUL or half of a character. Remove it.")
    yield name, tidy(text)
