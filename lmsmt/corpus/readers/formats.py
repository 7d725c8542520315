"""Telling the format and the encoding of a corpus file, and handing it to its reader."""

import codecs
import io
import re
import sys

from lmsmt.base.errors import require
from lmsmt.base.io.text import MAX_LINE_LENGTH, decode_lines, looks_like_utf8, open_bytes
from lmsmt.corpus.readers.delimited import read_delimited
from lmsmt.corpus.readers.po import read_po
from lmsmt.corpus.readers.records import read_json, read_parquet
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.tmx import read_tmx

_SUFFIXES = {".tsv": "table", ".csv": "table", ".jsonl": "json", ".json": "json", ".tmx": "tmx", ".po": "po"}
_BEGINNINGS = {
    "tmx": r"\s*<(\?xml|!DOCTYPE|tmx\b|!--.*-->\s*<)",
    "json": r'\s*(\[\s*)?(\{\s*"[^"\n]*"\s*:|\[\s*"[^\n]*"\s*,)',
    "po": r'(\s*+#[^\n]*\n)*+\s*msg(id|ctxt)\s+"',
}
_DECLARATION = re.compile(
    rb'\A\s*<\?xml[^>]*encoding\s*=\s*["\']([\w-]+)|\n"Content-Type:[^\n]*charset=([\w-]+)'
)
_HEAD = 2**16  # The format and the encoding show within this many bytes.
_NO_LIMIT = sys.maxsize - 2


def read_pairs(request: Request) -> list[Pair]:
    """The normalised pairs of a file, compressed or not. It is read once, so it may be a pipe."""
    with open_bytes(request.path) as stream:
        content = stream.read()
    if request.suffix == ".parquet" or content[:4] == content[-4:] == b"PAR1":
        return read_parquet(content, request)
    require(
        not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        f"{request.name} is a workbook or an archive. Save the sheet as CSV, or unpack the archive.",
    )
    kind = _SUFFIXES.get(request.suffix) or _kind_of(content[:_HEAD])
    encoding = _own_encoding(content, kind) or request.encoding
    limit = _NO_LIMIT if kind in ("tmx", "json") else MAX_LINE_LENGTH  # These may stand on one line.
    lines = list(decode_lines(io.BufferedReader(io.BytesIO(content)), request.name, encoding, limit))
    del content
    require(any(map(str.strip, lines)), f"{request.name} has no text. Check the path.")
    if kind == "tmx":
        return read_tmx("".join(lines), request)
    if kind == "json":
        return read_json("".join(lines), request)
    return read_po(lines, request) if kind == "po" else read_delimited(lines, request)


def _kind_of(head: bytes) -> str:
    """The format that a file's first bytes show: `tmx`, `json`, `po` or else `table`.

    All that marks a format is ASCII, which is left of any encoding when the other bytes are dropped.
    """
    text = head.replace(b"\0", b"").decode("ascii", errors="ignore")
    return next((kind for kind, start in _BEGINNINGS.items() if re.match(start, text, re.DOTALL)), "table")


def _own_encoding(content: bytes, kind: str) -> str | None:
    """The encoding that a TMX or PO file declares, if any.

    An editor that saves the file as UTF-8 leaves the old declaration there, so valid UTF-8 overrules it.
    """
    if kind not in ("tmx", "po") or not (found := _DECLARATION.search(content[:_HEAD])):
        return None
    if looks_like_utf8(content):
        return "utf-8"
    try:
        declared = codecs.lookup((found[1] or found[2]).decode()).name
    except LookupError:
        return None
    return None if declared.startswith(("utf", "ascii")) else declared
