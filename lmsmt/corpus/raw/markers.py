"""Markers at the start of a line: bullets, numbers of lists, the signs of headings, and subtitles' codes."""

import re
from collections.abc import Sequence

from lmsmt.corpus.raw.casing import Casing
from lmsmt.corpus.raw.tokens import Kind, Token

_MARKERS = re.compile(
    r"(?:(?:[-*+•◦▪–—]|#{1,6}|>+|(?P<ordinal>[0-9]{1,3}\.)|\(?[0-9]{1,3}\)|\(?[a-z]\)|\[[ xX]\])\s+"
    r"|\{\\[^{}]{1,99}\}\s*){1,9}(?=\S)"
)
# These languages write `3. Mai` for the third of May.
_POINTED_ORDINALS = {"bs", "cs", "da", "de", "et", "eu", "fi", "fo", "hr", "hu", "is", "lv", "nn", "no", "pl"}
_POINTED_ORDINALS |= {"sk", "sl", "sr", "tr"}


def with_markers(tokens: Sequence[Token], line: str, casing: Casing) -> Sequence[Token]:
    """The `tokens` of `line`, with those that make its markers as the kind MARKER."""
    if not (found := _MARKERS.match(line)):
        return tokens
    size, left = 0, len("".join(found[0].split()))
    while left > 0 and size < len(tokens):
        size, left = size + 1, left - len("".join(tokens[size].text.split()))
    while size < len(tokens) and tokens[size].text.isspace():  # Under `characters`, a space is a token.
        size += 1
    if left or size == len(tokens):
        return tokens
    if found["ordinal"] == found[0].strip() and casing.language in _POINTED_ORDINALS:
        word = tokens[size].text
        if not casing.commonest(word).islower() or word.islower():  # No sentence starts here.
            return tokens
    return [*(each._replace(kind=Kind.MARKER) for each in tokens[:size]), *tokens[size:]]
