"""Which protected spans a corpus copies and which it translates.

The models see a span that is to be copied as a stand-in, such as `⟪number⟫`, so that what they learn of one
holds for all. A span that the corpus translates, as the 8 of 8月 becomes August, stays an ordinary word.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from lmsmt.corpus.raw import numerals
from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.raw.numerals import NumeralCounts
from lmsmt.corpus.raw.patterns import PRINTF, compiled
from lmsmt.corpus.raw.tokens import MARKS, SPANS, Kind, Token, escape

Pair = tuple[Sequence[Token], Sequence[Token]]

_TRANSLATABLE = frozenset({Kind.NUMBER, Kind.NAME, Kind.TAG, Kind.FLAG, Kind.EMOJI})
_NOUNS = (Kind.ADDRESS, Kind.CUSTOM, Kind.FLAG, Kind.PLACEHOLDER)  # Where the corpus lacks one, it is a name.
_FILLED_IN_ORDER = compiled(rf"{PRINTF} | \{{(?:[:!][^{{}}]*)?\}}")

_TRUST = 3  # A context's counts are smoothed as if the span alone had been seen there this often.
_PRIOR = 0.1  # Added to the counts of both outcomes.
_TRANSLATED = 0.04  # A span is translated where the chance of a copy is below this.
_OWN_STAND_INS, _OFTEN = 3, 30  # So many spans of a kind, if copied so often, have stand-ins of their own.


@dataclass(frozen=True)
class CopyCounts:
    """What some sentence pairs show of the spans of their sources. `Copying.train` adds these up."""

    seen: Counter[str] = field(default_factory=Counter)  # By context.
    copied: Counter[str] = field(default_factory=Counter)  # By context.
    values: Counter[tuple[Kind, str]] = field(default_factory=Counter)  # Of the copies, by kind and key.
    numerals: NumeralCounts = field(default_factory=NumeralCounts)
    stand_ins: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, pairs: Iterable[Pair]) -> "CopyCounts":
        """Count, for each context of each source span, how often the translation has the span."""
        counts = cls()
        for source, target in pairs:
            spans = [at for at, token in enumerate(source) if token.kind in SPANS]
            partners = dict(find_copies(source, target, spans))
            for at in spans:
                token, contexts = source[at], _contexts(source, at)
                counts.seen.update(contexts)
                if at in partners:
                    counts.values[token.kind, _key(token.text)] += 1
                    counts.stand_ins.add(_general_stand_in(token))
                    counts.numerals.count(source, at, target[partners[at]].text)
                if at in partners or _stands_within(token, target):
                    counts.copied.update(contexts)
        return counts

    def add(self, later: "CopyCounts") -> None:
        """Take in the counts of the pairs that follow these."""
        for name, counted in vars(later).items():
            getattr(self, name).update(counted)


@dataclass(frozen=True)
class Copying:
    """Which protected spans a corpus copies, their stand-ins, and how the copies are spelt."""

    counts: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """For each of the `_contexts` of a span, how often the span is copied there, and how often it occurs."""
    stand_ins: frozenset[str] = frozenset()
    """The stand-ins that the training corpus has, and that the models thus learn."""
    spelling: Mapping[str, str] = field(default_factory=dict)
    """The characters that change in a copy, as full-width digits or a decimal point may."""
    decimal: str = ""
    """The source's decimal sign. A system of format 1 or 2 does not know it."""
    points_after: Mapping[str, bool] = field(default_factory=dict)
    """The words after which a number such as 3.11 plainly keeps its point, or plainly does not."""

    @classmethod
    def train(cls, parts: Iterable[CopyCounts], languages: Sequence[str]) -> "Copying":
        """Learn from the counts of consecutive parts of a corpus, whose two `languages` settle any doubt."""
        total = CopyCounts()
        for part in parts:
            total.add(part)
        # The numbers and placeholders that are copied most often get stand-ins of their own.
        stand_ins = set(total.stand_ins)
        for kind in (Kind.NUMBER, Kind.PLACEHOLDER):
            values = Counter({key: count for (own, key), count in total.values.items() if own == kind})
            common = values.most_common(_OWN_STAND_INS)
            stand_ins.update(_own_stand_in(kind, key) for key, count in common if count >= _OFTEN)
        # A context that was seen once, with a copy, is not stored.
        counts = {
            context: (total.copied[context], count)
            for context, count in total.seen.items()
            if count > 1 or not total.copied[context]
        }
        decimal = total.numerals.source_decimal(languages[0])
        spelling = total.numerals.spelling(decimal, languages[1])
        return cls(counts, frozenset(stand_ins), spelling, decimal, total.numerals.points_after())

    def is_copied(self, tokens: Sequence[Token], at: int) -> bool:
        """Whether a source token is a span to be copied. Of its contexts, the one that is surest decides."""
        token = tokens[at]
        if token.kind not in _TRANSLATABLE or keeps_its_order(token):
            return token.kind in SPANS
        (copies, seen), *others = (self.counts.get(context, (0, 0)) for context in _contexts(tokens, at))
        if copies == seen:  # No translation has lacked this very span.
            return True
        # The chance of a copy for the span alone, and for each context, smoothed towards the first.
        alone = (copies + _PRIOR) / (seen + 2 * _PRIOR)
        chances = [alone, *((count + _TRUST * alone) / (total + _TRUST) for count, total in others)]
        surest = max(chances, key=lambda chance: abs(chance - 0.5))
        return surest >= (0.5 if token.kind == Kind.NAME else _TRANSLATED)

    @cached_property
    def stand_in(self) -> Callable[[Token], str]:
        """Tells the stand-in that the models see in the place of a span."""
        return remembered(self._stand_in)

    def respelt(self, tokens: Sequence[Token], at: int, words: Sequence[str]) -> str:
        """How the translation writes the span at `at`. `words` are the tokens as the models see them."""
        token = tokens[at]
        if "." in token.text and numerals.is_version(
            tokens, at, words[at - 1].strip(MARKS), self.points_after
        ):
            return "".join(numerals.respelt_characters(token, self.spelling))
        return self._respelt(token)

    @cached_property
    def _respelt(self) -> Callable[[Token], str]:
        return remembered(partial(numerals.respelt, spelling=self.spelling, decimal=self.decimal))

    def _stand_in(self, token: Token) -> str:
        for name in (_own_stand_in(token.kind, _key(token.text)), general := _general_stand_in(token)):
            if name in self.stand_ins:
                return name
        if token.kind == Kind.NUMBER:
            return f"⟪{Kind.NUMBER}⟫"
        return f"⟪{Kind.NAME}⟫" if token.kind in _NOUNS else general


def find_copies(
    source: Sequence[Token], target: Sequence[Token], spans: Sequence[int]
) -> list[tuple[int, int]]:
    """Pairs each of the source's `spans` with the first free target token that spells it, if there is one."""
    if not spans:
        return []
    places: dict[str, list[int]] = {_key(source[at].text): [] for at in spans}
    for at, token in enumerate(target):
        if (key := _key(token.text)) in places:
            places[key].append(at)
    copies, last_in_order = [], -1
    for at in spans:
        in_order = keeps_its_order(source[at])
        free = places[_key(source[at].text)]
        if (place := next((each for each in free if not in_order or each > last_in_order), None)) is not None:
            free.remove(place)
            copies.append((at, place))
            last_in_order = place if in_order else last_in_order
    return copies


@remembered
def keeps_its_order(token: Token) -> bool:
    """Whether `token` is or holds a placeholder such as `%s`, which a program fills in by its place."""
    return token.kind in SPANS and _FILLED_IN_ORDER.search(token.text) is not None


@remembered
def _key(text: str) -> str:
    """A key that is equal for all spellings of one span, such as １８００, 1,800 and 1800."""
    if text[-1:].isdecimal() and text[0].isdecimal() and not any(map(str.isalpha, text)):
        return "".join(str(int(each)) for each in text if each.isdecimal())
    return unicodedata.normalize("NFKC", text)


def _stands_within(span: Token, target: Sequence[Token]) -> bool:
    """Whether the target has the span, though as no token of its own or less often than the source."""
    key, line = (
        _key(span.text),
        unicodedata.normalize("NFKC", "".join([gap + text for text, _, gap in target])),
    )
    if span.kind == Kind.NUMBER:
        return key in re.findall(r"\d+", line) or any(_key(each.text) == key for each in target)
    return key.casefold() in line.casefold()


def _contexts(tokens: Sequence[Token], at: int) -> list[str]:
    """The keys under which the copies of the span at `at` are counted.

    The first is the span itself. A number also has keys with its neighbours, which tell a month from a count.
    """
    value = _key(tokens[at].text)
    if tokens[at].kind != Kind.NUMBER:
        return [value]
    before, after, later = (
        tokens[near].text if 0 <= near < len(tokens) else "" for near in (at - 1, at + 1, at + 2)
    )
    shape = "#" * len(value)
    return [value, f"{value}\t{after}", f"{before}\t{shape}\t{after}", f"\t\t{shape}\t{after}\t{later}"]


def _general_stand_in(token: Token) -> str:
    """The stand-in for any span of the kind of `token`.

    Years are used unlike counts, so a number of three or four digits has a stand-in apart.
    """
    is_year = token.kind == Kind.NUMBER and token.text.isdecimal() and len(token.text) in (3, 4)
    return "⟪number:###⟫" if is_year else f"⟪{token.kind}⟫"


def _own_stand_in(kind: Kind, key: str) -> str:
    return f"⟪{kind}:{escape(key)}⟫"
