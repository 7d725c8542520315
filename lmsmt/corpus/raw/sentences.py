"""Where the sentences of a line begin."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import regex

from lmsmt.corpus.raw.tokens import TAGS, Kind, Token, places_of

_is_terminal = lru_cache(1000)(regex.compile(r"[!?]+|\p{Sentence_Terminal}").fullmatch)
_SPACED_TERMINALS = ".!?"  # These also stand inside sentences, so a space must follow them.
_CLOSER = regex.compile(r"""[\p{Pe}\p{Pf}\p{Pi}"'\p{Sentence_Terminal}]""")
_SILENT = TAGS | {Kind.SYMBOL, Kind.EMOJI, Kind.MARKER}  # What may stand before the first word of a sentence.
_LONGEST_ABBREVIATION = 3
_ABBREVIATED = 0.8  # The share of a word's occurrences that a full stop follows, with more text after it.


class Opening(NamedTuple):
    """A place where a capital may say nothing about its word."""

    word: int  # The first word or span.
    mark: int | None  # The mark before it, or None at the start of the line.
    after_colon: bool = False


_START = Opening(0, None)


@dataclass(frozen=True)
class SentenceFinder:
    """Finds the sentence boundaries within a line.

    A full stop ends a sentence unless it follows an abbreviation, an initial or a number.
    """

    abbreviations: frozenset[str] = frozenset()

    @classmethod
    def train(cls, lines: Iterable[Sequence[Token]]) -> "SentenceFinder":
        seen: Counter[str] = Counter()
        stopped: Counter[str] = Counter()
        for tokens in lines:
            words = [token.text.lower() for token in tokens]
            seen.update(words)
            if "." in words[:-1]:
                stopped.update(word for word, stop in pairwise(words[:-1]) if stop == ".")
        frequent = (
            word for word, count in stopped.items() if count > 1 and count >= _ABBREVIATED * seen[word]
        )
        return cls(frozenset(word for word in frequent if word.isalpha()))

    def openings(self, tokens: Sequence[Token]) -> Iterator[Opening]:
        """The first word of the line, and each first word after a colon or the end of a sentence."""
        pending: Opening | None = _START
        last, opens_sentence, word = len(tokens) - 1, [], 0  # `word` follows the latest silent token.
        for at in places_of(_SILENT, tokens):
            if pending and word < at:
                yield Opening(word, pending.mark, pending.after_colon)
                pending = None
            token, word = tokens[at], at + 1
            if token.kind == Kind.OPENING:
                opens_sentence.append(bool(pending))
            elif token.kind == Kind.CLOSING:
                del opens_sentence[-1:]
            elif token.kind == Kind.MIDDLE:  # Each branch of a message stands where its first does.
                pending = pending or (Opening(0, at) if any(opens_sentence[-1:]) else None)
            elif not pending and at < last and (token.text == ":" or self._ends_sentence(tokens, at)):
                pending = Opening(0, at, token.text == ":")
        if pending and word <= last:
            yield Opening(word, pending.mark, pending.after_colon)

    def starts(self, tokens: Sequence[Token]) -> list[int]:
        """Where a line is cut to be translated: between sentences, and from the markup or emoji outside."""
        open_brackets: list[int] = []  # Counted only for a line of several sentences.
        found = _wrapping(tokens)
        for word, mark, after_colon in self.openings(tokens):
            if mark is None or after_colon:
                continue
            open_brackets = open_brackets or _open_brackets(tokens)
            start = next(at for at in range(mark + 1, word + 1) if not _closes(tokens[at]))
            if tokens[word].text[0].islower():  # It may go on after a quotation or a rare abbreviation.
                is_end = start == mark + 1 and len(tokens[mark - 1].text) > _LONGEST_ABBREVIATION
            else:
                is_end = not _is_quoted(tokens[mark:start])
            if is_end and open_brackets[start - 1] <= 0:
                found.add(start)
        return sorted(found - {0, len(tokens)})

    def _ends_sentence(self, tokens: Sequence[Token], at: int) -> bool:
        text, before = tokens[at].text, tokens[at - 1]
        if not _is_terminal(text):
            return False
        if text[0] not in _SPACED_TERMINALS:
            return True
        after = next((token for token in tokens[at + 1 : at + 9] if not _closes(token)), None)
        if after is None or not (after.gap or after.kind in TAGS) or after.text in ",;":
            return False
        if text != ".":
            return True
        is_initial = len(before.text) == 1 and before.text.lower() != before.text.upper()
        is_ordinal = before.text.isdecimal() and len(before.text) <= 2
        return not (is_initial or is_ordinal or before.text.lower() in self.abbreviations)


def ends_like_sentence(tokens: Sequence[Token]) -> bool:
    """Whether one of the last tokens is a full stop or the like."""
    return any(_is_terminal(token.text) for token in tokens[-2:])


def _wrapping(tokens: Sequence[Token]) -> set[int]:
    """Where the text starts and ends, less any marker, markup around the whole line, and a last emoji."""
    start, end = 0, len(tokens)
    while start < end and tokens[start].kind == Kind.MARKER:
        start += 1
    if start < end and tokens[start].kind == Kind.OPENING:
        partners, pending = {}, []
        for at, token in enumerate(tokens):
            if token.kind == Kind.OPENING:
                pending.append(at)
            elif token.kind == Kind.CLOSING and pending:
                partners[pending.pop()] = at
        while partners.get(start) == end - 1:
            start, end = start + 1, end - 1
    return {start, end - (start < end and tokens[end - 1].kind == Kind.EMOJI)}


def _closes(token: Token) -> bool:
    """Whether `token`, after a sentence's last mark, still belongs to that sentence."""
    if token.kind == Kind.SYMBOL:
        return not token.gap and token.text != "“" and _CLOSER.fullmatch(token.text) is not None
    return token.kind in (Kind.CLOSING, Kind.MIDDLE, Kind.EMOJI)


def _is_quoted(ending: Sequence[Token]) -> bool:
    """Whether a sentence's `ending` is a mark such as `。` and then a closing bracket or quote.

    In scripts without capitals, a sentence in brackets or quotes is often part of another.
    """
    return ending[0].text[0] not in _SPACED_TERMINALS and ending[-1].kind == Kind.SYMBOL and len(ending) > 1


def _open_brackets(tokens: Sequence[Token]) -> list[int]:
    """How many brackets are open after each token."""
    return list(accumulate(map(_nesting, tokens), lambda depth, step: max(0, depth + step)))


def _nesting(token: Token) -> int:
    return (token.text in ("(", "[", "（", "「", "『")) - (token.text in (")", "]", "）", "」", "』"))
