"""The one reader behind every text file that lmsmt opens."""

import codecs
import io
import lzma
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.archives import HEAD_SIZE, is_archive, several_files, unpack
from lmsmt.base.io.compression import COMPRESSIONS, decompressed
from lmsmt.base.progress import log

STANDARD_STREAM = "-"
MAX_LINE_LENGTH = 1_000_000

_BYTE_ORDER_MARKS = {  # UTF-32 comes first because its mark begins with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# No-break and ideographic spaces are left alone: aligners and parsers count them as tokens.
_GAPS = re.compile("[ \t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]{2,}|[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
# The decoder puts a lone surrogate in place of each bad byte, which lets us name the line.
_UNDECODED = re.compile("[\ud800-\udfff]")
codecs.register_error("lmsmt-mark", lambda error: ("\udfff", getattr(error, "end", 0)))


class InMemory(type(Path())):  # type: ignore[misc]
    """Lines that stand in for a file, so that Python's data meets the same readers. Get one from `of`."""

    content: bytes

    @classmethod
    def of(cls, name: str, lines: Iterable[str]) -> "InMemory":
        """A file that messages call `name`. Each string is one line, whatever breaks it holds."""
        file = cls(name)
        file.content = "".join(f"{tidy(line)}\n" for line in lines).encode("utf-8-sig", "surrogatepass")
        return file


def normalize(line: str) -> str:
    """Compose accents, drop soft hyphens, and leave single spaces between tokens and none around them."""
    line = tidy(line)
    if "\xad" in line:  # One that is a whole token stays, as aligners count it.
        line = " ".join(token.replace("\xad", "") or token for token in line.split(" "))
    return unicodedata.normalize("NFC", line)


def tidy(line: str) -> str:
    """Leave single spaces between tokens and none around them, and all letters as they are written."""
    line = line.removesuffix("\n")
    if line.isprintable() and "  " not in line:  # No character that is replaced below is printable.
        return line.strip(" ")
    return _GAPS.sub(" ", line.replace("\ufeff", "")).strip(" ")


def split_tokens(line: str) -> list[str]:
    """The tokens of a normalised line."""
    return line.split(" ") if line else []


def read_lines(path: str | Path, encoding: str | None = None) -> list[str]:
    """All normalised lines of a file, compressed or not. The path `-` is standard input."""
    return list(stream_lines(path, encoding))


def stream_lines(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The normalised lines of a file, compressed or not, one at a time. The path `-` is standard input."""
    return map(normalize, stream_raw_lines(path, encoding))


def stream_raw_lines(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file without normalising, for formats in which tabs matter."""
    with open_bytes(path) as stream:
        yield from decode_lines(stream, describe(path), encoding)


@contextmanager
def open_bytes(path: str | Path) -> Iterator[Any]:
    """The buffered content of a file. It may be compressed, or be the only text in an archive."""
    with _open_decompressed(path) as stream:
        if is_archive(stream.peek(HEAD_SIZE)):
            files = unpack(stream.read(), describe(path))
            if len(files) > 1:
                raise several_files(describe(path), files)
            stream = as_stream(*files.values())
        yield stream


def read_files(path: str | Path) -> dict[str, bytes]:
    """The files of an archive by their names, or the decompressed content of any other file under no name."""
    with _open_decompressed(path) as stream:
        content = stream.read()
        return unpack(content, describe(path)) if is_archive(content) else {"": content}


def as_stream(content: bytes) -> io.BufferedReader:
    """`content` as the stream that `decode_lines` takes."""
    return io.BufferedReader(io.BytesIO(content))


@contextmanager
def _open_decompressed(path: str | Path) -> Iterator[Any]:
    """The buffered content of a file, compressed or not. What goes wrong in reading it is refused by name."""
    name = describe(path)
    with ExitStack() as stack:
        try:
            # Not `sys.stdin` itself: a thread that still waits on it would abort Python at exit.
            piped = str(path) == STANDARD_STREAM
            if isinstance(path, InMemory):
                yield as_stream(path.content)
                return
            source = stack.enter_context(open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped))
            yield decompressed(source, name)
        except FileNotFoundError:
            raise LmsmtError(f"{name} does not exist. Check the path.") from None
        except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise LmsmtError(f"{name} cannot be read: {error.strerror}. Check the path.") from None
        except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
            raise LmsmtError(f"{name} is truncated or damaged ({error}). Copy it again.") from None


def decode_lines(
    stream: Any, name: str, encoding: str | None = None, limit: int = MAX_LINE_LENGTH
) -> Iterator[str]:
    """The raw lines of a buffered byte stream, of at most `limit` characters. Only a line feed ends one."""
    head = stream.peek(4)
    marked = [codec for mark, codec in _BYTE_ORDER_MARKS.items() if head.startswith(mark)]
    codec = marked[0] if marked else encoding or "utf-8"
    try:
        text = io.TextIOWrapper(stream, codec, errors="lmsmt-mark", newline="\n")
    except (LookupError, ValueError):
        raise LmsmtError(f"Unknown encoding '{codec}'. Try utf-8, latin-1, shift_jis or gbk.") from None
    if not marked and codecs.lookup(codec).name not in ("utf-8", "utf-8-sig") and looks_like_utf8(head):
        log.warning("%s looks like UTF-8, but is read as %s. Give all files one encoding.", name, codec)
    with text:
        for number, line in enumerate(_lines_of(text, limit + 2, name), 1):
            if _UNDECODED.search(line):
                raise LmsmtError(
                    f"{name}, line {number}: this is not {codec} text. "
                    "Name the file's encoding, as in encoding=latin-1, shift_jis, gbk or utf-16-le."
                )
            if "\0" in line:
                raise LmsmtError(
                    f"{name}, line {number}: this line has a NUL character (U+0000). Remove it. If the file "
                    "is UTF-16 without a byte-order mark, give encoding=utf-16-le or utf-16-be instead."
                )
            is_long = len(line.removesuffix("\n").removesuffix("\r")) > limit
            if number == 1 and line.count("\r") > 1 and (is_long or line.endswith("\r")):
                raise LmsmtError(
                    f"{name}, line 1: lines end with carriage returns alone. Save it with LF or CRLF ends."
                )
            if is_long:
                raise LmsmtError(
                    f"{name}, line {number}: this line has over {limit:,} characters, which is the "
                    "limit. Put one sentence on each line."
                )
            if line != "\ufeff":
                yield line


def _lines_of(text: io.TextIOWrapper, size: int, name: str) -> Iterator[str]:
    try:
        while line := text.readline(size):
            yield line
    except UnicodeError as error:  # A few codecs, such as utf-16 without its mark, mark no single byte.
        raise LmsmtError(f"{name} is not {text.encoding} text ({error}). Check encoding=.") from None


def looks_like_utf8(head: bytes) -> bool:
    """Whether `head` is valid UTF-8, and not just ASCII.

    Text in a legacy encoding is hardly ever valid UTF-8 by chance.
    """
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(head).isascii()
    except UnicodeDecodeError:
        return False


def describe(path: str | Path) -> str:
    """How messages name a file."""
    return "standard input" if str(path) == STANDARD_STREAM else str(path)


def find_file(path: str | Path) -> Path | None:
    """`path` itself, or its compressed form, if either exists."""
    candidates = (Path(f"{path}{suffix}") for suffix in ["", *COMPRESSIONS])
    return next((candidate for candidate in candidates if candidate.exists()), None)


def read_lines_about(path: str | Path, name: str, text: Sized, encoding: str | None) -> list[str]:
    """Read a file that must have a line for each line of `text`, which messages call `name`.

    Blank lines after the last are dropped.
    """
    lines = read_lines(path, encoding)
    if not any(lines[len(text) :]):
        lines = lines[: len(text)]
    require_same_length(path, lines, name, text)
    return lines


def require_same_length(path: str | Path, lines: Sized, other_path: str | Path, other_lines: Sized) -> None:
    """Refuse two files that should be parallel but are not."""
    require(
        len(lines) == len(other_lines),
        f"{describe(path)} has {len(lines)} lines but {describe(other_path)} has {len(other_lines)}. "
        "Parallel files need one line for each sentence.",
    )
