"""What a language code says. It may have two or three letters, and a script or a region."""

import re
from functools import cache

import langcodes

_SCRIPTS_WITHOUT_SPACES = {"Hani", "Hans", "Hant", "Jpan", "Khmr", "Laoo", "Mymr", "Thai", "Tibt"}


def base_language(code: str) -> str:
    """The shortest code of the language alone: `zh` for `zh-TW`, `zh_CN`, `zho` or `cmn`."""
    return _language(code).prefer_macrolanguage().language or _first_part(code)


def is_written_without_spaces(code: str) -> bool:
    """Whether its script, or else the one that it usually has, puts no spaces between words."""
    return _language(code).maximize().script in _SCRIPTS_WITHOUT_SPACES


@cache
def _language(code: str) -> langcodes.Language:
    """Any file suffix may serve as a code, so one that is not well formed is no error."""
    for attempt in (code, _first_part(code)):
        try:
            return langcodes.Language.get(attempt)
        except ValueError:
            continue
    return langcodes.Language.make()


def _first_part(code: str) -> str:
    return re.split(r"[-_.@]", code.lower())[0]
