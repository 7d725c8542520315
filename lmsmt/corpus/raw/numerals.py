"""How a corpus respells the numbers that it copies: their digits, and their group and decimal signs."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from babel import Locale, UnknownLocaleError
from babel.numbers import get_decimal_symbol, get_group_symbol, is_currency

from lmsmt.corpus.raw.tokens import Kind, Token

_SPACES, _ARABIC_GROUPS, _ARABIC_DECIMAL = " \u00a0\u202f", "٬،", "٫"
_QUANTITY = re.compile(r"[-+−]?(?:\d{1,3}([.,'’ ٬،]\d{3})+|\d+)(?:[.,٫]\d+)?")
_SEPARATOR = re.compile(r"(?<=\d)\D(?=(\d+))")
_LIKE_A_VERSION = re.compile(r"\d+\.\d+")
_VERSION_WORDS = {"version", "release", "v"}
_NARROWED = {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # From full width to ASCII.
_DECIMAL, _GROUP, _EITHER = "decimal", "group", "either"
_LEAST_CHANGES = 2  # One may be a typo.


@dataclass(frozen=True)
class NumeralCounts:
    """What some copied numbers and names show."""

    variants: Counter[tuple[str, str]] = field(default_factory=Counter)  # By character and its copy.
    separators: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # By role, sign and its copy.
    points: Counter[tuple[str, bool]] = field(default_factory=Counter)  # By the word before, and if it stays.

    def count(self, source: Sequence[Token], at: int, copy: str) -> None:
        """Take in that the span at `at` has become `copy`."""
        token = source[at]
        if token.kind not in (Kind.NUMBER, Kind.NAME):
            return
        digits = ([each for each in text if each.isdecimal()] for text in (token.text, copy))
        if token.kind == Kind.NUMBER:
            self.variants.update(zip(*digits, strict=False))
        if len(token.text) == len(copy):
            pairs = zip(token.text, copy, strict=True)
            self.variants.update(pair for pair in pairs if _is_wide(pair[0]) and not pair[0].isdecimal())
        if token.kind != Kind.NUMBER or token.text.isdecimal() or not _is_quantity(token.text):
            return
        if at and _LIKE_A_VERSION.fullmatch(token.text):
            self.points[source[at - 1].text.lower(), "." in copy] += 1
            if _follows_a_name(source, at, source[at - 1].text):
                return
        theirs = {each.digits: each.sign for each in _separators(copy)}
        for digits_before, sign, role, _ in _separators(token.text):
            if digits_before in theirs or role != _DECIMAL:
                self.separators[role, _narrow(sign), theirs.get(digits_before, "")] += 1

    def update(self, later: "NumeralCounts") -> None:
        """Take in the counts of further pairs."""
        for name, counted in vars(later).items():
            getattr(self, name).update(counted)

    def source_decimal(self, language: str) -> str:
        """The source's decimal sign: the one that most of its numbers show, or else its language's."""
        signs = _summed(
            (sign, count) for (role, sign, _), count in self.separators.items() if role == _DECIMAL
        )
        del signs[_ARABIC_DECIMAL]
        return signs.most_common(1)[0][0] if signs else _usual_signs(language)[0]

    def spelling(self, decimal: str, target_language: str) -> dict[str, str]:
        """What each character becomes in a copy, completed so that no number is half converted."""
        spelling = self._variants()
        spelling |= self._signs(decimal, _usual_signs(target_language), spelling.get("٠", "٠").isascii())
        return {old: new for old, new in spelling.items() if old != new}

    def points_after(self) -> dict[str, bool]:
        """The words after which the corpus plainly keeps the point of a number like 3.11, or changes it."""
        return {
            word: stays
            for (word, stays), count in self.points.items()
            if count >= _LEAST_CHANGES and count > 2 * self.points[word, not stays]
        }

    def _variants(self) -> dict[str, str]:
        """The digits and the full-width forms."""
        by_script = _summed(
            ((_zero_of(old), _zero_of(new)), count)
            for (old, new), count in self.variants.items()
            if old.isdecimal() and new.isdecimal()
        )
        zeros = {
            old: new for (old, new), count in reversed(by_script.most_common()) if count >= _LEAST_CHANGES
        }
        # A corpus that converts digits at all is taken to convert those of any script that it does not show.
        if usual := next(
            (new for (old, new), _ in by_script.most_common() if zeros.get(old) == new != old), None
        ):
            zeros = dict.fromkeys(_foreign_zeros(), usual) | zeros
        spelling = {
            old: new for (old, new), _ in reversed(self.variants.most_common()) if not old.isdecimal()
        }
        # One full-width letter that is narrowed tells that all full-width forms are.
        if any(old.isalpha() and _narrow(old) == new != old for old, new in spelling.items()):
            spelling = _NARROWED | spelling
        return spelling | {
            chr(ord(old) + at): chr(ord(new) + at) for old, new in zeros.items() for at in range(10)
        }

    def _signs(self, decimal: str, usual: tuple[str, str], loses_arabic: bool) -> dict[str, str]:
        """The source's separators, each with the target's that has the same role."""
        votes = {_DECIMAL: Counter[str](), _GROUP: Counter[str]()}
        for (role, sign, copy), count in self.separators.items():
            own = _DECIMAL if sign in (decimal, _ARABIC_DECIMAL) else _GROUP
            if role in (own, _EITHER) and (copy or own == _GROUP):
                votes[own][copy] += count

        # A sign that was seen once counts only if it is the usual one of the target's language.
        def learnt(role: str, expected: str) -> str | None:
            found = votes[role].most_common()
            return next(
                (sign for sign, n in found if n >= _LEAST_CHANGES or _narrow(sign) == _narrow(expected)), None
            )

        point, group = learnt(_DECIMAL, usual[0]), learnt(_GROUP, usual[1])
        arabic = {_ARABIC_DECIMAL: usual[0]} | dict.fromkeys(_ARABIC_GROUPS, usual[1]) if loses_arabic else {}
        if point is None and group is None:
            return arabic
        # Either sign tells the other.
        other = {".": ",", ",": "."}
        point = point or other.get(group or "", usual[0] if group else decimal)
        if group is None or group == point:
            group = usual[1] if point == usual[0] != decimal else other.get(point, usual[1])
        groups = {sign for role, sign, _ in self.separators if role != _DECIMAL} | {*".,", *_ARABIC_GROUPS}
        groups |= set(_SPACES if " " in groups else "")
        return dict.fromkeys(groups, group) | {decimal: point, _ARABIC_DECIMAL: point}


def respelt(token: Token, spelling: Mapping[str, str], decimal: str) -> str:
    """A number or a name as the translation writes it. `decimal` is the source's sign, if that is known.

    The separators change only in a quantity that uses them as the source does, and so not in a date.
    """
    if token.kind not in (Kind.NUMBER, Kind.NAME):
        return token.text
    letters = respelt_characters(token, spelling)
    if token.kind == Kind.NUMBER and not token.text.isdecimal() and _is_quantity(token.text):
        separators = _separators(token.text)
        decimals = decimal, _ARABIC_DECIMAL
        roles = ((each.role, _DECIMAL if _narrow(each.sign) in decimals else _GROUP) for each in separators)
        if not decimal or all(role in (own, _EITHER) for role, own in roles):
            for each in separators:
                letters[each.place] = spelling.get(_narrow(each.sign), letters[each.place])
    return "".join(letters)


def respelt_characters(token: Token, spelling: Mapping[str, str]) -> list[str]:
    """The characters of a span, with only a number's digits and any full-width forms respelt."""
    is_number = token.kind == Kind.NUMBER
    return [
        spelling.get(each, each) if _is_wide(each) or (is_number and each.isdecimal()) else each
        for each in token.text
    ]


def is_version(source: Sequence[Token], at: int, before: str, points_after: Mapping[str, bool]) -> bool:
    """Whether a number such as 3.11 keeps its point. `before` is the word before it, in its usual case."""
    if not at or not _LIKE_A_VERSION.fullmatch(source[at].text):
        return False
    known = points_after.get(source[at - 1].text.lower())
    return _follows_a_name(source, at, before) if known is None else known


def _follows_a_name(source: Sequence[Token], at: int, before: str) -> bool:
    """Whether a number stands as those of `Python 3.12` and `version 2.1` do, and no price or share does."""
    if source[at + 1 : at + 2] and source[at + 1].text == "%":
        return False
    is_name = before[:1].isupper() or source[at - 1].kind == Kind.NAME
    return before.lower() in _VERSION_WORDS or (is_name and not is_currency(before))


class _Separator(NamedTuple):
    digits: int  # How many stand before it.
    sign: str
    role: str  # That of the last sign cannot be told if three digits follow it.
    place: int


def _separators(number: str) -> list[_Separator]:
    found = list(_SEPARATOR.finditer(number))
    separators = []
    for each in found:
        role = _GROUP
        if each is found[-1] and [other[0] for other in found].count(each[0]) == 1:
            role = _EITHER if len(each[1]) == 3 else _DECIMAL
        separators.append(
            _Separator(sum(map(str.isdecimal, number[: each.start()])), each[0], role, each.start())
        )
    return separators


def _is_quantity(text: str) -> bool:
    """Whether a number's separators group digits or start decimals, unlike a date's or a version's."""
    return len(text) < 50 and _QUANTITY.fullmatch(_narrow(text)) is not None


def _is_wide(character: str) -> bool:
    return not character.isascii() and unicodedata.east_asian_width(character) == "F"


def _narrow(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _zero_of(digit: str) -> str:
    return chr(ord(digit) - int(digit))


def _summed(counts: Iterable[tuple[Any, int]]) -> Counter[Any]:
    total = Counter[Any]()
    for key, count in counts:
        total[key] += count
    return total


@cache
def _foreign_zeros() -> list[str]:
    """The zero of each script's digits in the basic plane, but ASCII's."""
    return [each for each in map(chr, range(0x80, 0x10000)) if each.isdecimal() and not int(each)]


def _usual_signs(language: str) -> tuple[str, str]:
    """The decimal and the group sign that a language writes with ASCII's digits, by Unicode's locale data."""
    with suppress(UnknownLocaleError, ValueError):
        locale = Locale.parse(language.replace("-", "_"))
        return get_decimal_symbol(locale), get_group_symbol(locale)
    return ".", ","
