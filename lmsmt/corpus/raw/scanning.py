"""Finding the words, symbols and protected spans of a line."""

from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import regex

from lmsmt.base.errors import LmsmtError
from lmsmt.corpus.raw.letters import masked
from lmsmt.corpus.raw.markup import Span, markup_spans, with_paired_tags
from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.raw.patterns import COMMON_RUN, COMMON_TOKEN, token_pattern
from lmsmt.corpus.raw.scripts import is_foreign, is_unspaced, script_of
from lmsmt.corpus.raw.tokens import TAGS, Kind, Token

_KINDS = {kind.value: kind for kind in Kind}
_MAY_BE_NAMES = frozenset({Kind.WORD, Kind.NAME})
_MOST_SECONDS = 10  # For one of the user's patterns on one line.

_token_pattern = cache(token_pattern)
_is_foreign = lru_cache(200_000)(is_foreign)


@dataclass(frozen=True)
class ProtectionConfig:
    """Which spans of raw text are copied whole."""

    enabled: bool = True
    """Keep numbers, addresses, flags, placeholders, tags, emoji and words in a foreign script whole."""
    patterns: tuple[str, ...] = ()
    """Regular expressions for more spans, which are always copied. They come before the built-in ones."""

    def __post_init__(self) -> None:
        for pattern in self.patterns:
            try:
                regex.compile(pattern)
            except (regex.error, RecursionError, OverflowError) as error:
                raise LmsmtError(f"The pattern '{pattern}' is no regular expression: {error}.") from None


@dataclass(frozen=True)
class Scanner:
    """Cuts lines into tokens, and loses no character."""

    protection: ProtectionConfig
    scripts: frozenset[str] = frozenset()  # The text's own.
    letters: str | None = None  # The signs that count as letters. With None, they are still to be learnt.

    def __call__(self, line: str) -> list[Token]:
        tokens = self._cut(line)
        if not self.protection.enabled:
            return tokens
        if self._has_foreign_letters(line):
            tokens = self._with_foreign_names(tokens)
        return with_paired_tags(tokens) if "</" in line else tokens

    def _cut(self, line: str) -> list[Token]:
        """The tokens of `line`. They are found in a copy in which the signs that are letters are masked."""
        plain = masked(line, self.letters) if self.letters else line
        tokens, start = self._tokens(plain, self._given_spans(line)), 0
        for at, (text, kind, gap) in enumerate(tokens if plain != line else ()):
            start += len(gap) + len(text)
            tokens[at] = Token(line[start - len(text) : start], kind, gap)
        return tokens

    def _tokens(self, line: str, given: list[Span]) -> list[Token]:
        tokens, start = [], 0
        for low, high, kind in given:
            tokens += self._built_in(line, start, low)
            tokens.append(Token(line[low:high], kind, _space_before(line, start, low)))
            start = high
        tokens += self._built_in(line, start, len(line))
        if rest := _space_before(line, start, len(line)):  # Such as a no-break space that ends the line.
            tokens.append(Token(rest, Kind.SYMBOL, ""))
        return tokens

    @cached_property
    def kind_of(self) -> Callable[[str], Kind]:
        """Tells the kind of a token that is seen without its line."""
        is_latin = "LATIN" in self.scripts and not self.protection.patterns  # Its plain words need no scan.

        @lru_cache(200_000)
        def kind_of(text: str) -> Kind:
            if is_latin and text.isascii() and text.isalpha() and text[1:].islower():
                return Kind.WORD
            kinds = [token.kind for token in self(text)]
            return kinds[0] if len(kinds) == 1 else Kind.WORD if any(map(str.isalnum, text)) else Kind.SYMBOL

        return kind_of

    def _has_foreign_letters(self, line: str) -> bool:
        if line.isascii():
            return "LATIN" not in self.scripts
        return any(map(self._is_foreign_letter, line))

    @cached_property
    def _is_foreign_letter(self) -> Callable[[str], bool]:
        return remembered(lambda character: script_of(character) not in (None, *self.scripts))

    def _built_in(self, line: str, start: int, end: int) -> list[Token]:
        end -= len(_space_before(line, start, end))
        tokens: list[Token] = []
        protects = self.protection.enabled
        while start < end:
            # Take a run of common tokens at once, and any other token by the whole pattern.
            if protects and (run := COMMON_RUN.match(line, start, end)):
                tokens += map(_common_token, COMMON_TOKEN.findall(line, start, run.end()))
                start = run.end()
            elif (found := _token_pattern(protects).match(line, start, end)) and (kind := found.lastgroup):
                tokens.append(Token(found[kind], _KINDS[kind], found["gap"]))
                start = found.end()
            else:
                break
        return tokens

    def _given_spans(self, line: str) -> list[Span]:
        """The spans that come before all others: those of the user's patterns, and markup around them."""
        custom = [Span(low, high, Kind.CUSTOM) for low, high in self._custom_spans(line)]
        if not self.protection.enabled:
            return custom
        if not custom:
            return markup_spans(line)
        hidden = list(line)
        for low, high, _ in custom:
            hidden[low:high] = "\0" * (high - low)
        markup = markup_spans("".join(hidden))
        starts = [each.start for each in markup]
        outside = (
            each
            for each in custom
            if not (at := bisect(starts, each.start)) or markup[at - 1].end <= each.start
        )
        return sorted([*markup, *outside])

    def _custom_spans(self, line: str) -> Iterator[tuple[int, int]]:
        """The start and end of each span that the user's patterns match in `line`.

        Of spans that overlap, the one that starts first counts, and then the longest.
        """
        found = []
        for pattern in self.protection.patterns:
            try:
                matches = list(regex.finditer(pattern, line, timeout=_MOST_SECONDS))
            except TimeoutError:
                raise LmsmtError(f"The pattern '{pattern}' takes too long on a line. Simplify it.") from None
            for match in filter(lambda match: match[0].strip(), matches):
                found.append((match.end() - len(match[0].lstrip()), match.start() + len(match[0].rstrip())))
        end = 0
        for low, high in sorted(found, key=lambda span: (span[0], -span[1])):
            if low >= end:
                yield low, (end := high)

    def _with_foreign_names(self, tokens: list[Token]) -> list[Token]:
        """`tokens`, with each run of words in a foreign script joined into one name.

        The name takes in any numbers, as `iPhone 15 Pro` does in Chinese.
        """
        joined: list[Token] = []
        in_name = False
        for token in tokens:
            is_name = token.kind in _MAY_BE_NAMES and _is_foreign(token.text, self.scripts)
            if in_name and token.gap == " " and (is_name or self._ends_name(token, joined[-1])):
                joined[-1] = joined[-1]._replace(text=f"{joined[-1].text} {token.text}")
            else:
                joined.append(token._replace(kind=Kind.NAME) if is_name else token)
                in_name = is_name
        return joined

    @staticmethod
    def _ends_name(token: Token, name: Token) -> bool:
        return token.kind == Kind.NUMBER and not is_unspaced(name.text[-1]) and name.text[-1].isalpha()


def placeholders_in(text: str) -> list[str]:
    """The placeholders and tags of `text`, which a program needs. An entity such as `&amp;` is none."""
    tokens = Scanner(ProtectionConfig())(text)
    return [text for text, kind, _ in tokens if kind in (Kind.PLACEHOLDER, *TAGS) and text[0] != "&"]


@remembered
def _common_token(match: str) -> Token:
    """The token for a `match` of `COMMON_TOKEN`."""
    text = match.lstrip(" ")
    kind = Kind.WORD if text[0].isalpha() else Kind.NUMBER if text.isdecimal() else Kind.SYMBOL
    return Token(text, kind, match.removesuffix(text))


def _space_before(line: str, start: int, end: int) -> str:
    """The white space that `line[start:end]` ends with."""
    part = line[start:end]
    return part[len(part.rstrip()) :]
