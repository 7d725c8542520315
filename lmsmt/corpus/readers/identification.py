"""Telling from the text itself whether two columns hold their languages the wrong way round."""

from collections.abc import Sequence

from lmsmt.corpus.readers.labels import same_language
from lmsmt.corpus.readers.request import Pair

_SAMPLE = 200
_LEAST_VOTES = 5
_LEAST_LEAD = 4  # Times as many votes as the other direction has.
_LONGEST = 300  # Characters of a cell that are looked at.


def seems_reversed(pairs: Sequence[Pair], languages: Sequence[str]) -> bool:
    """Whether a language identifier clearly finds the source second, or the target first.

    It knows about a hundred languages, and one of the two is enough.
    """
    if not languages or same_language(*languages) or len(pairs) < _LEAST_VOTES:
        return False
    import py3langid  # Its model takes a second to load.

    straight = crossed = 0
    for pair in pairs[:: max(len(pairs) // _SAMPLE, 1)]:
        for side, text in enumerate(pair):
            if any(map(str.isalpha, text)):
                found, _ = py3langid.classify(text[:_LONGEST])
                straight += same_language(found, languages[side])
                crossed += same_language(found, languages[1 - side])
    return crossed >= max(_LEAST_VOTES, _LEAST_LEAD * straight)
