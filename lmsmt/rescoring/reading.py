"""Reading n-best lists in Moses' format, and the columns of scores that may lie beside them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmsmt.align.links import parse_links
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.escaping import unescape
from lmsmt.io.text import describe, read_lines, split_tokens, stream_lines
from lmsmt.search.config import MAX_NBEST
from lmsmt.search.forest.translation import Translation

UNNAMED = "scores"
"""The column of the values that stand before any name."""

_SEPARATOR = re.compile(r"(?<![^ ])\|\|\|(?![^ ])")
_SEGMENT = re.compile(r"\|\d+-\d+\|")  # What Moses' -report-segmentation puts among the words.
_LINKS = re.compile(r"\d+-\d+( \d+-\d+)*")


@dataclass(frozen=True)
class Entry:
    """One line of a list."""

    sentence: int
    translation: Translation
    line: int


def read_entries(path: Path, encoding: str | None = None) -> list[Entry]:
    """All entries, in the order of the file. Blank lines are skipped."""
    entries, widths, sizes = [], dict[str, int](), Counter[int]()
    for number, line in enumerate(stream_lines(path, encoding), 1):
        try:
            if line:
                entries.append(Entry(*_parse(line), number))
                sizes[entries[-1].sentence] += 1
                if sizes[entries[-1].sentence] > MAX_NBEST:
                    raise ValueError(
                        f"this list has over {MAX_NBEST} entries, which is the limit. Shorten it."
                    )
                for name, values in entries[-1].translation.features.items():
                    if widths.setdefault(name, len(values)) != len(values):
                        raise ValueError(
                            f"{name} has {len(values)} values here and {widths[name]} above. "
                            "The file may be truncated, or join the lists of two systems."
                        )
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
    require(bool(entries), f"{describe(path)} has no entries. Check the path.")
    return entries


def _parse(line: str) -> tuple[int, Translation]:
    fields = [field.strip(" ") for field in _SEPARATOR.split(line)]
    if len(fields) < 3 or not re.fullmatch("[0-9]{1,9}", fields[0]):
        raise ValueError(
            "this is no n-best entry. Write ID ||| WORDS ||| FEATURES ||| TOTAL, with ids from 0."
        )
    words = tuple(unescape(word) for word in split_tokens(fields[1]) if not _SEGMENT.fullmatch(word))
    total = _number(fields[3], "the total") if any(fields[3:4]) else 0.0
    links = next((parse_links(field.split(" ")) for field in fields[4:] if _LINKS.fullmatch(field)), [])
    return int(fields[0]), Translation(words, total, _features(fields[2]), links)


def _features(field: str) -> dict[str, list[float]]:
    """Takes `name= 1 2`, as Moses writes it now, `name: 1 2`, as it once did, and `name=1`."""
    features: dict[str, list[float]] = {}
    name = UNNAMED
    for token in split_tokens(field):
        if token[-1] in "=:":
            name = token[:-1]
        else:
            if "=" in token:
                name, token = token.rsplit("=", 1)
            features.setdefault(name, []).append(_number(token, name))
    return features


def _number(token: str, name: str) -> float:
    try:
        value = float(token)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} has the value '{token}'. Give finite numbers, with a point for decimals.")
    return value


def add_scores(entries: Sequence[Entry], files: Mapping[str, Path], encoding: str | None = None) -> None:
    """Give each entry one more feature for each file, which has a line of numbers for each entry."""
    for name, path in files.items():
        rows = list(_read_scores(name, path, encoding))
        require(
            len(rows) == len(entries),
            f"{describe(path)} has {len(rows)} lines of scores but its list has {len(entries)} entries. "
            "Give one line for each entry.",
        )
        for entry, values in zip(entries, rows, strict=True):
            require(
                name not in entry.translation.features, f"The list has a column {name}. Choose another name."
            )
            entry.translation.features[name] = values


def _read_scores(name: str, path: Path, encoding: str | None) -> Iterator[list[float]]:
    width = None
    for number, line in enumerate(read_lines(path, encoding), 1):
        try:
            values = [_number(token, name) for token in split_tokens(line)]
            width = width or len(values)
            if values and len(values) != width:
                raise ValueError(
                    f"there are {len(values)} numbers here and {width} above. Give as many on each line."
                )
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
        if values:
            yield values


def group_by_sentence(
    entries: Sequence[Entry], path: Path, lengths: Sequence[int]
) -> list[list[Translation]]:
    """A list, which may be empty, for each sentence. `lengths` are the sentences' numbers of tokens."""
    lists: list[list[Translation]] = [[] for _ in lengths]
    for entry in entries:
        where, words = f"{describe(path)}, line {entry.line}", len(entry.translation.words)
        require(
            entry.sentence < len(lengths),
            f"{where}: the id is {entry.sentence}, but the source has {len(lengths)} lines. "
            "Ids count from 0; check that the two files belong together.",
        )
        for i, j in entry.translation.links:
            if i >= lengths[entry.sentence] or j >= words:
                raise LmsmtError(
                    f"{where}: the link {i}-{j} lies outside a pair of {lengths[entry.sentence]} and {words} "
                    "tokens. Links count from 0, source first; realign=true ignores them."
                )
        lists[entry.sentence].append(entry.translation)
    return lists


def read_weights(path: Path, encoding: str | None = None) -> dict[str, list[float]]:
    """Lines of `NAME= VALUES`, as in the section [weight] of a moses.ini."""
    weights: dict[str, list[float]] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        try:
            weights |= _features(line)
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
    require(bool(weights), f"{describe(path)} has no weights. Write a line NAME= VALUES for each column.")
    return weights
