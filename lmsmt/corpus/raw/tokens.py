"""A token of raw text, and the signs with which it is written as one string without spaces."""

import re
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from lmsmt.corpus.raw.memory import remembered

JOINER = "\uffed"  # ￭: there is no space on this side, where one would be usual.
SPACER = "\u2581"  # ▁: there is a space on this side, where none would be usual.
MARKS = JOINER + SPACER
_SPACE = "\u2423"  # ␣: a space inside a token, as in a tag with attributes.
_RESERVED = re.compile(rf"[\s\x00-\x1f{MARKS}{_SPACE}⟪]")
_ESCAPED = re.compile(rf"{_SPACE}|⟪U\+([0-9A-F]{{4}})⟫")
_STAND_IN = re.compile(rf"[{MARKS}]?(⟪[a-z]\S*⟫)[{MARKS}]?")


class Kind(StrEnum):
    """What a token is. All kinds from NUMBER to EMOJI are protected spans."""

    WORD = "word"
    SYMBOL = "symbol"
    NUMBER = "number"  # Also a date, a time or a version.
    NAME = "name"  # An identifier, a file name, or words in a foreign script.
    ADDRESS = "address"  # A URL, an e-mail address or a path.
    CUSTOM = "custom"  # What a pattern of the user's matches.
    FLAG = "flag"
    PLACEHOLDER = "placeholder"
    TAG = "tag"  # One without a partner.
    OPENING = "opening"
    CLOSING = "closing"
    EMOJI = "emoji"
    STAND_IN = "stand-in"  # What the models see in the place of a span.


SPANS = frozenset(Kind) - {Kind.WORD, Kind.SYMBOL, Kind.STAND_IN}
TAGS = frozenset({Kind.TAG, Kind.OPENING, Kind.CLOSING})


class Token(NamedTuple):
    """A token of raw text. Joining the `gap` and the `text` of all tokens of a line gives the line."""

    text: str
    kind: Kind = Kind.WORD
    gap: str = " "  # The white space before it.

    def with_text(self, text: str) -> "Token":
        """A token of the same kind and with the same gap."""
        return Token(text, self.kind, self.gap)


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
    return re.sub(rf"[\s\x00-\x1f{MARKS}]", "", unescape(written))
