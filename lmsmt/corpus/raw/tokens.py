"""A token of raw text, and the signs with which it is written as one string without spaces."""

import re
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import compress, count
from operator import itemgetter
from typing import NamedTuple

from lmsmt.base.io.text import normalize
from lmsmt.corpus.raw.memory import remembered

JOINER = "\uffed"  # ￭: there is no space on this side, where one would be usual.
SPACER = "\u2581"  # ▁: there is a space on this side, where none would be usual.
MARKS = JOINER + SPACER
_DIRECTION_MARKS = "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"  # For a character class.
_SPACE = "\u2423"  # ␣: a space inside a token, as in a tag with attributes.
_RESERVED = re.compile(rf"[\s\x00-\x1f{MARKS}{_SPACE}⟪]")
_DIRECTED = re.compile(f"[{_DIRECTION_MARKS}]")
_KIND = itemgetter(1)
_ESCAPED = re.compile(rf"{_SPACE}|⟪U\+([0-9A-F]{{4}})⟫")
_STAND_IN = re.compile(rf"[{MARKS}]?(⟪[a-z]\S*⟫)[{MARKS}]?")


class Kind(StrEnum):
    """What a token is. All kinds from NUMBER to EMOJI are protected spans."""

    WORD = "word"
    SYMBOL = "symbol"
    NUMBER = "number"  # Also a date, a time or a version.
    NAME = "name"  # An identifier, a file name, or words in a foreign script.
    ADDRESS = "address"  # A URL, an e-mail address or a path.
    CUSTOM = "custom"  # What a pattern of the user's matches, or Markdown's code.
    FLAG = "flag"
    PLACEHOLDER = "placeholder"
    TAG = "tag"  # One without a partner.
    OPENING = "opening"  # Of an element, of Markdown's emphasis or link, or of a message with branches.
    MIDDLE = "middle"  # What ends one such branch and starts the next.
    CLOSING = "closing"
    MARKER = "marker"  # A part of a bullet or the like, at the start of a line to translate.
    EMOJI = "emoji"
    STAND_IN = "stand-in"  # What the models see in the place of a span.


SPANS = frozenset(Kind) - {Kind.WORD, Kind.SYMBOL, Kind.STAND_IN}
SYMBOLS = frozenset({Kind.SYMBOL})
PAIRED = frozenset({Kind.OPENING, Kind.MIDDLE, Kind.CLOSING})
TAGS = PAIRED | {Kind.TAG}


class Token(NamedTuple):
    """A token of raw text. Joining the `gap` and the `text` of all tokens of a line gives the line."""

    text: str
    kind: Kind = Kind.WORD
    gap: str = " "  # The white space before it.

    def with_text(self, text: str) -> "Token":
        """A token of the same kind and with the same gap."""
        return Token(text, self.kind, self.gap)


def places_of(kinds: frozenset[Kind], tokens: Iterable[Token]) -> list[int]:
    """The positions of the tokens that have one of the `kinds`."""
    return list(compress(count(), map(kinds.__contains__, map(_KIND, tokens))))


def would_fuse(left: Token, right: Token) -> bool:
    """Whether two numbers would read as one without a space between them."""
    return left.kind == right.kind == Kind.NUMBER and left.text[-1].isdecimal() and right.text[0].isdecimal()


def without_direction_marks(line: str) -> str:
    """A normalised line without the invisible marks of writing direction. No translation could place them."""
    return line if line.isprintable() or not _DIRECTED.search(line) else normalize(_DIRECTED.sub("", line))


def escape(text: str) -> str:
    """`text` without white space, and with nothing that could be taken for a mark or a stand-in."""
    if text.isalnum():
        return text
    return _RESERVED.sub(lambda found: _SPACE if found[0] == " " else f"⟪U+{ord(found[0]):04X}⟫", text)


def unescape(written: str) -> str:
    """Undo `escape`."""
    if written.isalnum():
        return written
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)) if found[1] else " ", written)


@remembered
def stand_in_of(word: str) -> str | None:
    """The stand-in that a word of the models is, such as `⟪number⟫`, without any marks."""
    found = _STAND_IN.fullmatch(word) if "⟪" in word else None
    return found[1] if found else None


def stand_ins_in(words: Sequence[str]) -> dict[int, str]:
    """The stand-ins among `words`, without any marks, by their positions."""
    if "⟪" not in "".join(words):
        return {}
    return {at: name for at, word in enumerate(words) if "⟪" in word and (name := stand_in_of(word))}


def letters_of(written: str) -> str:
    """What any tokeniser's token spells, less its marks and invisible characters, which may differ."""
    return re.sub(rf"[\s\x00-\x1f\xad{MARKS}{_DIRECTION_MARKS}]", "", unescape(written))
