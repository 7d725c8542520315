"""Anki's export of notes as text, which starts with lines such as `#separator:tab`."""

import html
import re
from collections.abc import Sequence

from lmsmt.base.io.text import tidy
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.readers.tabular.delimited import quoted_rows
from lmsmt.corpus.readers.tabular.tables import NumberedRow

SETTING = r"#(separator|html|tags|columns|notetype|deck|if matches|(?:guid|notetype|deck|tags) column):"

_SEPARATORS = {"tab": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|", "colon": ":"}
_BREAK = re.compile(r"</?(br|div|p|li)\b[^<>]*>|\[sound:[^\]]*\]", re.IGNORECASE)
_TAG = re.compile(r"</?[A-Za-z][^<>]*>")


def anki_rows(lines: Sequence[str], request: Request) -> list[NumberedRow]:
    """The fields of each note as plain text. Its id, type, deck and tags are blanked."""
    lines, settings = [line.replace("\ufeff", "").rstrip("\r\n") for line in lines], {}
    for number, line in enumerate(lines):
        if not (found := re.match(SETTING, line)):
            break
        settings[found[1]] = line[found.end() :]
        lines[number] = settings[found[1]] if found[1] == "columns" else ""
    named = settings.get("separator", "tab")
    separator = _SEPARATORS.get(named.strip().lower(), named[:1]).strip('"') or "\t"
    others = {value.strip() for name, value in settings.items() if name.endswith(" column")}
    has_html = settings.get("html", "").strip().lower() == "true"

    def field(number: int, cell: str) -> str:
        cell = _BREAK.sub(" ", cell) * (str(number) not in others)
        return tidy(html.unescape(_TAG.sub("", cell)).replace("\xa0", " ") if has_html else cell)

    return [
        (line, [field(number, cell) for number, cell in enumerate(row, 1)])
        for line, row in quoted_rows(lines, separator, request)
    ]
