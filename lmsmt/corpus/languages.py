"""What a language code says. It may have two or three letters, and a script or a region."""

import re
from collections.abc import Callable
from functools import cache

import langcodes

from lmsmt.base.progress import log

_SCRIPTS_WITHOUT_SPACES = {"Hani", "Hans", "Hant", "Jpan", "Khmr", "Laoo", "Mymr", "Thai", "Tibt"}
_SNOWBALL_NAMES = {"st": "sesotho", "nn": "norwegian"}  # The others are the languages' English names.


def base_language(code: str) -> str:
    """The shortest code of the language alone: `zh` for `zh-TW`, `zh_CN`, `zho` or `cmn`, `no` for `nb`."""
    base = _language(code).prefer_macrolanguage().language or _first_part(code)
    return "no" if base == "nb" else base


def stated_script(code: str) -> str | None:
    """The script that `code` names or its region implies, as `Hant` for `zh-TW`. A bare code has none."""
    language = _language(code)
    return language.maximize().script if language.script or language.territory else None


def usual_script(code: str) -> str | None:
    """The script that `code` names, or else its language's usual one."""
    return _language(code).maximize().script


def english_name(code: str) -> str:
    """What the language is called in English, or nothing if that is not known."""
    from babel import Locale

    return Locale("en").languages.get(base_language(code), "")


def is_written_without_spaces(code: str) -> bool:
    """Whether the script of `code`, or else its language's usual one, puts no spaces between words."""
    return usual_script(code) in _SCRIPTS_WITHOUT_SPACES


def stemmer_for(code: str) -> Callable[[str], str]:
    """Snowball's stemmer of a language, for words in lower case. Without one, words stay whole."""
    import snowballstemmer  # It loads every language, which would slow each command down.

    name = _SNOWBALL_NAMES.get(base_language(code)) or english_name(code).lower()
    if name not in snowballstemmer.algorithms():
        log.warning("There is no stemmer for the language '%s', so its words stay whole.", code)
        return str
    return cache(snowballstemmer.stemmer(name).stemWord)


@cache
def _language(code: str) -> langcodes.Language:
    """The parsed `code`. Any file suffix may serve as a code, so one that is not well formed is no error."""
    for attempt in (code, _first_part(code)):
        try:
            return langcodes.Language.get(attempt)
        except ValueError:
            continue
    return langcodes.Language.make()


def _first_part(code: str) -> str:
    return re.split(r"[-_.@]", code.lower())[0]
