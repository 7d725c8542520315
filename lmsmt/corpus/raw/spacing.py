"""Where a text puts spaces, and marking the places where a line does otherwise.

A comma that always follows its word closely is written bare. Only a departure from such a habit gets a mark,
so tokens look like ordinary tokenised text, and still give the line back.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, pairwise, repeat

from lmsmt.corpus.raw.scripts import is_unspaced
from lmsmt.corpus.raw.tokens import (
    JOINER,
    MARKS,
    SPACER,
    TAGS,
    Kind,
    Token,
    escape,
    stand_in_of,
    unescape,
)

_CACHED_PAIRS = 50_000
_HABIT = 0.7  # The share from which joining is usual.
# The habits that all letters of unspaced scripts share. No token is spelt like these.
_UNSPACED, _UNSPACED_BY_WORD = " unspaced", " unspaced, beside a spaced word"


@dataclass(frozen=True)
class Spacing:
    """For each symbol, how often it has no space before it, and how often none after it."""

    joins_left: Mapping[str, float] = field(default_factory=dict)
    joins_right: Mapping[str, float] = field(default_factory=dict)
    marks_every_space: bool = False
    """Write tokens as SentencePiece does: each space is a mark on the next token, and nothing else is."""

    @classmethod
    def train(cls, lines: Iterable[Sequence[Token]], marks_every_space: bool) -> "Spacing":
        """Learn from `lines` how often each symbol is joined to its neighbours.

        Only a gap beside a word counts, since between two symbols either may be the cause.
        """
        seen: Counter[tuple[bool, str]] = Counter()
        joined: Counter[tuple[bool, str]] = Counter()
        for tokens in lines:
            for left, right in pairwise(tokens):
                for is_left_side, own, other in ((True, right, left), (False, left, right)):
                    if other.kind != Kind.SYMBOL and other.kind not in TAGS and _has_habits(own):
                        key = is_left_side, _habit_key(own.text, other.text)
                        seen[key] += 1
                        joined[key] += not right.gap
        before, after = (
            {
                key: round(count / seen[side, key], 2)
                for (side, key), count in joined.items()
                if side == wanted
            }
            for wanted in (True, False)
        )
        return cls(before, after, marks_every_space)

    @cached_property
    def usual_gap(self) -> Callable[[str, str], str]:
        """Tells what the training text would put between the texts of two tokens."""
        return lru_cache(_CACHED_PAIRS)(
            lambda left, right: "" if max(self._pulls(left, right)) >= _HABIT else " "
        )

    def write(self, tokens: Sequence[Token]) -> list[str]:
        """Each token as a string without spaces."""
        written = [token.text if token.kind == Kind.STAND_IN else escape(token.text) for token in tokens]
        for at, token in enumerate(tokens):
            # Unusual white space is spelt out. Any other gap gets a mark only where `read` could not guess
            # it.
            if token.gap not in ("", " "):
                written[at] = escape(token.gap) + written[at]
            elif self.marks_every_space:
                if token.gap if at else not is_unspaced(token.text[0]):
                    written[at] = SPACER + written[at]
            elif at and token.gap != self.usual_gap(tokens[at - 1].text, token.text):
                mark = SPACER if token.gap else JOINER
                if self._left_takes_mark(tokens[at - 1], token):
                    written[at - 1] += mark
                else:
                    written[at] = mark + written[at]
        return written

    def read(self, written: Sequence[str], kind_of: Callable[[str], Kind]) -> list[Token]:
        """Undo `write`. Where two marks disagree, as they may in a translation, the second counts."""
        return list(map(self._read_often, chain([None], written), written, repeat(kind_of)))

    @cached_property
    def _read_often(self) -> Callable[[str | None, str, Callable[[str], Kind]], Token]:
        """`_read_one` with a cache, since the entries of an n-best list share nearly all their neighbours."""
        return lru_cache(_CACHED_PAIRS)(self._read_one)

    def _read_one(self, previous: str | None, word: str, kind_of: Callable[[str], Kind]) -> Token:
        gap, text = _gap_and_text(word)
        if not gap and previous is not None:
            mark = next((each for each in (word[:1], previous[-1:]) if each and each in MARKS), "")
            if mark or self.marks_every_space:
                gap = " " * (mark == SPACER)
            else:
                gap = self.usual_gap(_gap_and_text(previous)[1], text)
        return Token(text, Kind.STAND_IN if stand_in_of(word) else kind_of(text), gap)

    def _pulls(self, left: str, right: str) -> tuple[float, float]:
        """How often `left` is joined to what follows it, and how often `right` is to what precedes it."""
        return (
            self.joins_right.get(_habit_key(left, right), 0.0),
            self.joins_left.get(_habit_key(right, left), 0.0),
        )

    def _left_takes_mark(self, left: Token, right: Token) -> bool:
        """Whether the mark of an unusual gap goes on the left token, rather than on the right.

        A mark makes another word of a token, so it goes to the likelier cause, and to no plain word.
        """
        ranks = [
            (token.kind in TAGS, token.kind == Kind.SYMBOL, token.kind == Kind.WORD, pull)
            for token, pull in zip((left, right), self._pulls(left.text, right.text), strict=True)
        ]
        return ranks[0] > ranks[1]


def _gap_and_text(word: str) -> tuple[str, str]:
    """What a written token spells: any unusual white space before it, and its text."""
    spelt = unescape(word.strip(MARKS)) or word
    text = spelt.lstrip() or spelt
    return spelt[: len(spelt) - len(text)], text


def _has_habits(token: Token) -> bool:
    """Whether spacing is learnt for `token`: for symbols, clitics such as `'s`, and unspaced scripts."""
    text = token.text
    if token.kind == Kind.WORD:
        return is_unspaced(text[0]) or text[0] in "'’" or text[-1] in "'’"
    return token.kind == Kind.SYMBOL


def _habit_key(text: str, neighbour: str) -> str:
    if not is_unspaced(text[:1]):
        return text
    is_word = not is_unspaced(neighbour[:1]) and any(map(str.isalnum, neighbour))
    return _UNSPACED_BY_WORD if is_word else _UNSPACED
