"""Cutting a line of several sentences, or too long for one chart, and joining the pieces' translations."""

import heapq
from collections.abc import Sequence
from itertools import pairwise

from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
from lmsmt.io.errors import require
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.tree import Tree
from lmsmt.search.punctuation import break_strength

MAX_SENTENCE_LENGTH = 10_000


def require_translatable(tokens: Tokens, where: str) -> None:
    """Refuse a sentence beyond the hard limit. `where` names it."""
    require(
        len(tokens) <= MAX_SENTENCE_LENGTH,
        f"{where} has {len(tokens)} tokens, and the limit is {MAX_SENTENCE_LENGTH}. "
        "Put one sentence on each line.",
    )


def require_all_translatable(sentences: Sequence[Tokens]) -> None:
    """The same for each of `sentences`, named by its number."""
    for number, tokens in enumerate(sentences, 1):
        require_translatable(tokens, f"Sentence {number}")


def sentences_of(tokens: Tokens) -> list[Tokens]:
    """A line of raw text may hold several. Any other line, an empty one too, is one."""
    starts = tokens.starts if isinstance(tokens, Annotated) else ()
    return [tokens[start:end] for start, end in pairwise([0, *starts, len(tokens)])] if starts else [tokens]


def cut(tokens: Tokens, max_length: int) -> list[Tokens]:
    """Pieces of at most `max_length`: each up to the last of the strongest marks that fit."""
    pieces = []
    while len(tokens) > max_length:
        _, last = max((break_strength(token), index) for index, token in enumerate(tokens[:max_length]))
        pieces.append(tokens[: last + 1])
        tokens = tokens[last + 1 :]
    return [*pieces, tokens] if tokens else pieces


def join(pieces: Sequence[Tokens], lists: Sequence[list[Translation]], size: int) -> list[Translation]:
    """The best `size` distinct ways to choose one translation of each piece."""
    if len(pieces) == 1:
        return lists[0]
    half = len(pieces) // 2
    left, right = join(pieces[:half], lists[:half], size), join(pieces[half:], lists[half:], size)
    pairs = [(first, second) for rank, first in enumerate(left, 1) for second in right[: 2 * size // rank]]
    source_length = sum(map(len, pieces[:half]))
    best: dict[tuple[str, ...], Translation] = {}
    for first, second in heapq.nlargest(2 * size, pairs, key=lambda pair: pair[0].score + pair[1].score):
        if len(best) < size:
            best.setdefault(first.words + second.words, _concatenate(first, second, source_length))
    return list(best.values())


def _concatenate(first: Translation, second: Translation, source_length: int) -> Translation:
    return Translation(
        first.words + second.words,
        first.score + second.score,
        {
            name: [a + b for a, b in zip(values, second.features[name], strict=True)]
            for name, values in first.features.items()
        },
        first.links
        + [(source + source_length, target + len(first.words)) for source, target in second.links],
        first.copied + second.copied,
        Tree.join(first.tree, second.tree) if first.tree and second.tree else None,
    )
