"""Cutting a line of several sentences, or one that is too long for one chart, into pieces."""

from collections.abc import Sequence
from itertools import pairwise

from lmsmt.base.errors import require
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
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
    """Refuse any of `sentences` that is beyond the hard limit, by its number."""
    if max(map(len, sentences), default=0) > MAX_SENTENCE_LENGTH:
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
