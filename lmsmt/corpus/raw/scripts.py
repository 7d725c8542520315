"""Which scripts a text is written in, and so which words are foreign to it."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache

from lmsmt.corpus.raw.patterns import UNSPACED, compiled

_UNSPACED = compiled(UNSPACED)
_LEAST_SHARE = 0.1  # Of the letters, for a script to be one of the text's own.
_FAMILIES = dict.fromkeys(["HIRAGANA", "KATAKANA", "IDEOGRAPHIC"], "CJK")


@cache
def is_unspaced(character: str) -> bool:
    """Whether `character` is a letter of a script that puts no spaces between words."""
    return _UNSPACED.match(character) is not None


@cache
def script_of(character: str) -> str | None:
    """The first word of a letter's Unicode name, as LATIN. Chinese characters and kana are all CJK."""
    if not character.isalpha():
        return None
    name = unicodedata.name(unicodedata.normalize("NFKC", character)[0], "").replace("-", " ").split(" ")[0]
    return _FAMILIES.get(name, name)


def own_scripts(lines: Iterable[str]) -> frozenset[str]:
    """The scripts that a good share of the letters belong to."""
    letters: Counter[str] = Counter()
    for character, count in Counter("".join(lines)).items():
        if script := script_of(character):
            letters[script] += count * (3 if script in ("CJK", "HANGUL") else 1)  # Those spell syllables.
    return frozenset(script for script, count in letters.items() if count >= _LEAST_SHARE * letters.total())


def is_foreign(word: str, scripts: frozenset[str]) -> bool:
    """Whether `word` has letters, and none of these scripts."""
    found = set(map(script_of, word)) - {None}
    return bool(found and scripts) and scripts.isdisjoint(found)
