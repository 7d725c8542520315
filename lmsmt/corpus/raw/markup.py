"""Markup that encloses text: tags, Markdown's marks, and the branches of ICU and Fluent messages.

All become tokens of the kinds OPENING and CLOSING, with a MIDDLE between two branches. So the search and
the restoring of a translation know only those three.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import regex

from lmsmt.corpus.raw.patterns import ARGUMENT, TAG, UNSPACED, compiled
from lmsmt.corpus.raw.tokens import Kind, Token

_TAG_NAME = regex.compile(r"<(/?)([^\s/>]*)")
_MAY_HAVE_MARKUP = regex.compile(r"[*_~`{]|\]\(")

_BEFORE = rf"""(?<![^\s(\[{{>*_~"'\p{{Pi}}\p{{Ps}}\p{{Pd}}、。{UNSPACED}])"""
_AFTER = rf"""(?![^\s.,;:!?)\]}}<*_~"'\p{{Pf}}\p{{Pe}}\p{{Pd}}、。（{UNSPACED}\p{{Hangul}}])"""
_EMPHASIS = r"(?:\*{1,3}(?!\*) | _{1,3}(?!_) | ~~(?!~))"
_SELECTOR = r"(?:=\d{1,9}|[\w-]{1,64}) \s{0,9} \{"
_VARIANT = r"\*?\[\s?[\w.-]{1,64}\s?\]"
_MARK = compiled(
    rf"""(?P<code> (?<![[`\w]--{UNSPACED}]) (?P<ticks>`{{1,3}}) (?!`)
        .{{1,999}}? (?<![`\s]) (?P=ticks) (?!`) {_AFTER})
    | (?P<icu> \{{ \s?\w{{1,64}} \s?,\s{{0,9}} (?:plural|select|selectordinal) \s?,\s{{0,9}}
        (?:offset:\s?\d{{1,9}}\s{{1,9}})? {_SELECTOR})
    | (?P<fluent> \{{ [^{{}}]{{1,200}}? -> \s{{0,9}} {_VARIANT})
    | (?P<whole> {TAG} | {ARGUMENT} | \{{\{{[^{{}}]{{1,99}}\}}\}} | \\. | __\w{{1,64}}?__ )
    | (?P<brace> \}} ) | (?P<number> \# ) | (?P<variant> {_VARIANT} )
    | (?P<link> !?\[ )
    | (?P<target> \] (?:\( (?:[^\s()]|\([^\s()]{{0,99}}\)){{1,999}} (?:\ "[^"]{{0,200}}")? \))? )
    | (?P<emphasis> \*++ | _++ | ~++ )"""
)
_NEXT_BRANCH = compiled(rf"\}} \s{{0,9}} {_SELECTOR}")
_LAST_BRANCH = compiled(r"\} \s{0,9} \}")
_OPENS = compiled(rf"{_BEFORE} {_EMPHASIS} (?=\S)")
_CLOSES = compiled(rf"(?<=\S) {_EMPHASIS} {_AFTER}")


class Span(NamedTuple):
    """Characters of a line that are one token."""

    start: int
    end: int
    kind: Kind


@dataclass
class _Open:
    """Markup whose end has not come yet. Its spans count only if that does come."""

    name: str  # icu, fluent, link, or the characters of an emphasis.
    spans: list[Span] = field(default_factory=list)


def markup_spans(line: str) -> list[Span]:
    """The marks of Markdown and of messages, and Markdown's code, in the order of the line."""
    if not _MAY_HAVE_MARKUP.search(line):
        return []
    finder, position = _Finder(line), 0
    while mark := _MARK.search(line, position):
        position = finder.take(mark)
    return sorted(finder.found)


class _Finder:
    """Pairs the marks of one line, from left to right."""

    def __init__(self, line: str) -> None:
        self.found: list[Span] = []
        self._line, self._open, self._counts = line, list[_Open](), Counter[str]()
        self._messages: list[_Open] = []  # Those of `_open` that have branches.

    def take(self, mark: regex.Match[str]) -> int:
        """Deal with one match of `_MARK`, and return where the search goes on."""
        (start, end), line = mark.span(), self._line
        name, message = mark.lastgroup, self._messages[-1].name if self._messages else None
        if name == "code":
            self.found.append(Span(start, end, Kind.CUSTOM))
        elif name in ("icu", "fluent", "link"):
            self._begin(name, start, end)
        elif name == "number" and message == "icu":
            self._messages[-1].spans.append(Span(start, end, Kind.PLACEHOLDER))
        elif name == "variant" and message == "fluent":
            self._branch(start, end)
        elif name == "variant":  # Outside a message, these are the brackets of a link.
            self._begin("link", start := line.index("[", start), end := start + 1)
        elif name == "target" and self._counts["link"]:
            self._end("link", start, end, counts=end > start + 1)
        elif name == "brace" and message == "fluent":
            self._end("fluent", start, end)
        elif name == "brace" and message == "icu":
            if branch := _NEXT_BRANCH.match(line, start):
                self._branch(start, end := branch.end())
            elif branch := _LAST_BRANCH.match(line, start):
                self._end("icu", start, end := branch.end())
        elif name == "emphasis":
            if self._counts[mark[0]] and _CLOSES.match(line, start):
                self._end(mark[0], start, end)
            elif _OPENS.match(line, start):
                self._begin(mark[0], start, end)
        return end

    def _begin(self, name: str, start: int, end: int) -> None:
        self._open.append(_Open(name, [Span(start, end, Kind.OPENING)]))
        self._counts[name] += 1
        if name in ("icu", "fluent"):
            self._messages.append(self._open[-1])

    def _branch(self, start: int, end: int) -> None:
        while self._open[-1] is not self._messages[-1]:  # No mark reaches into the next branch.
            self._pop()
        self._open[-1].spans.append(Span(start, end, Kind.MIDDLE))

    def _end(self, name: str, start: int, end: int, counts: bool = True) -> None:
        if name not in ("icu", "fluent") and self._messages:
            # A mark inside a message can end only what began there.
            inner = self._open[-1:-10:-1]
            if next((each.name for each in inner if each.name in (name, "icu", "fluent")), None) != name:
                return
        while (last := self._pop()).name != name:
            pass
        if counts:
            self.found += [*last.spans, Span(start, end, Kind.CLOSING)]

    def _pop(self) -> _Open:
        last = self._open.pop()
        self._counts[last.name] -= 1
        if self._messages and self._messages[-1] is last:
            self._messages.pop()
        return last


def with_paired_tags(tokens: list[Token]) -> list[Token]:
    """Tell the tags that open and close an element from those that stand alone. The pairs then nest."""
    if Kind.TAG not in map(itemgetter(1), tokens):
        return tokens
    paired, pending, counts = list(tokens), list[tuple[str, int]](), Counter[str]()
    for at, token in enumerate(tokens):
        if token.kind != Kind.TAG or token.text.endswith("/>") or not (tag := _TAG_NAME.match(token.text)):
            continue
        name = tag[2].casefold()
        if not tag[1]:
            pending.append((name, at))
            counts[name] += 1
        elif counts[name]:
            inner = None
            while inner != name:
                inner, opening = pending.pop()
                counts[inner] -= 1
            paired[opening] = tokens[opening]._replace(kind=Kind.OPENING)
            paired[at] = token._replace(kind=Kind.CLOSING)
    return paired


def enclosures(tokens: Sequence[Token], places: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """For each of the `places` of paired markup: the place, and the enclosures that it ends and begins.

    An enclosure is known by the place of its first mark, plus 1, and 0 is none. In a piece of a line, a mark
    may end an enclosure that began before the piece. That gets a number that no other has.
    """
    pending: list[int] = []
    for at in places:
        kind, ended, begun = tokens[at].kind, 0, 0
        if kind != Kind.OPENING:
            ended = pending.pop() if pending else -at - 1
        if kind != Kind.CLOSING:
            pending.append(begun := at + 1)
        yield at, ended, begun
