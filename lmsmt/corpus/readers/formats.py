"""Telling the format and the encoding of a corpus file, and handing it to its reader."""

import codecs
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.archives import several_files
from lmsmt.base.io.findings import counted, quoted
from lmsmt.base.io.text import (
    MAX_LINE_LENGTH,
    as_stream,
    decode_lines,
    looks_like_utf8,
    read_files,
    require_same_length,
)
from lmsmt.base.io.workbooks import is_workbook
from lmsmt.corpus.readers.labels import same_language
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.corpus.readers.markup.parsing import root_of
from lmsmt.corpus.readers.markup.tbx import read_tbx
from lmsmt.corpus.readers.markup.tmx import read_tmx
from lmsmt.corpus.readers.markup.xliff import read_xliff
from lmsmt.corpus.readers.po import read_po
from lmsmt.corpus.readers.request import Pair, Request, uncompressed_name
from lmsmt.corpus.readers.tabular import anki
from lmsmt.corpus.readers.tabular.binary import read_parquet, workbook_rows
from lmsmt.corpus.readers.tabular.delimited import read_delimited
from lmsmt.corpus.readers.tabular.records import read_json
from lmsmt.corpus.readers.tabular.tables import Table

DELIMITED, WORKBOOK = "delimited text", "workbook"

_ANKI, _JSON, _PARQUET, _PO, _XML = "Anki's export", "JSON", "Parquet", "PO", "XML"
_SUFFIXES = {".tsv": DELIMITED, ".csv": DELIMITED, ".jsonl": _JSON, ".json": _JSON, ".po": _PO}
_SUFFIXES |= {".parquet": _PARQUET} | dict.fromkeys([".tmx", ".xlf", ".xliff", ".tbx"], _XML)
_BEGINNINGS = {
    _XML: r"\s*<(\?xml|!DOCTYPE|!--.*-->\s*<)",
    _JSON: r'\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*"[^\n]*"\s*,)',
    _PO: r'(\s*+#[^\n]*\n)*+\s*msg(id|ctxt)\s+"',
}
_XML_READERS: dict[str, tuple[str, Callable[[str, Request], list[Pair]]]] = {
    "tmx": ("TMX", read_tmx),
    "xliff": ("XLIFF", read_xliff),
    **dict.fromkeys(["martif", "tbx"], ("TBX", read_tbx)),
    **dict.fromkeys(sets.ROOTS, ("SGML", sets.read_evaluation_set)),
}
_DECLARATION = re.compile(
    rb'\A\s*<\?xml[^>]*encoding\s*=\s*["\']([\w-]+)|\n"Content-Type:[^\n]*charset=([\w-]+)'
)
_HEAD = 2**16  # The format and the encoding show within this many bytes.
_NO_LIMIT = sys.maxsize - 2


def read_pairs(request: Request) -> list[Pair]:
    """The tidied pairs of a file or an archive. It is read once, so it may be a pipe."""
    pairs = pairs_of_files(read_files(request.path), request)
    first = quoted(*next(filter(any, pairs), ()))
    request.findings.tell(request.name, counted(sum(map(any, pairs)), "pair"), first)
    return pairs


def pairs_of_files(files: dict[str, bytes], request: Request) -> list[Pair]:
    """The pairs of what `read_files` gave: one file with both languages, or one for each."""
    sides = [[name for name in files if _is_in(name, language)] for language in request.languages]
    if len(files) == 1 or list(map(len, sides)) != [1, 1] or sides[0] == sides[1]:
        return Content.among(files, request).pairs()
    (source,), (target,) = sides
    request.findings.format = "an archive with a file for each language"
    request.findings.decisions += map("{} from {}".format, request.languages, (source, target))

    def version(name: str, role: str) -> sets.Version:
        own = Request(request.path, encoding=request.encoding, member=name)
        return sets.versions_in(Content(files[name], own).lines(), role, own)[0]

    lines = sets.in_step(version(source, sets.SOURCE), [version(target, sets.REFERENCE)])
    require_same_length(f"{request.name} ({source})", lines[0], target, lines[1])
    return list(zip(*lines, strict=True))


@dataclass(frozen=True)
class Content:
    """The bytes of one file."""

    data: bytes
    request: Request

    @classmethod
    def among(cls, files: dict[str, bytes], request: Request) -> "Content":
        """The only one of `files`, or the only one whose suffix is that of a corpus."""
        names = [
            name for name in files if len(files) == 1 or replace(request, member=name).suffix in _SUFFIXES
        ]
        if len(names) != 1:
            raise several_files(request.name, files)
        if names[0]:
            request.findings.decisions.append(f"the file {names[0]}")
        return cls(files[names[0]], replace(request, member=names[0]))

    @cached_property
    def head(self) -> str:
        """The ASCII among the first bytes. That is all that marks a format, and any encoding leaves it."""
        return self.data[:_HEAD].replace(b"\0", b"").decode("ascii", errors="ignore")

    @cached_property
    def format(self) -> str:
        """The format that the suffix tells, or else the content."""
        if self.data[:4] == self.data[-4:] == b"PAR1":
            return _PARQUET
        if is_workbook(self.data):
            return WORKBOOK
        head = self.head
        if re.match(anki.SETTING, head):
            return _ANKI
        if root_of(head) in _XML_READERS:
            return _XML
        shown = (name for name, start in _BEGINNINGS.items() if re.match(start, head, re.DOTALL))
        return _SUFFIXES.get(self.request.suffix) or next(shown, DELIMITED)

    def lines(self) -> list[str]:
        """The raw lines. XML and JSON may stand on one, so theirs may be of any length."""
        request, limit = self.request, _NO_LIMIT if self.format in (_XML, _JSON) else MAX_LINE_LENGTH
        lines = list(decode_lines(as_stream(self.data), request.name, self._encoding(), limit))
        require(any(map(str.strip, lines)), f"{request.name} has no text. Check the path.")
        return lines

    def pairs(self) -> list[Pair]:
        """The pairs, by the reader of the file's format."""
        request, kind = self.request, self.format
        request.findings.format = kind
        if kind == _PARQUET:
            return read_parquet(self.data, request)
        if kind == WORKBOOK:
            return Table.of(workbook_rows(self.data, request), request).pairs(request)
        if kind == _ANKI:
            return Table.of(anki.anki_rows(self.lines(), request), request).pairs(request)
        if kind == _JSON:
            return read_json("".join(self.lines()), request)
        if kind != _XML:
            return (read_po if kind == _PO else read_delimited)(self.lines(), request)
        text = "".join(self.lines())
        require(
            root_of(text) in _XML_READERS,
            f"{request.name} is neither TMX, XLIFF, TBX nor a test set of WMT. Export it as TMX or as TSV.",
        )
        request.findings.format, reader = _XML_READERS[root_of(text)]
        return reader(text, request)

    def _encoding(self) -> str | None:
        """The encoding that an XML or PO file declares, or else the user's.

        An editor that saves the file as UTF-8 leaves the old declaration there, so valid UTF-8 overrules it.
        """
        if self.format not in (_XML, _PO) or not (found := _DECLARATION.search(self.data[:_HEAD])):
            return self.request.encoding
        if looks_like_utf8(self.data):
            return "utf-8"
        try:
            declared = codecs.lookup((found[1] or found[2]).decode()).name
        except LookupError:
            return self.request.encoding
        return self.request.encoding if declared.startswith(("utf", "ascii")) else declared


def _is_in(name: str, language: str) -> bool:
    """Whether a file is named as one of that language is: `corpus.de-en.de`, `de.txt` or `test.de.sgm`."""
    plain = re.sub(r"\.(txt|sgm|xml)$", "", uncompressed_name(Path(name)).name)
    code = plain.rpartition(".")[2]
    return same_language(code, language) and not re.fullmatch("[a-z]{2,3}-[a-z]{2,3}", code)
