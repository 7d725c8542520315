"""Where tokens stand in the detokenised text."""

import unicodedata
from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise

from rapidfuzz.distance import Indel

from lmsmt.corpus.bitext import Tokens

MARKS = "⟦⟧"


def token_spans(tokens: Tokens, text: str) -> list[range]:
    """The characters of `text` that spell each token. Case, spaces and subword signs may differ."""
    spelling = "".join(tokens)
    blocks = Indel.editops(_folded(spelling), _folded(text)).as_matching_blocks()
    places = {block.a + step: block.b + step for block in blocks for step in range(block.size)}
    spans = []
    for start, end in pairwise(accumulate(map(len, tokens), initial=0)):
        found = [places[at] for at in range(start, end) if at in places]
        stop = found[-1] + 1 if found else 0
        while found and stop < len(text) and unicodedata.combining(text[stop]):  # It may write accents apart.
            stop += 1
        spans.append(range(found[0], stop) if found else range(0))
    return spans


def mark(text: str, tokens: Tokens, chosen: Sequence[bool]) -> str:
    """`text`, which `tokens` spell, with `MARKS` around each run of the chosen tokens."""
    spelt = [(span, flag) for span, flag in zip(token_spans(tokens, text), chosen, strict=True) if span]
    runs = [[span for span, _ in run] for flag, run in groupby(spelt, lambda each: each[1]) if flag]
    for run in reversed(runs):
        start, end = run[0].start, run[-1].stop
        text = f"{text[:start]}{MARKS[0]}{text[start:end]}{MARKS[1]}{text[end:]}"
    return text


def _folded(text: str) -> str:
    return "".join(unicodedata.normalize("NFD", letter.lower())[0] for letter in text)  # Positions hold.
