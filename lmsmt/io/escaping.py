"""Reversible spelling of tokens that mean something in ARPA and Moses files.

A bar becomes `&#124;`, and a whole token `<s>`, `</s>` or `<unk>` gets `&lt;` and `&gt;`, as in Moses.
An ampersand is escaped only where it would be mistaken for one of those, so other text is unchanged.
"""

import re

_MARKER = "(?:/?s|unk)"
_ESCAPE = rf"(?:amp;)*(?:#124;|lt;{_MARKER}&gt;\Z)"


def escape(token: str) -> str:
    """Spell `token` for a file."""
    if "&" in token:
        token = re.sub(rf"&(?={_ESCAPE})", "&amp;", token)
    if token.startswith("<"):
        token = re.sub(rf"\A<({_MARKER})>\Z", r"&lt;\1&gt;", token)
    return token.replace("|", "&#124;")


def unescape(token: str) -> str:
    """Undo `escape`."""
    if "&" not in token:
        return token
    token = re.sub(rf"\A&lt;({_MARKER})&gt;\Z", r"<\1>", token.replace("&#124;", "|"))
    return re.sub(rf"&amp;(?={_ESCAPE})", "&", token)
