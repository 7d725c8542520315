"""Tables that are no text files: Parquet and workbooks."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.scratch import scratch_directory
from lmsmt.base.io.text import tidy
from lmsmt.base.io.workbooks import read_workbook
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.records import DECODER, pairs_of_records
from lmsmt.corpus.readers.tabular.tables import NumberedRow

_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False, "threads": 1}
_TABLE = "read_parquet(?, binary_as_string = true)"


def read_parquet(content: bytes, request: Request) -> list[Pair]:
    """The pairs of a Parquet file with this `content`.

    DuckDB turns each column into JSON. It reads a copy, as it would take `*` or `[` in a path for a glob.
    """
    import duckdb  # Translating does without it.

    columns = {}
    with (
        TemporaryDirectory(dir=scratch_directory()) as directory,
        duckdb.connect(config=_SETTINGS) as database,
    ):
        (copy := Path(directory, "corpus.parquet")).write_bytes(content)
        try:
            names = [row[0] for row in database.execute(f"DESCRIBE FROM {_TABLE}", [str(copy)]).fetchall()]
            for number, name in enumerate(names, 1):
                try:
                    cells = database.execute(
                        f"SELECT to_json(#{number}) FROM {_TABLE}", [str(copy)]
                    ).fetchall()
                except (duckdb.InvalidInputException, UnicodeError) as error:
                    if "utf" not in str(error).lower().replace("unicode", "utf"):
                        raise
                    request.findings.decisions.append(f"column {name} is binary")
                else:
                    columns[name] = [DECODER.decode(cell or "null") for (cell,) in cells]
        except (duckdb.Error, UnicodeError) as error:
            cause = str(error).splitlines()[0].replace(str(copy), request.name)
            raise LmsmtError(
                f"{request.name} is truncated, or is no Parquet ({cause}). Copy it again."
            ) from None
    rows = zip(*columns.values(), strict=True)
    return pairs_of_records([dict(zip(columns, row, strict=True)) for row in rows], request)


def workbook_rows(content: bytes, request: Request) -> list[NumberedRow]:
    """The rows of the first sheet that has any."""
    sheets = {
        name: rows for name, rows in read_workbook(content, request.name).items() if any(map(any, rows))
    }
    require(bool(sheets), f"{request.name} has no text. Check the path.")
    first, *others = sheets
    request.findings.decisions.append(f"the sheet {first}")
    if others:
        request.findings.doubts.append(
            f"Of {request.name}, the sheet {first} is read, and not {', '.join(others)}. "
            "To read another, move it to the front."
        )
    return [(number, list(map(_text, row))) for number, row in enumerate(sheets[first], 1)]


def _text(cell: Any) -> str:
    return tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))
