"""Reading reference files. One file may hold several references, in columns that tabs part."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest
from pathlib import Path

from lmsmt.base.io.text import describe, tidy
from lmsmt.base.progress import log

TAB_MEANINGS = ("auto", "columns", "spaces")


def split_references(
    path: Path, lines: Sequence[str], translations: Sequence[str], tabs: str
) -> list[list[str]]:
    """Each reference in the raw `lines` of a file, with accents as written. `tabs` is one of `TAB_MEANINGS`.

    A tab may also stand between the words of one reference. Under `auto`, the `translations` tell which
    it is, and a message says so.
    """
    rows = [list(map(tidy, line.split("\t"))) for line in lines]
    columns = [list(column) for column in zip_longest(*rows, fillvalue="") if any(column)]
    if len(columns) > 1 and tabs == "auto":
        if _are_columns(rows, translations):
            message = "%s holds %d references, parted by tabs. If it holds one, give tabs=spaces."
            log.warning(message, describe(path), len(columns))
            return columns
        message = "The tabs in %s are read as spaces. If they part several references, give tabs=columns."
        log.warning(message, describe(path))
    return columns if columns and tabs == "columns" else [list(map(tidy, lines))]


def _are_columns(rows: Sequence[Sequence[str]], translations: Sequence[str]) -> bool:
    """Whether most lines have a tab, and translations are nearer in length to a cell than to a whole line."""
    if 2 * sum(len(row) > 1 for row in rows) <= sum(map(any, rows)):
        return False
    cell = line = translated = 0.0
    for row, translation in zip(rows, translations, strict=False):
        lengths = [len(each) for each in row if each]
        if len(lengths) > 1:
            cell += sum(lengths) / len(lengths)
            line += sum(lengths) + len(lengths) - 1
            translated += len(translation)
    return translated <= math.sqrt(cell * line)


def warn_of_other_form(
    name: str, lines: Sequence[str], other: str, references: Sequence[Sequence[str]]
) -> None:
    """Warn if the translations `name` write their accents otherwise than the references `other` do."""
    own, wanted = unicode_form(lines), unicode_form(chain(*references))
    if own and wanted and own != wanted:
        log.warning(
            "The accents of %s are %s, and those of %s are %s. Equal words then count as different, "
            "as they do for sacreBLEU. Give both files one Unicode form.",
            *(name, own, other, wanted),
        )


def unicode_form(lines: Iterable[str]) -> str | None:
    """How the lines write their accents: composed, decomposed or both. None if they have no accents."""
    text = "\n".join(lines)
    is_composed, is_decomposed = (
        unicodedata.is_normalized("NFC", text),
        unicodedata.is_normalized("NFD", text),
    )
    if is_composed and is_decomposed:
        return None
    return "composed (NFC)" if is_composed else "decomposed (NFD)" if is_decomposed else "partly decomposed"
