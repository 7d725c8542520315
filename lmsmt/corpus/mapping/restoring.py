"""Putting the source's spans and unknown words into a translation, with their spacing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lmsmt.corpus.raw.copying import keeps_its_order
from lmsmt.corpus.raw.markup import enclosures
from lmsmt.corpus.raw.tokens import PAIRED, TAGS, Kind, Token, stand_ins_in, would_fuse
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer
from lmsmt.corpus.vocabulary import Vocabulary

Link = tuple[int, int]

_GOES_ON = Kind.OPENING, Kind.MIDDLE, Kind.MARKER  # The gap after these is that of the source.


@dataclass(frozen=True)
class Copyable:
    """What any translation of a source may copy from it."""

    tokens: Sequence[Token]
    words: Sequence[str]  # As the models see them.
    unknown: frozenset[str]  # Those of `words` that the target lacks.
    stand_ins: Mapping[int, str]  # By position.

    @classmethod
    def of(cls, tokens: Sequence[Token], words: Sequence[str], known: Vocabulary) -> "Copyable":
        """For a source's `tokens` and `words`. `known` are the target's words."""
        return cls(tokens, words, known.lacking(words), stand_ins_in(words))


def with_copies(
    source_tokenizer: Tokenizer,
    target_tokenizer: Tokenizer,
    copyable: Copyable,
    words: Sequence[str],
    links: Sequence[Link],
    known: Vocabulary,
) -> tuple[list[Token], set[int]]:
    """The tokens of the translation `words`, and the places of the copies. `known` are the target's words."""
    source, tokens = copyable.tokens, target_tokenizer.read(words)
    # `origins` maps each copy's place to its source position: first unknown words, and then stand-ins.
    origins = {}
    if unknown := copyable.unknown.intersection(words):
        origins = {j: i for i, j in links if words[j] in unknown and words[j] == copyable.words[i]}
    spans = _span_origins(source, copyable.stand_ins, words, links)
    origins |= spans
    if not origins:
        return tokens, set()
    # Put in the source's text. A span is spelt as the target spells such copies.
    for place, origin in origins.items():
        text = source[origin].text
        if place in spans and isinstance(source_tokenizer, ReversibleTokenizer):
            text = source_tokenizer.copying.respelt(source, origin, copyable.words)
        tokens[place] = Token(text, source[origin].kind, tokens[place].gap)
    # Decide the gap on either side of each copy. The ends of the line have none to decide.
    if isinstance(target_tokenizer, ReversibleTokenizer):
        gaps = _Gaps(source_tokenizer, target_tokenizer, source, tokens, origins, links)
        for place in {at + step for at in origins for step in (0, 1)} - {0, len(tokens)}:
            is_learnt = words[place - 1] in known and words[place] in known
            if (gap := gaps.before(place, is_learnt)) != tokens[place].gap:
                tokens[place] = Token(tokens[place].text, tokens[place].kind, gap)
    return tokens, set(origins)


def _span_origins(
    source: Sequence[Token], stand_ins: Mapping[int, str], words: Sequence[str], links: Sequence[Link]
) -> dict[int, int]:
    """For each stand-in of the translation, the source position of its span. Each span is used once."""
    if not stand_ins:
        return {}
    free, wanted = dict(stand_ins), stand_ins_in(words)
    origins: dict[int, int] = {}
    # Match equal stand-ins: first those that are linked, and then any that are left, from left to right.
    for at, place in links:
        if at in free and place not in origins and wanted.get(place) == free[at]:
            origins[place] = at
            del free[at]
    if free:
        waiting: dict[str, list[int]] = {}
        for at, name in reversed(free.items()):
            waiting.setdefault(name, []).append(at)
        for place, name in wanted.items():
            if place not in origins and waiting.get(name):
                origins[place] = waiting[name].pop()
    if len(origins) < 2:
        return origins
    # Placeholders such as %s must keep their order, and markup must nest. The search sees to both, but a
    # preorderer, or an alignment inside a phrase pair, may not.
    if ordered := [place for place, at in origins.items() if keeps_its_order(source[at])]:
        _put_in_source_order(origins, ordered)
    if tags := sorted([place for place, at in origins.items() if source[at].kind in PAIRED]):
        moved = [origins[place] for place in tags]
        if set(enclosures(source, moved)) != set(enclosures(source, sorted(moved))):
            _put_in_source_order(origins, tags)
    return origins


def _put_in_source_order(origins: dict[int, int], places: Sequence[int]) -> None:
    """Give the spans at `places` out again, so that they come in the order of the source."""
    origins.update(zip(sorted(places), sorted(origins[place] for place in places), strict=True))


class _Gaps:
    """Decides the space on either side of a copy."""

    def __init__(
        self,
        source_tokenizer: Tokenizer,
        target_tokenizer: ReversibleTokenizer,
        source: Sequence[Token],
        tokens: Sequence[Token],
        origins: dict[int, int],
        links: Sequence[Link],
    ) -> None:
        self._source_tokenizer, self._spacing = source_tokenizer, target_tokenizer.spacing
        self._source, self._tokens, self._origins, self._links = source, tokens, origins, links

    def before(self, place: int, is_learnt: bool) -> str:
        """The gap before a token that is a copy or follows one. If it `is_learnt`, the models have chosen."""
        left, right = self._tokens[place - 1 : place + 1]
        # The source's gaps are given by the positions that they come before.
        after_left = self._origins[place - 1] + 1 if place - 1 in self._origins else 0
        before_right = self._origins.get(place, 0)
        after_left *= after_left < len(self._source)
        # Copies that were neighbours in the source keep their gap, and so does the inner side of a tag.
        if after_left and (after_left == before_right or left.kind in _GOES_ON):
            return self._source[after_left].gap
        if before_right and right.kind in (Kind.CLOSING, Kind.MIDDLE):
            return self._source[before_right].gap
        if would_fuse(left, right):
            return " "
        # An unusual gap is kept between a copy and the translation of its neighbour in the source.
        for gap, neighbour in (
            (after_left, (after_left, place)),
            (before_right, (before_right - 1, place - 1)),
        ):
            if (
                gap
                and self._is_unusual(gap)
                and not self._has_symbol(place, is_learnt)
                and neighbour in self._links
            ):
                return self._source[gap].gap
        # Otherwise the models' choice holds, or else the habits of the target.
        if is_learnt:
            return right.gap
        if self._clings(after_left, left, after_left) or self._clings(before_right, right, before_right - 1):
            return ""
        return self._spacing.usual_gap(left.text, right.text)

    def _is_unusual(self, gap: int) -> bool:
        """Whether the source's writer chose a gap, as that of `%dKB`, against the habits of the language."""
        left, right = self._source[gap - 1 : gap + 1]
        tokenizer = self._source_tokenizer
        return isinstance(tokenizer, ReversibleTokenizer) and right.gap != tokenizer.spacing.usual_gap(
            left.text, right.text
        )

    def _has_symbol(self, place: int, is_learnt: bool) -> bool:
        """Whether the models chose the gap at `place` beside a symbol or a number, and not beside a tag.

        Such a symbol brings its own spacing, and so does what they put after a number.
        """
        kinds = {token.kind for token in self._tokens[place - 1 : place + 1]}
        return is_learnt and not kinds & TAGS and bool(kinds & {Kind.SYMBOL, Kind.NUMBER})

    def _clings(self, gap: int, copy: Token, neighbour: int) -> bool:
        """Whether `copy` is an unknown quote or clitic that is joined to a word in the source.

        It then joins its new neighbour too.
        """
        is_mark = copy.kind == Kind.SYMBOL or (copy.kind == Kind.WORD and not copy.text.isalnum())
        return (
            bool(gap)
            and is_mark
            and not self._source[gap].gap
            and self._source[neighbour].kind != Kind.SYMBOL
        )
