"""The n-best lists of Moses, Marian and fairseq, JSON Lines, and plain text with N lines for each sentence.

A parser takes one normalised line and gives its entries. It tells a fault by a ValueError.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lmsmt.base.io.escaping import unescape
from lmsmt.base.io.text import normalize, split_tokens
from lmsmt.search.forest.translation import Translation
from lmsmt.tables.align.links import parse_links

UNNAMED = "scores"
"""The column of the values that stand before any name."""

Parsed = Iterator[tuple[int, Translation]]
Parser = Callable[[str], Parsed]

_SEPARATOR = re.compile(r"(?<![^ ])\|\|\|(?![^ ])")
_TIGHT_ID = re.compile(r"^[0-9]+(?=\|\|\|)")
_SEGMENT = re.compile(r"\|\d+-\d+\|")  # What Moses' -report-segmentation puts among the words.
_LINKS = re.compile(r"\d+-\d+( \d+-\d+)*")
# Marian's hard and soft links and its word scores. They count its own subwords, so they are of no use here.
_MARIAN = re.compile(rf"{_LINKS.pattern}|[\d.e-]+,[\d.e, -]+|WordScores=.*")
_FAIRSEQ = re.compile(r"([HD])-([0-9]{1,9}) (\S+) ?(.*)")
_JSON = re.compile(r'\{ ?"|\[ ?["{]')

_IDS = ("id", "sentence", "sentence_id", "index", "idx")
_TEXTS = ("text", "translation", "hypothesis", "hyp", "output", "translation_text", "generated_text")
_LISTS = ("hypotheses", "translations", "candidates", "nbest", "outputs")
_TOTALS = ("score", "total", "logprob", "log_prob")


def recognize(head: Sequence[str]) -> Parser | None:
    """The parser for a file that starts with these lines, or None for plain text."""
    first = next(filter(None, head), "")
    kinds = {found[1] for found in map(_FAIRSEQ.fullmatch, head) if found}
    if _JSON.match(first):
        return _JsonLines()
    if kinds:  # D lines are the H lines after fairseq's own detokenising.
        return lambda line: _fairseq(line, "D" if "D" in kinds else "H")
    return _moses if "|||" in first else None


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


class _JsonLines:
    """The parser of JSON Lines.

    A line is one entry with its id, or a whole list. Lists without an id are counted from 0.
    """

    def __init__(self) -> None:
        self._lists = 0

    def __call__(self, line: str) -> Parsed:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            raise ValueError("this is not JSON. Write one object on each line.") from None
        record = record if isinstance(record, dict) else {_LISTS[0]: record}
        entries = _field(record, _LISTS)
        sentence = _field(record, _IDS, None if entries is None else self._lists)
        if not re.fullmatch("[0-9]{1,9}", str(sentence)):
            raise ValueError('the entry needs an "id": the number of its sentence, from 0.')
        self._lists += 1
        if entries is None:
            yield int(sentence), _json_entry(record)
            return
        totals = record.get("scores")
        if not isinstance(entries, list) or not (
            totals is None or (isinstance(totals, list) and len(totals) == len(entries))
        ):
            raise ValueError('the entries must be a list, and any "scores" a list that is as long.')
        for row, entry in enumerate(entries):
            own = entry if isinstance(entry, dict) else {"text": entry}
            yield int(sentence), _json_entry({"score": totals[row]} | own if totals else own)


def _json_entry(record: dict[str, Any]) -> Translation:
    text, named = _field(record, _TEXTS), record.get("features", {})
    if not isinstance(text, str) or re.search("[\0\ud800-\udfff]", text):
        raise ValueError(f"the entry has no valid text. Give it as one of: {', '.join(_TEXTS)}.")
    if not isinstance(named, dict):
        raise ValueError('"features" must map names to numbers.')
    numbers = {
        name: each
        for name, each in record.items()
        if type(each) in (int, float) and name not in (*_IDS, *_TOTALS)
    }
    features = {
        re.sub(r"[\s|]", "_", name): [
            parse_number(str(each), name) for each in (values if isinstance(values, list) else [values])
        ]
        for name, values in (numbers | named).items()
    }
    total = parse_number(str(_field(record, _TOTALS, 0)), "the score")
    return Translation(tuple(split_tokens(normalize(text))), total, features, [])


def _field(record: dict[str, Any], names: Sequence[str], default: Any = None) -> Any:
    return next((record[name] for name in names if name in record), default)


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
