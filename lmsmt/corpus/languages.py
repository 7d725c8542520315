"""What a language code says. It may have two or three letters, and a script or a region."""

import re
from collections.abc import Callable
from functools import cache

import langcodes

from lmsmt.base.progress import log

_SCRIPTS_WITHOUT_SPACES = {"Hani", "Hans", "Hant", "Jpan", "Khmr", "Laoo", "Mymr", "Thai", "Tibt"}
_LANGUAGES = """ar:arabic ca:catalan da:danish de:german el:greek en:english es:spanish eu:basque fi:finnish
fr:french ga:irish hi:hindi hu:hungarian hy:armenian id:indonesian it:italian lt:lithuanian ne:nepali nl:dutch
no:norwegian pt:portuguese ro:romanian ru:russian sr:serbian sv:swedish ta:tamil tr:turkish"""
_STEMMERS = dict(pair.split(":") for pair in _LANGUAGES.split())


def base_language(code: str) -> str:
    """The shortest code of the language alone: `zh` for `zh-TW`, `zh_CN`, `zho` or `cmn`."""
    return _language(code).prefer_macrolanguage().language or _first_part(code)


def is_written_without_spaces(code: str) -> bool:
    """Whether the script of `code`, or else its language's usual one, puts no spaces between words."""
    return _language(code).maximize().script in _SCRIPTS_WITHOUT_SPACES


def stemmer_for(code: str) -> Callable[[str], str]:
    """Snowball's stemmer of a language, for words in lower case. Without one, words stay whole."""
    if base_language(code) not in _STEMMERS:
        log.warning("There is no stemmer for the language '%s', so its words stay whole.", code)
        return str
    import snowballstemmer  # It loads every language, which would slow each command down.

    return cache(snowballstemmer.stemmer(_STEMMERS[base_language(code)]).stemWord)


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
