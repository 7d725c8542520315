"""The sheets of Excel's and LibreOffice's workbooks. They need the extra `sheets`."""

import io
from importlib import import_module
from typing import Any

from lmsmt.base.errors import LmsmtError

_MARKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether `content`, which is no archive, starts as a workbook does."""
    return content.startswith(_MARKS)


def read_workbook(content: bytes, name: str) -> dict[str, list[list[Any]]]:
    """The rows of each sheet, by the sheet's name. A cell is text, a number or a date."""
    calamine = workbook_library("python_calamine")
    try:
        book = calamine.load_workbook(io.BytesIO(content))
        return {
            each: book.get_sheet_by_name(each).to_python(skip_empty_area=False) for each in book.sheet_names
        }
    except calamine.CalamineError as error:
        raise LmsmtError(f"{name} is truncated or damaged ({error}). Save it again.") from None


def workbook_library(name: str) -> Any:
    """The module `name`, or a refusal that names the extra."""
    try:
        return import_module(name)
    except ImportError:
        raise LmsmtError("Workbooks need an extra: pip install 'lmsmt[sheets]'. CSV needs none.") from None
