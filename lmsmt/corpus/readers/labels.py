"""What the name of a column says: a language, such as `en-US` or `German`, or a side, such as `src`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache

import langcodes
from babel import Locale, UnknownLocaleError

from lmsmt.base.io.text import normalize
from lmsmt.corpus.languages import base_language, stated_script

SOURCE, TARGET = SIDES = "the source", "the target"

_SIDE_WORDS = dict.fromkeys(["source", "src", "original", "input", "msgid"], SOURCE) | dict.fromkeys(
    ["target", "tgt", "trg", "output", "reference", "ref", "translated", "msgstr"], TARGET
)
_SIDE_NAMES = dict.fromkeys(["text", "sentence", "sentence1", "text1", "term"], SOURCE) | dict.fromkeys(
    ["translation", "sentence2", "text2"], TARGET
)
_FILLERS = {"text", "sentence", "segment", "string", "translation", "term"}
_FILLERS |= {f"{word}s" for word in _FILLERS}
_SCRIPTS = {"simplified": "hans", "traditional": "hant", "latin": "latn", "cyrillic": "cyrl"}
_LONGEST = 60  # A longer cell is no name.
_MOST_WORDS = 4


def meanings(labels: Sequence[str], languages: Sequence[str]) -> list[str | None]:
    """The `meaning` of each label of one header.

    A language that no label names outright may be mentioned among other words, as in `de_sent`.
    """
    found = [meaning(label, tuple(languages)) for label in labels]
    missing = [each for each in languages if not places_of(each, found, "")]
    for place, label in enumerate(labels):
        if missing and found[place] in (None, *SIDES):
            mentioned = _mentioned(label, tuple(languages))
            if mentioned and any(same_language(mentioned, each) for each in missing):
                found[place] = mentioned
    return found


@lru_cache(4096)
def meaning(label: str, languages: tuple[str, ...]) -> str | None:
    """What a column's `label` names: a language code in lower case, one of `SIDES`, or None.

    `languages` are those that are looked for.
    """
    if len(label) > _LONGEST:
        return None
    words = _words(label)
    rest = [word for word in words if word not in _FILLERS and word not in _SIDE_WORDS]
    if rest and (language := _language(rest, languages)):
        return language
    return side_of(label) if not rest else _SIDE_NAMES.get("".join(words))


def side_of(label: str) -> str | None:
    """The side that any word of `label` names, as the source for `sourceLang`."""
    words = _words(label)
    sides = (_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS)
    return next(sides, _SIDE_NAMES.get("".join(words)))


def places_of(language: str, codes: Sequence[str | None], other: str) -> list[int]:
    """The places in `codes` of the very code `language`, or else of any code of that language but `other`.

    A code that states another script does not count.
    """
    known = {place: _plain(code) for place, code in enumerate(codes) if code and code not in SIDES}
    exact = [place for place, code in known.items() if code == _plain(language)]
    return exact or [
        place for place, code in known.items() if code != _plain(other) and _may_stand_for(code, language)
    ]


@lru_cache(4096)
def same_language(code: str, other: str) -> bool:
    """Whether two codes differ at most in their length, script or region."""
    return base_language(code) == base_language(other)


@lru_cache(4096)
def _may_stand_for(code: str, wanted: str) -> bool:
    return same_language(code, wanted) and len({stated_script(code), stated_script(wanted)} - {None}) < 2


def _plain(code: str) -> str:
    return code.casefold().replace("_", "-")


def _words(label: str) -> list[str]:
    return re.findall(
        r"[^\s_.,:*/()\[\]-]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", normalize(label)).casefold()
    )


def _mentioned(label: str, languages: tuple[str, ...]) -> str | None:
    """The one of `languages` whose name or code is among the few words of `label`, or None.

    Codes such as `de` and `es` are also common words, so between spaces they count only in capitals.
    """
    if len(label) > _LONGEST or label.count(" ") >= _MOST_WORDS or label.endswith((".", "!", "?")):
        return None
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label))
    codes = [word for word in words if " " not in label or (word.isupper() and not label.isupper())]
    names = _names(languages)
    codes += [names[word.casefold()] for word in words if word.casefold() in names]
    found = {base_language(each) for each in languages for code in codes if same_language(code, each)}
    return found.pop() if len(found) == 1 else None


def _language(words: list[str], languages: tuple[str, ...]) -> str | None:
    """The language code that the `words` of a label name, or None.

    Most words of three letters are the code of some language, so a rare one counts only if looked for.
    """
    names, wanted = _names(languages), [*map(_plain, languages)]
    if (whole := "-".join(words)) in wanted:
        return whole
    if " ".join(words) in names:
        return names[" ".join(words)]
    first, rest = names.get(words[0], words[0]), words[1:]
    if words[0] in names and (variety := _varieties(languages).get(" ".join(rest))):
        rest = [variety]
    code = "-".join([first, *rest])
    if not re.fullmatch(r"[a-z]{2,3}(-[a-z]{4})?(-[a-z]{2}|-\d{3})?", code):
        return None
    if any(same_language(first, each) for each in languages):
        return code if code == first or langcodes.tag_is_valid(code) else None
    is_common = langcodes.tag_is_valid(code) and len(base_language(code)) == 2
    return code if is_common and first != "id" else None  # A column `id` is hardly ever Indonesian.


@cache
def _names(languages: tuple[str, ...]) -> dict[str, str]:
    """The codes of languages by their names in English and in each of `languages`."""
    bases = [*map(base_language, languages)]
    return {
        name.casefold(): code
        for locale in _locales(languages)
        for code, name in locale.languages.items()
        if len(code) == 2 or code in bases
    }


@cache
def _varieties(languages: tuple[str, ...]) -> dict[str, str]:
    """The codes of scripts and of countries by their names."""
    return _SCRIPTS | {
        " ".join(_words(name)): code.lower()
        for locale in _locales(languages)
        for code, name in locale.territories.items()
    }


def _locales(languages: tuple[str, ...]) -> list[Locale]:
    locales = []
    for speaker in ("en", *map(base_language, languages)):
        with suppress(UnknownLocaleError, ValueError):
            locales.append(Locale.parse(speaker))
    return locales
