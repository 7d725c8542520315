"""Tables that a spreadsheet opens with their text as text, and that are read however it saves them."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.atomic import open_output, replacing
from lmsmt.base.io.text import as_stream, decode_lines, describe, open_bytes
from lmsmt.base.io.workbooks import is_workbook, read_workbook, workbook_library

_WORD_JOINER = (
    "\u2060"  # It is invisible, and keeps a cell from being taken for a formula, a number or a date.
)
_WIDTHS = (12, 60, 60, 12)


def write_sheet(path: Path, rows: Sequence[Sequence[str]], choices: Sequence[str]) -> None:
    """An Excel workbook if the suffix asks for one, whose last column offers `choices`, and else CSV
    or TSV."""
    if path.suffix.lower() != ".xlsx":
        with open_output(path) as stream:
            stream.write("\ufeff")  # Without this mark, Excel would not take the file for UTF-8.
            writer = csv.writer(stream, delimiter="\t" if path.suffix == ".tsv" else ",")
            writer.writerows(
                [first, *(cell and _WORD_JOINER + cell for cell in others)] for first, *others in rows
            )
        return
    content = io.BytesIO()  # The library would turn a full disk into several errors of its own.
    with workbook_library("xlsxwriter").Workbook(content, {"in_memory": True}) as book:
        sheet, text = (
            book.add_worksheet(),
            book.add_format({"num_format": "@", "text_wrap": True, "valign": "top"}),
        )
        for column, width in enumerate(_WIDTHS):
            sheet.set_column(column, column, width, text)
            for number, row in enumerate(rows):
                sheet.write_string(number, column, row[column], text)
        sheet.data_validation(1, column, len(rows) - 1, column, {"validate": "list", "source": list(choices)})
        sheet.freeze_panes(1, 0)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def read_sheet(path: Path, names: Sequence[str]) -> list[tuple[int, list[str]]]:
    """For each row below the header, its number and its cells in the named columns, which must be ASCII."""
    with open_bytes(path) as stream:
        content = stream.read()
    for rows in _readings(content, describe(path)):
        cells = [[re.sub(r"[^A-Za-z0-9-]", "", str(each)).lower() for each in row] for row in rows]
        for at, header in enumerate(cells):
            if set(names) <= set(header):
                padded = ([*row, *[""] * len(header)] for row in cells[at + 1 :])
                return [
                    (number, [row[header.index(name)] for name in names])
                    for number, row in enumerate(padded, at + 2)
                ]
    raise LmsmtError(f"{describe(path)} has no columns {' and '.join(names)}. Keep the header of the sheet.")


def _readings(content: bytes, name: str) -> list[Sequence[Sequence[Any]]]:
    """The sheets of a workbook, or a text cut at each separator that a spreadsheet may choose."""
    if is_workbook(content):
        return list(read_workbook(content, name).values())
    if not content.startswith(
        (b"\xff\xfe", b"\xfe\xff")
    ):  # A legacy encoding spoils only cells that are not read.
        content = re.sub(b"\r\n?", b"\n", content.decode(errors="replace").encode())
    lines = list(decode_lines(as_stream(content), name))
    try:
        return [list(csv.reader(lines, delimiter=separator)) for separator in ",;\t"]
    except csv.Error as error:
        raise LmsmtError(f"{name} cannot be read as a table ({error}). Save it again.") from None
