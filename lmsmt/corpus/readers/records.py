"""JSON Lines, JSON and Parquet. A field may be nested, as in `{"translation": {"de": ..., "en": ...}}`."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.scratch import scratch_directory
from lmsmt.base.io.text import normalize
from lmsmt.corpus.readers.columns import choose_columns, pairs_in
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tables import pairs_of_table

_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None, strict=False)
_SPACE = re.compile(r"[\s\ufeff]*")
_NO_CHARACTER = re.compile("[\0\ud800-\udfff]")


def read_json(text: str, request: Request) -> list[Pair]:
    """The pairs of records that follow one another, or that stand in one list."""
    records = list(_values(text, request))
    if len(records) == 1 and isinstance(records[0], list) and not isinstance([*records[0], ""][0], str):
        records = records[0]
    return _pairs(records, request)


def read_parquet(content: bytes, request: Request) -> list[Pair]:
    """The pairs of a Parquet file with this `content`.

    DuckDB turns each row into JSON. It reads a copy, as it would take `*` or `[` in a path for a glob.
    """
    import duckdb  # Translating does without it.

    with TemporaryDirectory(dir=scratch_directory()) as directory:
        (copy := Path(directory, "corpus.parquet")).write_bytes(content)
        query = "SELECT to_json(whole_row) FROM read_parquet(?, binary_as_string = true) AS whole_row"
        try:
            with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1}) as database:
                rows = database.execute(query, [str(copy)]).fetchall()
        except (duckdb.Error, UnicodeError) as error:
            cause = str(error).splitlines()[0].replace(str(copy), request.name)
            raise LmsmtError(
                f"{request.name} is truncated, or is no Parquet ({cause}). Copy it again."
            ) from None
    return _pairs([_DECODER.decode(row) for (row,) in rows], request)


def _values(text: str, request: Request) -> Iterator[Any]:
    position = 0
    while (space := _SPACE.match(text, position)) and (position := space.end()) < len(text):
        try:
            value, position = _DECODER.raw_decode(text, position)
        except (json.JSONDecodeError, RecursionError) as error:
            # A record that lacks its end is noticed only on the next line, so both lines are named.
            line = text.count("\n", 0, position) + 1
            raise LmsmtError(
                f"{request.name}, line {line}: the record that starts here is not JSON ({error}). Mend it."
            ) from None
        yield value


def _pairs(records: Sequence[Any], request: Request) -> list[Pair]:
    """The pairs of decoded JSON `records`.

    Records with names are a table with a header, and lists are the rows of a table that may have none.
    """
    fields = []
    for number, record in enumerate(records, 1):
        where = f"{request.name}, record {number}"
        require(
            isinstance(record, dict | list) or record is None,
            f'{where}: this is a single value. Write each pair as {{"source": "...", "target": "..."}}.',
        )
        fields.append(dict(_fields(record or {}, "", where)))
    names = list(dict.fromkeys(name for each in fields for name in each))
    rows = [[each.get(name, "") for name in names] for each in fields]
    if not any(isinstance(record, dict) for record in records):
        return pairs_of_table(list(enumerate(rows, 1)), request)
    return pairs_in(rows, choose_columns(names, rows, request))


def _fields(value: Any, name: str, where: str) -> Iterator[tuple[str, str]]:
    """The text of every leaf, by a name such as `translation.en`. The items of a list count from 1."""
    require(len(name) < 500, f"{where}: its fields are nested too deeply. Keep only the two texts.")
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _fields(each, f"{name}.{normalize(str(key))}".removeprefix("."), where)
        return
    text = value if isinstance(value, str) else ""
    if found := _NO_CHARACTER.search(name + text):
        raise LmsmtError(f"{where}: \\u{ord(found[0]):04x} is a NUL or half of a character. Remove it.")
    yield name, normalize(text)
