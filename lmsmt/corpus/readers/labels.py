"""What the name of a column says: a language, such as `en-US` or `German`, or a side, such as `src`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache

import langcodes
from babel import Locale, UnknownLocaleError

from lmsmt.corpus.languages import base_language

SOURCE, TARGET = SIDES = "the source", "the target"

_SIDE_WORDS = dict.fromkeys(["source", "src", "original", "input", "msgid"], SOURCE) | dict.fromkeys(
    ["target", "tgt", "trg", "output", "reference", "ref", "translated", "msgstr"], TARGET
)
_SIDE_NAMES = dict.fromkeys(["text", "sentence", "sentence1", "text1"], SOURCE) | dict.fromkeys(
    ["translation", "sentence2", "text2"], TARGET
)
_FILLERS = {"text", "texts", "sentence", "sentences", "segment", "string", "translation", "translations"}
_LONGEST = 60  # A longer cell is no name.


@lru_cache(4096)
def meaning(label: str, languages: tuple[str, ...]) -> str | None:
    """What a column's `label` names: a language code in lower case, one of `SIDES`, or None.

    `languages` are those that are looked for.
    """
    if len(label) > _LONGEST:
        return None
    words = re.findall(r"[^\s_.:/()\[\]-]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", label).casefold())
    rest = [word for word in words if word not in _FILLERS and word not in _SIDE_WORDS]
    if rest and (language := _language(rest, languages)):
        return language
    sides = [_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS]
    return sides[0] if sides and not rest else _SIDE_NAMES.get("".join(words))


def places_of(language: str, codes: Sequence[str | None], other: str) -> list[int]:
    """The places in `codes` of the very code `language`, or else of any code of that language but `other`."""
    known = {place: _plain(code) for place, code in enumerate(codes) if code and code not in SIDES}
    exact = [place for place, code in known.items() if code == _plain(language)]
    return exact or [
        place for place, code in known.items() if code != _plain(other) and same_language(code, language)
    ]


@lru_cache(4096)
def same_language(code: str, other: str) -> bool:
    """Whether two codes differ at most in their length, script or region."""
    return base_language(code) == base_language(other)


def _plain(code: str) -> str:
    return code.casefold().replace("_", "-")


def _language(words: list[str], languages: tuple[str, ...]) -> str | None:
    """The language code that the `words` of a label name, or None.

    Most words of three letters are the code of some language, so a rare one counts only if looked for.
    """
    names, wanted = _names(languages), [*map(_plain, languages)]
    if (whole := "-".join(words)) in wanted:
        return whole
    if " ".join(words) in names:
        return names[" ".join(words)]
    first = names.get(words[0], words[0])
    if words[0] in names and words[1:] in (["simplified"], ["traditional"]):
        return first
    code = "-".join([first, *words[1:]])
    if not re.fullmatch(r"[a-z]{2,3}(-[a-z]{4})?(-[a-z]{2}|-\d{3})?", code):
        return None
    if any(same_language(first, each) for each in languages):
        return code if code == first or langcodes.tag_is_valid(code) else None
    is_common = langcodes.tag_is_valid(code) and len(base_language(code)) == 2
    return code if is_common and first != "id" else None  # A column `id` is hardly ever Indonesian.


@cache
def _names(languages: tuple[str, ...]) -> dict[str, str]:
    """The codes of languages by their names in English and in each of `languages`."""
    bases, names = [*map(base_language, languages)], {}
    for speaker in ("en", *bases):
        with suppress(UnknownLocaleError, ValueError):
            for code, name in Locale.parse(speaker).languages.items():
                if len(code) == 2 or code in bases:
                    names[name.casefold()] = code
    return names
