"""Parse files of any format, and their match with a text."""

from collections.abc import Iterable, Sequence
from itertools import tee
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe, find_file, normalize, stream_raw_lines
from lmsmt.base.progress import log
from lmsmt.corpus.syntax.conll import parse_conll
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.syntax.penn import parse_penn

SUFFIXES = ("conllu", "ptb")


def read_parses(
    path: str | Path, language: str = "en", encoding: str | None = None, lines: Sequence[str] | None = None
) -> list[Parse]:
    """The parses in a file of Penn brackets or of dependency columns. `language` selects the head rules.

    Given the `lines` of the text, there must be a parse for each. Those of empty lines may be left out.
    """
    name, count = describe(path), None if lines is None else len(lines)
    parses = parse_lines(stream_raw_lines(path, encoding), name, language, count)
    if lines is None:
        return parses
    if len(parses) == sum(map(bool, lines)) != count:
        remaining = iter(parses)
        parses = [next(remaining) if line else Parse() for line in lines]
    require(
        len(parses) == count,
        f"{name} has {len(parses)} parses but its text has {count} lines. Give one for each line.",
    )
    if failed := sum(bool(line) and not parse.words for line, parse in zip(lines, parses, strict=True)):
        log.warning("%d of the parses in %s are failed ones, and count as flat trees.", failed, name)
    return parses


def parse_lines(lines: Iterable[str], name: str, language: str, count: int | None) -> list[Parse]:
    """The parses in the raw `lines` of the file `name`, whose text has `count` lines if that is known."""
    raw, ahead = tee(lines)  # They may come from a pipe.
    is_penn = next(filter(None, map(normalize, ahead)), "(")[0] == "("
    del ahead
    return parse_penn(list(map(normalize, raw)), name, language, count) if is_penn else parse_conll(raw, name)


def find_parses(prefix: str | Path, language: str) -> Path | None:
    """The parse file that lies beside `PREFIX.language`, if there is one."""
    return next(filter(None, (find_file(f"{prefix}.{language}.{suffix}") for suffix in SUFFIXES)), None)
