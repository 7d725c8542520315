"""Reversible spelling of tokens that mean something in ARPA and Moses files.

A bar becomes `&#124;`, and a whole token `<s>`, `</s>` or `<unk>` gets `&lt;` and `&gt;`, as in Moses.
An ampersand is escaped only where it would be mistaken for one of those, so other text is unchanged.

Moses' own scripts escape more: also every ampersand, quote and bracket. `moses_escape` does as they do.
"""

import re
from collections.abc import Iterable, Sequence

_MARKER = "(?:/?s|unk)"
_ESCAPE = rf"(?:amp;)*(?:#124;|lt;{_MARKER}&gt;\Z)"

_ENTITIES = {
    "&": "&amp;",
    "|": "&#124;",
    "<": "&lt;",
    ">": "&gt;",
    "'": "&apos;",
    '"': "&quot;",
    "[": "&#91;",
    "]": "&#93;",
}
_TO_ENTITIES = str.maketrans(_ENTITIES)
_OLDER_ENTITIES = {"&bar;": "|", "&bra;": "[", "&ket;": "]"}
_CHARACTERS = {entity: character for character, entity in _ENTITIES.items()} | _OLDER_ENTITIES
_ENTITY = re.compile("|".join(_CHARACTERS))


def escape(token: str) -> str:
    """Spell `token` for a file."""
    if "&" in token:
        token = re.sub(rf"&(?={_ESCAPE})", "&amp;", token)
    if token.startswith("<"):
        token = re.sub(rf"\A<({_MARKER})>\Z", r"&lt;\1&gt;", token)
    return token.replace("|", "&#124;")


def escaped_line(tokens: Sequence[str]) -> str:
    """`tokens` as `escape` spells them, with spaces between."""
    line = " ".join(tokens)
    return " ".join(map(escape, tokens)) if "&" in line or "<" in line or "|" in line else line


def unescape(token: str) -> str:
    """Undo `escape`."""
    if "&" not in token:
        return token
    token = re.sub(rf"\A&lt;({_MARKER})&gt;\Z", r"<\1>", token.replace("&#124;", "|"))
    return re.sub(rf"&amp;(?={_ESCAPE})", "&", token)


def moses_escape(token: str) -> str:
    """Spell `token` as Moses' tokeniser would. Its decoder takes a bare `[1]` for a non-terminal."""
    return token.translate(_TO_ENTITIES)


def sparing_escape(token: str) -> str:
    """Spell `token` with only those of Moses' escapes that its decoder cannot do without."""
    token = escape(token)
    return f"&#91;{token[1:-1]}&#93;" if re.fullmatch(r"\[.*\]", token) else token


def moses_unescape(token: str) -> str:
    """Undo `moses_escape`."""
    return _ENTITY.sub(lambda entity: _CHARACTERS[entity[0]], token)


def are_moses_escaped(tokens: Iterable[str]) -> bool:
    """Whether none has a bare character that Moses' tokeniser would have escaped."""
    return _ENTITIES.keys().isdisjoint(_ENTITY.sub("", " ".join(tokens)))
