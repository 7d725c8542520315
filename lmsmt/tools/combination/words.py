"""Raw outputs as words that keep their case and spacing. A word starts with the space before it."""

from collections import Counter
from collections.abc import Sequence

import regex

from lmsmt.corpus.raw.scanning import ProtectionConfig, Scanner
from lmsmt.corpus.raw.scripts import is_unspaced
from lmsmt.corpus.raw.tokens import SPANS, Kind

Words = tuple[str, ...]

_SCANNER = Scanner(ProtectionConfig())
_PAIRED = regex.compile(r'[\p{Ps}\p{Pe}\p{Pi}\p{Pf}"]')


def cut(line: str) -> Words:
    """Cut a line into words. Protected spans stay whole, and a script without spaces is cut into letters."""
    words: list[str] = []
    for token in _SCANNER(line):
        has_letters = token.kind == Kind.WORD and is_unspaced(token.text[0])
        first, *others = regex.findall(r"\X", token.text) if has_letters else [token.text]
        words += [(token.gap or " " * (not words)) + first, *others]
    return tuple(words)


def join(words: Sequence[str]) -> str:
    """Undo `cut`."""
    return "".join(words).removeprefix(" ")


def bare(words: Sequence[str]) -> Words:
    """The words without their spaces, as BLEU counts them."""
    return tuple(word.strip() or word for word in words)


def skeleton(words: Sequence[str]) -> tuple[object, ...]:
    """What a combination must have as some input has it: the protected spans, and the brackets and
    quotes in order."""
    texts = bare(words)
    spans = Counter(text for text in texts if _SCANNER.kind_of(text) in SPANS)
    return frozenset(spans.items()), *(text for text in texts if _PAIRED.fullmatch(text) and text != "’")
