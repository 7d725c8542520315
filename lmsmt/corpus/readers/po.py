"""The message catalogues of gettext."""

import gettext
import re
from collections import Counter
from collections.abc import Sequence

import polib

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import normalize
from lmsmt.base.progress import log
from lmsmt.corpus.readers.columns import choose_columns, pairs_in
from lmsmt.corpus.readers.labels import meaning, same_language
from lmsmt.corpus.readers.request import Pair, Request

_WHOLE_STRING = re.compile(r'(msg[\w\[\]]+\s+)?"(?:[^"\\]|\\.)*+"')
_MANY = 5  # The plural that stands for all of them. Several languages have a form of their own for two.


def read_po(lines: Sequence[str], request: Request) -> list[Pair]:
    """A pair for each finished message, and two for one that has a singular and a plural."""
    catalogue = _parse(lines, request)
    one, many = _plural_forms(catalogue.metadata.get("Plural-Forms", ""))
    rows, skipped = list[list[str]](), Counter[str]()
    for entry in catalogue:
        forms = entry.msgstr_plural
        own = [(entry.msgid, entry.msgstr)]
        if entry.msgid_plural:
            own = [(entry.msgid, forms.get(one, "")), (entry.msgid_plural, forms.get(many, ""))]
        translated = [[*map(normalize, pair)] for pair in own if all(map(normalize, pair))]
        if entry.obsolete or entry.fuzzy or not translated:
            skipped["obsolete" if entry.obsolete else "fuzzy" if entry.fuzzy else "untranslated"] += 1
        else:
            rows += translated
    reasons = ", ".join(f"{count} {reason}" for reason, count in skipped.items())
    require(
        bool(rows), f"{request.name} has no translated messages ({reasons or 'none at all'}). Check the path."
    )
    if skipped:
        log.warning("Some messages of %s are left out: %s.", request.name, reasons)
    if request.columns:
        return pairs_in(rows, choose_columns(["msgid", "msgstr"], rows, request))
    return pairs_in(rows, _direction(catalogue.metadata.get("Language", ""), request))


def _parse(lines: Sequence[str], request: Request) -> polib.POFile:
    """The catalogue that polib reads from `lines`, after they are cleaned and checked.

    polib would end a line at U+2028 and the like, and would not notice a string that was cut off.
    """
    lines = [" ".join(line.replace("\ufeff", "").splitlines()).strip() for line in lines]
    for number, line in enumerate(lines, 1):
        require(
            line[:1] in ("", "#") or bool(_WHOLE_STRING.fullmatch(line)),
            f"{request.name}, line {number}: this is neither a comment nor a whole string of PO. Mend it.",
        )
    try:
        return polib.pofile("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        line = "".join(re.findall(r"\(line (\d+)\)", str(error))[:1])
        raise LmsmtError(f"{request.name}, line {line}: PO does not allow this here. Mend it.") from None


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
