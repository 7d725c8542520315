"""The n-best lists of Moses, Marian and fairseq, and text with a score on each line, as OpenNMT writes it.

A parser takes one line and gives its entries, each with its sentence's id if it has one. It tells a
fault by a ValueError.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from lmsmt.base.io.escaping import unescape
from lmsmt.base.io.text import normalize, split_tokens
from lmsmt.search.forest.translation import Translation
from lmsmt.tables.align.links import parse_links

UNNAMED = "scores"
"""The column of the values that stand before any name."""

Parsed = Iterator[tuple[int | None, Translation]]
Parser = Callable[[str], Parsed]

_SEPARATOR = re.compile(r"(?<![^ ])\|\|\|(?![^ ])")
_TIGHT_ID = re.compile(r"^[0-9]+(?=\|\|\|)")
_SEGMENT = re.compile(r"\|\d+-\d+\|")  # What Moses' -report-segmentation puts among the words.
_LINKS = re.compile(r"\d+-\d+( \d+-\d+)*")
# Marian's hard and soft links and its word scores. They count its own subwords, so they are of no use here.
_MARIAN = re.compile(rf"{_LINKS.pattern}|[\d.e-]+,[\d.e, -]+|WordScores=.*")
_FAIRSEQ = re.compile(r"([HD])-([0-9]{1,9}) ([-+]?(?:[0-9.][0-9.,e+-]*|inf|nan))(?: |$)(.*)")
_DECIMAL = r"(?P<score>[-+]?(?:\d+\.\d+(?:[eE][-+]?\d+)?|\d+[eE][-+]?\d+|inf)|-\d+)"
_SCORED = {
    "SCORE ||| TEXT": re.compile(
        rf"{_DECIMAL} +\|\|\|(?: (?P<text>.*?))?(?: \|\|\|(?: \d+-\d+)*)?", re.DOTALL
    ),
    "a score, a tab and the text": re.compile(rf"{_DECIMAL}(?:\t(?P<text>.*))?", re.DOTALL),
    "the text, a tab and a score": re.compile(rf"(?P<text>.*)\t *{_DECIMAL}\t*", re.DOTALL),
}


def recognize(head: Sequence[str], has_size: bool) -> tuple[str, Parser | None]:
    """The name of the format of a file that starts with these lines, and its parser. Plain text has none.

    `has_size` says that the user has given the size of the lists, and so expects no ids.
    """
    filled = [line.strip("\r\n \ufeff") for line in head if normalize(line)]
    kinds = {
        found[1]
        for line in filled
        if (found := _FAIRSEQ.fullmatch(normalize(line))) and ("\t" in line or not has_size)
    }
    if kinds:  # D lines are the H lines after fairseq's own detokenising.
        kind = "D" if "D" in kinds else "H"
        return f"fairseq's {kind} lines", lambda line: _fairseq(normalize(line), kind)
    for name, pattern in _SCORED.items():
        if all(map(pattern.fullmatch, filled)) and any("\t" in line or "|||" in line for line in filled):
            return name, partial(_scored, pattern=pattern)
    return (
        ("Moses' format", lambda line: _moses(normalize(line)))
        if "|||" in filled[0]
        else ("plain text", None)
    )


def _moses(line: str) -> Parsed:
    fields = [field.strip(" ") for field in _SEPARATOR.split(_TIGHT_ID.sub(r"\g<0> ", line))]
    if len(fields) < 3 or not re.fullmatch("[0-9]{1,9}", fields[0]):
        raise ValueError(
            "this is no n-best entry. Write ID ||| WORDS ||| FEATURES ||| TOTAL, with ids from 0."
        )
    while len(fields) > 4 and _MARIAN.fullmatch(fields[2]):
        del fields[2]
    words = tuple(unescape(word) for word in split_tokens(fields[1]) if not _SEGMENT.fullmatch(word))
    features = parse_features(fields[2])
    if any(fields[3:4]):
        total = parse_number(fields[3], "the total")
    else:
        total = (
            features[UNNAMED][0] if list(map(len, features.values())) == [1] and UNNAMED in features else 0.0
        )
    links = next((parse_links(field.split(" ")) for field in fields[4:] if _LINKS.fullmatch(field)), [])
    yield int(fields[0]), Translation(words, total, features, links)


def _fairseq(line: str, kind: str) -> Parsed:
    """The entry of a fairseq line of this `kind`, H or D.

    Other lines give none: they are the source, the reference, word scores and the log.
    """
    if (found := _FAIRSEQ.fullmatch(line)) and found[1] == kind:
        yield (
            int(found[2]),
            Translation(tuple(split_tokens(found[4])), parse_number(found[3], "the score"), {}, []),
        )


def _scored(line: str, pattern: re.Pattern[str]) -> Parsed:
    if not (found := pattern.fullmatch(line.strip("\r\n \ufeff"))):
        raise ValueError("this entry has no score, and those above have one. The file may be truncated.")
    words = tuple(split_tokens(normalize(found["text"] or "")))
    yield None, Translation(words, parse_number(found["score"], "the score"), {}, [])


def parse_features(field: str) -> dict[str, list[float]]:
    """The values of each feature, from the feature field of an n-best entry.

    Takes `name= 1 2`, as Moses writes it now, `name: 1 2`, as it once did, and `name=1`.
    """
    features: dict[str, list[float]] = {}
    name = UNNAMED
    for token in split_tokens(field):
        if token[-1] in "=:":
            name = token[:-1]
        else:
            if "=" in token:
                name, token = token.rsplit("=", 1)
            features.setdefault(name, []).append(parse_number(token, name))
    return features


def parse_number(token: str, name: str) -> float:
    """A finite value of the column `name`."""
    try:
        value = float(token)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} has the value '{token}'. Give finite numbers, with a point for decimals.")
    return value
