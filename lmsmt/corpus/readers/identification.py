"""Telling from the text itself whether two columns hold their languages the wrong way round."""

import re
from collections.abc import Sequence

from lmsmt.corpus.readers.labels import same_language
from lmsmt.corpus.readers.request import Pair

_SAMPLE = 200
_LEAST_VOTES = 5
_LEAST_LEAD = 4  # Times as many votes as the other direction has.
_LEAST_SHARE = 0.25  # Of all cells. Half of them may be in a language that the identifier lacks.
_WORD = re.compile(r"\b[^\W\d_]+\b")
_LONGEST = 300  # Characters of a cell that are looked at.


def seems_reversed(pairs: Sequence[Pair], languages: Sequence[str]) -> bool:
    """Whether a language identifier clearly finds the source second, or the target first.

    It knows about a hundred languages, and one of the two is enough.
    """
    sample = pairs[:: max(len(pairs) // _SAMPLE, 1)]
    cells = {(side, text) for pair in sample for side, text in enumerate(pair) if _shows_its_language(text)}
    if not languages or same_language(*languages) or min(len(pairs), len(cells)) < _LEAST_VOTES:
        return False
    import py3langid  # Its model takes a second to load.

    straight = crossed = 0
    for side, text in cells:
        found, _ = py3langid.classify(text[:_LONGEST])
        straight += same_language(found, languages[side])
        crossed += same_language(found, languages[1 - side])
    return crossed >= max(_LEAST_VOTES, _LEAST_LEAD * straight, _LEAST_SHARE * len(cells))


def _shows_its_language(text: str) -> bool:
    """Whether `text` has a few words, or else letters beyond the Latin script."""
    return len(_WORD.findall(text[:_LONGEST])) > 2 or any(
        each > "ʯ" and each.isalpha() for each in text[:_LONGEST]
    )
