"""Signs that an orthography uses as letters, as Wixarika does `+` and Bribri `'`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import regex

_CANDIDATES = "+'’‘`´:^"
_WORD = regex.compile(
    rf"(?<![^\s(¿¡«“\"])[\p{{Ll}}\p{{M}}{regex.escape(_CANDIDATES)}]+(?=[.,;!?)»”\"]*(?:\s|$))"
)
_MASK = "ŋ"  # Any small letter would do.
_LEAST_WORDS, _LEAST_SHARE = 20, 0.01
_CLITICS, _CLITIC_SHARE = 8, 0.6


def learn_letters(lines: Iterable[str]) -> str:
    """The signs that stand inside many different words, between many different beginnings and endings.

    The apostrophes of `isn't` and of `l'eau` are none, since a few clitics account for most of them.
    """
    words = {word for line in lines for word in _WORD.findall(line)}
    found = ""
    for sign in _CANDIDATES:
        parts = [
            (first, rest) for first, _, rest in (word.partition(sign) for word in words) if first and rest
        ]
        if len(parts) >= max(_LEAST_WORDS, _LEAST_SHARE * len(words)):
            found += sign * all(map(_is_varied, zip(*parts, strict=True)))
    return found


def masked(line: str, letters: str) -> str:
    """`line` with an ordinary letter for each of the signs `letters` that touches a letter."""
    return _touching(letters).sub(lambda found: _MASK * len(found[0]), line)


@cache
def _touching(letters: str) -> regex.Pattern[str]:
    signs = f"[{regex.escape(letters)}]++"
    return regex.compile(
        rf"(?<=[\p{{L}}\p{{M}}]){signs}(?!//)|(?<![{regex.escape(letters)}]){signs}(?=\p{{L}})"
    )


def _is_varied(parts: Sequence[str]) -> bool:
    return sum(count for _, count in Counter(parts).most_common(_CLITICS)) < _CLITIC_SHARE * len(parts)
