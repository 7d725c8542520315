"""Parse files of any format, and their match with a text."""

from collections.abc import Sequence
from pathlib import Path

from lmsmt.corpus.syntax.conll import read_conll
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.penn import read_penn
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.text import describe, find_file, stream_lines

SUFFIXES = ("conllu", "ptb")


def read_parses(
    path: str | Path, language: str = "en", encoding: str | None = None, lines: Sequence[str] | None = None
) -> list[Parse]:
    """Penn brackets or dependency columns, whichever the file holds. `language` selects the head rules.

    Given the `lines` of the text, there must be a parse for each. Those of empty lines may be left out.
    """
    path = Path(path)
    require(path.is_file(), f"{path} does not exist, or is no file. Check the path.")
    first = next(filter(None, stream_lines(path, encoding)), "(")
    count = None if lines is None else len(lines)
    parses = read_penn(path, language, encoding, count) if first[0] == "(" else read_conll(path, encoding)
    if lines is None:
        return parses
    if len(parses) == sum(map(bool, lines)) != count:
        remaining = iter(parses)
        parses = [next(remaining) if line else Parse() for line in lines]
    require(
        len(parses) == count,
        f"{describe(path)} has {len(parses)} parses but its text has {count} lines. Give one for each line.",
    )
    if failed := sum(bool(line) and not parse.words for line, parse in zip(lines, parses, strict=True)):
        log.warning("%d of the parses in %s are failed ones, and count as flat trees.", failed, path)
    return parses


def find_parses(prefix: str | Path, language: str) -> Path | None:
    """The parse file that lies beside `PREFIX.language`, if there is one."""
    return next(filter(None, (find_file(f"{prefix}.{language}.{suffix}") for suffix in SUFFIXES)), None)
