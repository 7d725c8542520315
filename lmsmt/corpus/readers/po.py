"""The message catalogues of gettext."""

import gettext
import re
from collections.abc import Sequence

import polib

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import looks_like_utf8, tidy
from lmsmt.corpus.readers.labels import meaning, same_language
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tabular.columns import choose_columns, pairs_in

_STRING = re.compile(r'"((?:[^"\\]|\\.)*+)"')
_WHOLE_STRINGS = re.compile(rf"(msg[\w\[\]]+)?(?:\s*{_STRING.pattern})++")
_ESCAPE = re.compile(r"((?:\\[0-3]?[0-7]{1,2}|\\x[0-9A-Fa-f]{1,2}|\\a)++)|\\.")
_MANY = 5  # The plural that stands for all of them. Several languages have a form of their own for two.


def read_po(lines: Sequence[str], request: Request) -> list[Pair]:
    """A pair for each finished message, and two for one that has a singular and a plural."""
    catalogue = _parse(lines, request)
    one, many = _plural_forms(catalogue.metadata.get("Plural-Forms", ""))
    rows = list[list[str]]()
    for entry in catalogue:
        forms = entry.msgstr_plural
        own = [(entry.msgid, entry.msgstr)]
        if entry.msgid_plural:
            own = [(entry.msgid, forms.get(one, "")), (entry.msgid_plural, forms.get(many, ""))]
        translated = [[*map(tidy, pair)] for pair in own if all(map(tidy, pair))]
        if entry.obsolete or entry.fuzzy or not translated:
            reason = "obsolete" if entry.obsolete else "fuzzy" if entry.fuzzy else "untranslated"
            request.findings.skip(reason, f"line {entry.linenum or 1}")
        else:
            rows += translated
    reasons = "; ".join(request.findings.describe_skipped())
    require(
        bool(rows), f"{request.name} has no translated messages ({reasons or 'none at all'}). Check the path."
    )
    if request.columns:
        return pairs_in(rows, choose_columns(["msgid", "msgstr"], rows, request))
    places = _direction(catalogue.metadata.get("Language", ""), request)
    request.findings.columns = ["msgid", "msgstr"]
    request.findings.decisions.append(f"the source from {request.findings.columns[places[0]]}")
    return pairs_in(rows, places)


def _parse(lines: Sequence[str], request: Request) -> polib.POFile:
    """The catalogue that polib reads from `lines`, after they are cleaned and checked.

    polib would end a line at U+2028 and the like, and would not notice a string that was cut off. It knows
    neither several strings on one line nor bytes that are written as numbers.
    """
    lines = [" ".join(line.replace("\ufeff", "").splitlines()).strip() for line in lines]
    charset = next((found[1] for line in lines[:100] if (found := re.search(r"charset=([\w-]+)", line))), "")
    for at, line in enumerate(lines):
        if line[:1] in ("", "#"):
            continue
        if not (found := _WHOLE_STRINGS.fullmatch(line)):
            raise LmsmtError(
                f"{request.name}, line {at + 1}: this is neither a comment nor a whole string of PO. Mend it."
            )
        try:
            text = _ESCAPE.sub(lambda each: _spelt_out(each, charset), "".join(_STRING.findall(line)))
        except (LookupError, UnicodeError):
            raise LmsmtError(
                f"{request.name}, line {at + 1}: these escapes are no text in the file's charset. Mend them."
            ) from None
        lines[at] = f'{found[1] or ""} "{text}"'.lstrip()
    try:
        return polib.pofile("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        line = "".join(re.findall(r"\(line (\d+)\)", str(error))[:1])
        raise LmsmtError(f"{request.name}, line {line}: PO does not allow this here. Mend it.") from None


def _spelt_out(escape: re.Match[str], charset: str) -> str:
    """The characters that octal and hexadecimal escapes stand for. Other escapes are left to polib."""
    if not escape[1]:
        return escape[0]
    codes = escape[1].split("\\")[1:]
    data = bytes(
        7 if code == "a" else int(code[1:], 16) if code[0] == "x" else int(code, 8) for code in codes
    )
    text = data.decode("utf-8" if looks_like_utf8(data) or charset in ("", "CHARSET") else charset)
    return polib.escape("".join(each if each.isprintable() or each == "\xa0" else " " for each in text))


def _plural_forms(header: str) -> tuple[int, int]:
    """Which of a message's translations is for one thing, and which for many."""
    try:
        form = gettext.c2py(header.partition("plural=")[2].partition(";")[0])
        return form(1), form(_MANY)
    except (ArithmeticError, SyntaxError, ValueError):  # A template has no formula yet.
        return 0, 1


def _direction(declared: str, request: Request) -> list[int]:
    """The columns of the source and the target, where 0 is `msgid` and 1 is `msgstr`.

    The translations are the target, unless the header says that they are in the source language.
    """
    language = meaning(declared.partition("@")[0], tuple(request.languages))
    if not language or not request.languages or same_language(language, request.languages[1]):
        return [0, 1]
    require(
        same_language(language, request.languages[0]),
        f"{request.name} translates into {declared}, which is neither {' nor '.join(request.languages)}. "
        f"Check the language codes, or give {request.option}=[msgid,msgstr].",
    )
    return [1, 0]
