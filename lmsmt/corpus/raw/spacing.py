"""Where a text puts spaces, and marking the places where a line does otherwise.

A comma that always follows its word closely is written bare. Only a departure from such a habit gets a mark,
so tokens look like ordinary tokenised text, and still give the line back.
"""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

from lmsmt.corpus.raw.memory import remembered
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

_START = 100  # The vote against a space before the first token, which no other outweighs.
_EACH_MARK = frozenset(MARKS)
# The higher, the likelier that a token is the cause of an unusual gap. Any other kind has 0.
_BLAME = {**dict.fromkeys(TAGS, 3), Kind.SYMBOL: 2, Kind.WORD: 1}
_HABIT = 0.7  # The share from which joining is usual.
# The habits that all letters of unspaced scripts share. No token is spelt like these.
_UNSPACED, _UNSPACED_BY_WORD = " unspaced", " unspaced, beside a spaced word"


@dataclass(frozen=True, slots=True)
class _Pulls:
    """How often a token is joined on each side, indexed by whether the neighbour is a spaced word."""

    is_spaced_word: bool
    left: tuple[float, float]
    right: tuple[float, float]


class _Word(NamedTuple):
    """A written token, as `Spacing.reader` needs it."""

    forms: tuple[Token, Token]  # With a space before it, and without.
    joins_left: tuple[int, int]  # As `Spacing._joins` gives them.
    joins_right: tuple[int, int]
    is_spaced_word: bool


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

        Only a gap beside a word counts, since between two symbols either may be the cause. One gap more
        is counted as most languages would have it, so that a single typo makes no habit.
        """
        # Tokens that teach the same are counted together, which leaves few distinct pairs.
        lesson = remembered(_lesson)
        pairs = Counter(chain.from_iterable(pairwise(map(lesson, tokens)) for tokens in lines))
        seen: Counter[tuple[bool, str]] = Counter()
        joined: Counter[tuple[bool, str]] = Counter()
        for (left, right), times in pairs.items():
            for is_left_side, own, other in ((True, right, left), (False, left, right)):
                if other.is_neutral and own.habit_keys:
                    key = is_left_side, own.habit_keys[other.is_spaced_word]
                    seen[key] += times
                    joined[key] += times * right.is_joined
        before, after = (
            {
                key: round((times + _is_joined_anywhere(side, key)) / (seen[side, key] + 1), 2)
                for (side, key), times in joined.items()
                if side == wanted
            }
            for wanted in (True, False)
        )
        return cls(before, after, marks_every_space)

    def usual_gap(self, left: str, right: str) -> str:
        """What the training text would put between the texts of two tokens."""
        first, second = self._pulls(left), self._pulls(right)
        is_joined = (
            first.right[second.is_spaced_word] >= _HABIT or second.left[first.is_spaced_word] >= _HABIT
        )
        return "" if is_joined else " "

    def write(self, tokens: Sequence[Token], beside: Iterable[int] | None = None) -> list[str]:
        """Each token as a string without spaces. With `beside`, only the gaps at those tokens are marked."""
        # Unusual white space is spelt out. Any other gap gets a mark only where `read` could not guess it.
        written = list(map(_spelt, tokens))
        if self.marks_every_space:
            for at, (text, _, gap) in enumerate(tokens):
                if gap in ("", " ") and (gap if at else not is_unspaced(text[0])):
                    written[at] = SPACER + written[at]
            return written
        gaps: Iterable[int] = range(1, len(tokens))
        if beside is not None:
            gaps = sorted({at + step for at in beside for step in (0, 1)} - {0, len(tokens)})
        for at in self._unguessed(tokens, gaps):
            mark = SPACER if tokens[at].gap else JOINER
            if self._left_takes_mark(tokens[at - 1], tokens[at]):
                written[at - 1] += mark
            else:
                written[at] = mark + written[at]
        return written

    def _unguessed(self, tokens: Sequence[Token], gaps: Iterable[int]) -> Iterator[int]:
        """The `gaps`, each before the token at that position, that go against `usual_gap`."""
        pulls = self._pulls
        for at in gaps:
            text, _, gap = tokens[at]
            first, second = pulls(tokens[at - 1].text), pulls(text)
            # This is `usual_gap`, since a call for each token would double the time.
            is_joined = (
                first.right[second.is_spaced_word] >= _HABIT or second.left[first.is_spaced_word] >= _HABIT
            )
            if gap == (" " if is_joined else ""):
                yield at

    def reader(self, kind_of: Callable[[str], Kind]) -> Callable[[Sequence[str]], list[Token]]:
        """The function that undoes `write`. Of two marks that disagree, the second counts."""

        @remembered
        def understood(word: str) -> _Word:
            gap, text = _gap_and_text(word)
            kind, pulls = Kind.STAND_IN if stand_in_of(word) else kind_of(text), self._pulls(text)
            return _Word(
                forms=(Token(text, kind, gap or " "), Token(text, kind, gap)),
                joins_left=self._joins(word[:1], pulls.left, 2),
                joins_right=self._joins(word[-1:], pulls.right, 1),
                is_spaced_word=pulls.is_spaced_word,
            )

        def read(written: Sequence[str]) -> list[Token]:
            tokens, joins_right, is_after_word = [], (_START, _START), False
            for forms, joins_left, next_joins_right, is_word in map(understood, written):
                tokens.append(forms[joins_right[is_word] + joins_left[is_after_word] > 0])
                joins_right, is_after_word = next_joins_right, is_word
            return tokens

        return read

    def _joins(self, edge: str, shares: tuple[float, float], rank: int) -> tuple[int, int]:
        """The votes of one side of a word for no space: beside any other token, and beside a spaced word.

        `edge` is the character on that side. A mark outvotes any habit, and a mark of a lower `rank`.
        """
        if edge in _EACH_MARK:
            return (vote := 3**rank * (1 if edge == JOINER else -1)), vote
        if self.marks_every_space:
            return 1, 1
        return int(shares[0] >= _HABIT), int(shares[1] >= _HABIT)

    @cached_property
    def _pulls(self) -> Callable[[str], _Pulls]:
        """Tells the habits of a token by its text."""

        @remembered
        def pulls(text: str) -> _Pulls:
            other, by_word = _habit_keys(text)
            return _Pulls(
                _is_spaced_word(text),
                left=(self.joins_left.get(other, 0.0), self.joins_left.get(by_word, 0.0)),
                right=(self.joins_right.get(other, 0.0), self.joins_right.get(by_word, 0.0)),
            )

        return pulls

    def _left_takes_mark(self, left: Token, right: Token) -> bool:
        """Whether the mark of an unusual gap goes on the left token, rather than on the right.

        A mark makes another word of a token, so it goes to the likelier cause, and to no plain word.
        """
        first, second = self._pulls(left.text), self._pulls(right.text)
        left_rank = _BLAME.get(left.kind, 0), first.right[second.is_spaced_word]
        right_rank = _BLAME.get(right.kind, 0), second.left[first.is_spaced_word]
        return left_rank > right_rank


class _Lesson(NamedTuple):
    """All that `Spacing.train` needs to know of a token."""

    habit_keys: tuple[str, ...]  # Empty if no spacing is learnt for it.
    is_spaced_word: bool
    is_neutral: bool  # It is no symbol or tag, and so no cause of the gaps beside it.
    is_joined: bool  # To the token before it.


def _is_joined_anywhere(is_left_side: bool, key: str) -> bool:
    """Whether most languages join this side of the token whose habits have this `key`."""
    if key in (_UNSPACED, _UNSPACED_BY_WORD) or unicodedata.east_asian_width(key[0]) in "WF":
        return True
    if is_left_side:
        return key[0] in ".,;:!?…،؛؟'’" or unicodedata.category(key[0]) == "Pe"
    return key[-1] in "¿¡" or (len(key) > 1 and key[-1] in "'’") or unicodedata.category(key[-1]) == "Ps"


def _lesson(token: Token) -> _Lesson:
    return _Lesson(
        habit_keys=_habit_keys(token.text) if _has_habits(token) else (),
        is_spaced_word=_is_spaced_word(token.text),
        is_neutral=token.kind != Kind.SYMBOL and token.kind not in TAGS,
        is_joined=not token.gap,
    )


@remembered
def _spelt(token: Token) -> str:
    """A token as it is written before it gets any mark: its text, after any unusual white space."""
    text = token.text if token.kind == Kind.STAND_IN else escape(token.text)
    return text if token.gap in ("", " ") else escape(token.gap) + text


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


def _habit_keys(text: str) -> tuple[str, str]:
    """The keys of the habits of a token: beside anything but a spaced word, and beside one."""
    return (_UNSPACED, _UNSPACED_BY_WORD) if is_unspaced(text[:1]) else (text, text)


def _is_spaced_word(text: str) -> bool:
    """Whether `text` has a letter or a digit, and is not in a script without spaces."""
    return not is_unspaced(text[:1]) and any(map(str.isalnum, text))
